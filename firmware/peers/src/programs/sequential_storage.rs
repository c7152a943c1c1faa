//! sequential-storage's map with all its caches, on the workload of the `norkv` program.

use core::hint::black_box;

use footprint::{Data, apart, ok, same};
use sequential_storage::cache::Cache;
use sequential_storage::cache::key_pointers::ArrayKeyPointers;
use sequential_storage::cache::page_pointers::ArrayPagePointers;
use sequential_storage::cache::page_states::ArrayPageStates;
use sequential_storage::map::{MapConfig, MapStorage};

use crate::Device;

const PAGES: usize = 8;

fn work(data: &mut Data) -> usize {
    // For a key and a value.
    let mut buffer = [0; 36];
    let mut map = apart(|| {
        let cache = Cache::new(
            ArrayPageStates::<PAGES>::new(),
            ArrayPagePointers::<PAGES>::new(),
            ArrayKeyPointers::<u16, 32>::new(),
        );
        MapStorage::<u16, _, _>::new(
            Device,
            const { MapConfig::new(0..PAGES as u32 * 4096) },
            cache,
        )
    });
    apart(|| ok(wait!(map.erase_all())));
    for round in 0..2000 {
        let key = 1 + round as u16 % 32;
        let payload = black_box(&data.source[round..][..32]);
        apart(|| ok(wait!(map.store_item(&mut buffer, &key, &payload))));
        apart(|| same(ok(wait!(map.fetch_item(&mut buffer, &key))), payload));
        if round % 101 == 0 {
            apart(|| ok(wait!(map.remove_item(&mut buffer, &key))));
        }
    }
    size_of_val(&map) + size_of_val(&buffer)
}

pub fn main() -> ! {
    footprint::run(&[("use", work)])
}

//! sequential-storage's map with all its caches, on the workload of the `norfds` program.
#![no_std]
#![no_main]

use core::hint::black_box;

use embassy_futures::block_on;
use embedded_storage::nor_flash::{NorFlash as _, NorFlashErrorKind, ReadNorFlash as _};
use embedded_storage_async::nor_flash::{ErrorType, MultiwriteNorFlash, NorFlash, ReadNorFlash};
use footprint::{Data, Flash, apart, ok, same};
use sequential_storage::cache::Cache;
use sequential_storage::cache::key_pointers::ArrayKeyPointers;
use sequential_storage::cache::page_pointers::ArrayPagePointers;
use sequential_storage::cache::page_states::ArrayPageStates;
use sequential_storage::map::{MapConfig, MapStorage};

const PAGES: usize = 8;

/// The map has only an async API.
struct Device;

impl ErrorType for Device {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Device {
    const READ_SIZE: usize = 1;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        Flash.read(offset, bytes)
    }

    fn capacity(&self) -> usize {
        Flash.capacity()
    }
}

impl NorFlash for Device {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 4096;

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        Flash.write(offset, bytes)
    }

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        Flash.erase(from, to)
    }
}

impl MultiwriteNorFlash for Device {}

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
    apart(|| ok(block_on(map.erase_all())));
    for round in 0..2000 {
        let key = 1 + round as u16 % 32;
        let payload = black_box(&data.source[round..][..32]);
        apart(|| ok(block_on(map.store_item(&mut buffer, &key, &payload))));
        apart(|| same(ok(block_on(map.fetch_item(&mut buffer, &key))), payload));
        if round % 101 == 0 {
            apart(|| ok(block_on(map.remove_item(&mut buffer, &key))));
        }
    }
    size_of_val(&map) + size_of_val(&buffer)
}

#[cortex_m_rt::entry]
fn main() -> ! {
    footprint::run(&[("use", work)])
}

//! `norfds` with 32 keys in 32 KiB: format, mount, set, get and remove, through many collections.

use core::hint::black_box;
use core::ops::Range;

use footprint::{Data, Flash, apart, ok, same};
use norfds::{Config, FileId, Key, Slot};

use crate::api::Fds;

const RANGE: Range<u32> = 0..32 * 1024;
const FILE: FileId = FileId(1);

fn work(data: &mut Data) -> usize {
    let mut index = [Slot::EMPTY; 32];
    apart(|| _ = ok(wait!(Fds::format(Flash, RANGE, Config::new(), &mut index))));
    let mut mounted = apart(|| wait!(Fds::mount(Flash, RANGE, Config::new(), &mut index)));
    let store = ok(mounted.as_mut());
    for round in 0..2000 {
        let key = Key(1 + round as u16 % 32);
        let payload = black_box(&data.source[round..][..32]);
        apart(|| ok(wait!(store.set(FILE, key, payload))));
        apart(|| same(ok(wait!(store.get(FILE, key, &mut data.sink))), payload));
        if round % 101 == 0 {
            apart(|| ok(wait!(store.remove(FILE, key))));
        }
    }
    size_of_val(store) + size_of_val(&index)
}

pub fn main() -> ! {
    footprint::run(&[("use", work)])
}

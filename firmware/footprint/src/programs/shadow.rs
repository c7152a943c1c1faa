//! `shadow` in slot mode: format, mount, store, load, suspend and resume.

use core::hint::black_box;
use core::ops::Range;

use footprint::{Data, Flash, apart, ok, same};
use shadow::{Config, State};

use crate::api::Shadow;

const RANGE: Range<u32> = 0..8192;
const CONFIG: Config = Config::new().with_slots(100);

fn work(data: &mut Data) -> usize {
    apart(|| _ = ok(wait!(Shadow::format(Flash, RANGE, CONFIG))));
    let mut state = apart(|| ok(wait!(Shadow::mount(Flash, RANGE, CONFIG))).suspend().1);
    for round in 0..200 {
        let payload = black_box(&data.source[round..][..100]);
        state = apart(|| {
            let mut store = ok(Shadow::resume(Flash, RANGE, CONFIG, state));
            ok(wait!(store.store(payload)));
            same(ok(wait!(store.load(&mut data.sink))), payload);
            store.suspend().1
        });
    }
    size_of::<Shadow<Flash>>()
}

pub fn main() -> ! {
    footprint::run(&[("use", work), ("idle", |_| size_of::<State>())])
}

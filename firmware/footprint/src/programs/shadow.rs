//! `shadow` in slot mode: format, mount, store, load, suspend and resume.
#![no_std]
#![no_main]

use core::hint::black_box;
use core::ops::Range;

use footprint::{Data, Flash, apart, ok, same};
use shadow::{Config, State, blocking::Shadow};

const RANGE: Range<u32> = 0..8192;
const CONFIG: Config = Config::new().with_slots(100);

fn work(data: &mut Data) -> usize {
    apart(|| _ = ok(Shadow::format(Flash, RANGE, CONFIG)));
    let mut state = apart(|| ok(Shadow::mount(Flash, RANGE, CONFIG)).suspend().1);
    for round in 0..200 {
        let payload = black_box(&data.source[round..][..100]);
        state = apart(|| {
            let mut store = ok(Shadow::resume(Flash, RANGE, CONFIG, state));
            ok(store.store(payload));
            same(ok(store.load(&mut data.sink)), payload);
            store.suspend().1
        });
    }
    size_of::<Shadow<Flash>>()
}

#[cortex_m_rt::entry]
fn main() -> ! {
    footprint::run(&[("use", work), ("idle", |_| size_of::<State>())])
}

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

/// Links every public function, on flash and on EEPROM, with arguments that are not known.
#[cfg(feature = "find-panics")]
fn other_calls<D: crate::api::Medium>(device: impl Fn() -> D) {
    use footprint::keep;

    let mut buffer = [0; 300];
    let bytes = black_box(&mut buffer[..]);
    let range = || black_box(0)..black_box(8192);
    let config = black_box(Config::new().with_slots(black_box(1)).with_block_size(black_box(1)));
    keep((config.mode(), config.block_size(), shadow::probe(bytes)));
    keep(wait!(Shadow::format(device(), range(), config)));
    keep(wait!(Shadow::mount(device(), range(), config)));
    keep(wait!(Shadow::mount_or_migrate(device(), range(), config)));
    let state = ok(wait!(Shadow::mount_or_format(device(), range(), config))).suspend().1;
    let mut store = black_box(ok(Shadow::resume(device(), range(), config, black_box(state))));
    store.set_write_policy(black_box(shadow::WritePolicy::EraseFirst));
    keep((wait!(store.store(bytes)), wait!(store.clear()), wait!(store.load(bytes))));
    type Value<'a> = (u32, Option<i16>, bool, [u8; 4], &'a str);
    let value: Value<'_> = black_box(Default::default());
    keep(wait!(store.store_value(&value, bytes)));
    keep(wait!(store.load_value::<Value<'_>>(bytes)));
    keep((wait!(store.maintain()), wait!(store.seal()), wait!(store.stats())));
    keep((ok(wait!(store.check())).is_healthy(), store.fell_back(), store.max_payload()));
    let mut writer = black_box(ok(wait!(store.writer())));
    keep((wait!(writer.write(bytes)), wait!(writer.commit())));
    if let Some(mut reader) = black_box(ok(wait!(store.reader()))) {
        keep((wait!(reader.read(bytes)), reader.remaining()));
    }
    keep(store.release());
}

pub fn main() -> ! {
    #[cfg(feature = "find-panics")]
    {
        other_calls(|| Flash);
        other_calls(|| shadow::OnEeprom(footprint::Eeprom));
    }
    footprint::run(&[("use", work), ("idle", |_| size_of::<State>())])
}

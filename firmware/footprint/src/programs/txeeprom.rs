//! `txeeprom` with 32-byte pages: format, mount, cleanup, begin, write, commit, rollback and read.

use core::hint::black_box;

use footprint::{Data, Eeprom, apart, ok, same};
use txeeprom::Config;

use crate::api::TxEeprom;

fn work(data: &mut Data) -> usize {
    let mut memory = [0; Config::new().memory(32)];
    apart(|| _ = ok(wait!(TxEeprom::format(Eeprom, .., Config::new(), &mut memory))));
    let mut mounted = apart(|| wait!(TxEeprom::mount(Eeprom, .., &mut memory)));
    let store = ok(mounted.as_mut());
    apart(|| ok(wait!(store.cleanup())));
    for page in 0..50 {
        let payload = black_box(&data.source[page as usize..][..32]);
        for keep in [false, true] {
            apart(|| {
                let mut transaction = ok(wait!(store.begin()));
                ok(wait!(transaction.write(page, payload)));
                ok(if keep { wait!(transaction.commit()) } else { wait!(transaction.rollback()) });
            });
        }
        let found = black_box(&mut data.sink[..32]);
        apart(|| _ = black_box(ok(wait!(store.read(page, found)))));
        same(Some(found), payload);
    }
    size_of_val(store) + size_of_val(&memory)
}

/// Links every public function that `work` does not call.
#[cfg(feature = "find-panics")]
fn other_calls() {
    use footprint::keep;

    let (mut memory, mut buffer) = ([0; 512], [0; 300]);
    let (memory, bytes) = (black_box(&mut memory[..]), black_box(&mut buffer[..]));
    let (number, range) = (black_box(0), black_box(0)..black_box(4096));
    let config = Config::new().with_buffers(black_box(4)).with_transaction_pages(black_box(2));
    keep((config.memory(number), txeeprom::probe(bytes)));

    let mut store = ok(wait!(TxEeprom::mount_or_format(Eeprom, range, config, memory)));
    keep((store.page_size(), store.pages(), wait!(store.read_at(number, bytes))));
    keep((wait!(store.scrub()), wait!(store.maintain()), wait!(store.check_with(keep))));
    keep(ok(wait!(store.check())).is_healthy());
    let stats = black_box(ok(wait!(store.stats())));
    keep((stats.capacity(), stats.overhead()));

    let mut transaction = ok(wait!(store.begin()));
    keep(wait!(transaction.write_at(number, bytes)));
    keep(wait!(transaction.read(number, bytes)));
    keep(wait!(transaction.read_at(number, bytes)));
    keep(wait!(transaction.check()));
    keep(wait!(transaction.commit()));
    store.set_correction(black_box(txeeprom::Correction::Off));
    let config = config.with_format_version(black_box(txeeprom::FormatVersion::V2));
    let store = ok(wait!(store.upgrade(config, number)));
    keep((store.format_version().number(), store.release()));
}

pub fn main() -> ! {
    #[cfg(feature = "find-panics")]
    other_calls();
    footprint::run(&[("use", work)])
}

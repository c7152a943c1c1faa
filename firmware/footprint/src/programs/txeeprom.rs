//! `txeeprom` with 32-byte pages: format, mount, cleanup, begin, write, commit, rollback and read.
#![no_std]
#![no_main]

use core::hint::black_box;

use footprint::{Data, Eeprom, apart, ok, same};
use txeeprom::{Config, blocking::TxEeprom};

fn work(data: &mut Data) -> usize {
    let mut memory = [0; Config::new().memory(32)];
    apart(|| _ = ok(TxEeprom::format(Eeprom, .., Config::new(), &mut memory)));
    let mut mounted = apart(|| TxEeprom::mount(Eeprom, .., &mut memory));
    let store = ok(mounted.as_mut());
    apart(|| ok(store.cleanup()));
    for page in 0..50 {
        let payload = black_box(&data.source[page as usize..][..32]);
        for keep in [false, true] {
            apart(|| {
                let mut transaction = ok(store.begin());
                ok(transaction.write(page, payload));
                ok(if keep { transaction.commit() } else { transaction.rollback() });
            });
        }
        let found = black_box(&mut data.sink[..32]);
        apart(|| _ = black_box(ok(store.read(page, found))));
        same(Some(found), payload);
    }
    size_of_val(store) + size_of_val(&memory)
}

#[cortex_m_rt::entry]
fn main() -> ! {
    footprint::run(&[("use", work)])
}

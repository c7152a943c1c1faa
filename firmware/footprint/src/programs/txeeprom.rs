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

pub fn main() -> ! {
    footprint::run(&[("use", work)])
}

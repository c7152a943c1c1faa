//! `norkv` with 32 keys in 32 KiB: the start-up, set, get and remove, through many compactions.

use core::hint::black_box;
use core::ops::Range;

use footprint::{Data, Flash, apart, ok, same};
use norkv::IndexEntry;

use crate::api::Kv;

const RANGE: Range<u32> = 0..32 * 1024;

fn work(data: &mut Data) -> usize {
    let mut index = [IndexEntry::EMPTY; 32];
    apart(|| _ = ok(wait!(Kv::format(Flash, RANGE, &mut index))));
    let mut mounted = apart(|| wait!(Kv::mount(Flash, RANGE, &mut index)));
    let store = ok(mounted.as_mut());
    for round in 0..2000 {
        let key = 1 + round as u32 % 32;
        let value = black_box(&data.source[round..][..32]);
        apart(|| ok(wait!(store.set(key, value))));
        apart(|| same(ok(wait!(store.get(key, &mut data.sink))), value));
        if round % 101 == 0 {
            apart(|| ok(wait!(store.remove(key))));
        }
    }
    size_of_val(store) + size_of_val(&index)
}

/// Links every other public function, so that the search for panics covers them.
#[cfg(feature = "find-panics")]
fn call_the_rest() {
    use footprint::keep;
    use norkv::{Key, RawKey, Transaction, WritePolicy};

    let (mut index, mut buffer, mut staged) = ([IndexEntry::EMPTY; 32], [0; 64], [0; 64]);
    let (index, bytes) = (black_box(&mut index[..]), black_box(&mut buffer[..]));
    let (key, typed) = black_box((RawKey::Name("name"), Key::<(u32, bool)>::new(1)));
    keep(norkv::probe(bytes));
    keep(wait!(Kv::format(Flash, black_box(RANGE), &mut *index)));
    keep(wait!(Kv::mount(Flash, black_box(RANGE), &mut *index)));
    keep(wait!(Kv::mount_or_grow(Flash, black_box(RANGE), black_box(RANGE), &mut *index)));
    let mut store = ok(wait!(Kv::mount_or_format(Flash, black_box(RANGE), index)));
    store.set_write_policy(black_box(WritePolicy::EraseFirst));

    keep((wait!(store.set(key, bytes)), wait!(store.remove(key)), wait!(store.contains(key))));
    keep(wait!(store.get(key, bytes)));
    keep(wait!(store.set_value(typed, black_box(&(1, true)), bytes)));
    keep(wait!(store.get_value(typed, bytes)));
    let mut transaction = Transaction::new(black_box(&mut staged[..]));
    transaction.set(key, bytes).remove(key).set_value(typed, black_box(&(1, true)));
    keep(wait!(store.commit(transaction)));
    let mut import = ok(wait!(store.import()));
    keep((wait!(import.set(key, bytes)), wait!(import.commit())));
    let mut entries = store.entries();
    keep(ok(wait!(entries.next())).as_ref().map(|entry| (entry.key(), entry.value_len())));
    keep(wait!(entries.value(bytes)));
    store.reserve(black_box(8));
    keep((wait!(store.maintain()), wait!(store.wipe()), wait!(store.seal()), wait!(store.clear())));
    keep((wait!(store.stats()), ok(wait!(store.check())).is_healthy()));
    keep((store.fell_back(), store.found_torn_write(), store.max_value_len()));
    keep(store.release());
}

pub fn main() -> ! {
    #[cfg(feature = "find-panics")]
    call_the_rest();
    footprint::run(&[("use", work)])
}

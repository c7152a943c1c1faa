//! `norfds` with 32 keys in 32 KiB: format, mount, set, get and remove, through many collections.

use core::hint::black_box;
use core::ops::Range;

use footprint::{Data, Flash, apart, ok, same};
use norfds::{Config, FileId, IndexEntry, Key};

use crate::api::Fds;

const RANGE: Range<u32> = 0..32 * 1024;
const FILE: FileId = FileId(1);

fn work(data: &mut Data) -> usize {
    let mut index = [IndexEntry::EMPTY; 32];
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

/// Links every other public function, so that the search for panics covers them.
#[cfg(feature = "find-panics")]
fn call_the_rest() {
    use footprint::keep;
    use norfds::{CrcMode, Cursor, Filter, RecordId};

    let (mut index, mut buffer) = ([IndexEntry::EMPTY; 32], [0; 64]);
    let (index, bytes) = (black_box(&mut index[..]), black_box(&mut buffer[..]));
    let (file, key, id) = black_box((FILE, Key(1), RecordId(1)));
    let config = Config::default().with_page_size(black_box(4096)).with_first_id(id);
    let config = config.with_crc(black_box(CrcMode::On));
    keep((config.page_size(), config.crc(), norfds::probe(bytes), id.cmp(&black_box(id))));
    keep(wait!(Fds::format(Flash, black_box(RANGE), config, &mut *index)));
    keep(wait!(Fds::mount(Flash, black_box(RANGE), config, &mut *index)));
    keep(wait!(Fds::mount_or_grow(Flash, black_box(RANGE), black_box(RANGE), config, &mut *index)));
    let mut store = ok(wait!(Fds::mount_or_format(Flash, black_box(RANGE), config, index)));

    keep(wait!(store.set(file, key, bytes)));
    keep(wait!(store.get(file, key, bytes)));
    keep(wait!(store.remove(file, key)));
    let record = black_box(ok(wait!(store.write(file, key, bytes))));
    keep((record.file(), record.key(), record.id(), record.data_len()));
    keep(wait!(store.read(&record, bytes)));
    keep(wait!(store.update(&record, file, key, bytes)));
    keep(wait!(store.delete(&record)));
    keep(wait!(store.delete_file(file)));
    let mut cursor = black_box(Cursor::new(Filter::ALL.with_file(file).with_key(key)));
    keep(wait!(store.find(&mut cursor)));
    keep(wait!(store.find_by_id(id)));
    let reservation = black_box(ok(wait!(store.reserve(black_box(8)))));
    keep(wait!(store.write_reserved(reservation, file, key, bytes)));
    let reservation = black_box(ok(wait!(store.reserve(black_box(8)))));
    store.cancel(reservation);
    keep((wait!(store.maintain()), wait!(store.gc()), wait!(store.stats()), store.config()));
    keep(ok(wait!(store.check())).is_healthy());
    keep(store.release());
}

pub fn main() -> ! {
    #[cfg(feature = "find-panics")]
    call_the_rest();
    footprint::run(&[("use", work)])
}

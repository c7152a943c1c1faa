//! `ringlog` with a 4 KiB window or without compression: format, append, mount, read and mark_uploaded.

use core::ops::Range;

use footprint::{Data, Flash, apart, fail, next_line, ok, same, timed};
use ringlog::{Config, Cursor, Item};

use crate::api::RingLog;
use crate::{MEMORY, WINDOW};

/// Small, so that the ring wraps.
const RANGE: Range<u32> = 0..128 * 1024;
pub const CONFIG: Config = Config::new().with_window_size(4096);

/// The appends that fill the window, and are not timed.
const WARM_UP: u32 = 500;

fn append(data: &mut Data) -> usize {
    let mut memory = [0; MEMORY];
    let mut formatted = apart(|| wait!(RingLog::format(Flash, RANGE, CONFIG, &mut memory)));
    let log = ok(formatted.as_mut());
    let mut count = 0;
    while let Some(line) = next_line(&mut data.sink) {
        let mut append = || _ = ok(wait!(log.append(line)));
        if count < WARM_UP {
            apart(append)
        } else {
            timed(&mut data.timings, &mut append)
        }
        count += 1;
    }
    size_of_val(log) + size_of_val(&memory)
}

fn read(data: &mut Data) -> usize {
    let (mut memory, mut window) = ([0; MEMORY], [0; WINDOW]);
    let mut mounted = apart(|| wait!(RingLog::mount(Flash, RANGE, &mut memory)));
    let log = ok(mounted.as_mut());
    let line = &data.source[..110];
    let last = apart(|| ok(wait!(log.append(line))));
    let mut cursor = Cursor::oldest(&mut window);
    loop {
        match apart(|| ok(wait!(log.read(&mut cursor, &mut data.sink)))) {
            Some(Item::Record { seq, data }) if seq == last => break same(Some(data), line),
            Some(Item::Record { .. }) => {}
            _ => fail(),
        }
    }
    apart(|| ok(wait!(log.mark_uploaded(last))));
    size_of_val(log) + size_of_val(&cursor) + size_of_val(&memory) + size_of_val(&window)
}

/// Links the rest of the public API, so that the search for panics covers it.
#[cfg(feature = "find-panics")]
fn link_everything_else() {
    use core::hint::black_box as any;

    use footprint::keep;
    use ringlog::upload::{Pieces, Receiver, Upload};
    use ringlog::{Seq, WhenFull, WritePolicy};

    let (mut memory, mut window, mut buffer) = ([0; 64], [0; 64], [0; 64]);
    let (bytes, seq) = (any(&b"bytes"[..]), any(Seq(0)));
    let config = any(Config::default())
        .with_page_size(any(0))
        .with_window_size(any(0))
        .with_context_capacity(any(0))
        .with_when_full(any(WhenFull::Refuse))
        .with_first_seq(seq);
    keep((config.page_size(), config.window_size(), config.context_capacity()));
    keep((config.when_full(), config.memory(), ringlog::probe(bytes)));
    keep((seq.plus(any(0)), seq.since(any(seq)), seq.precedes(any(seq))));

    let memory = any(&mut memory[..]);
    keep(wait!(RingLog::format(Flash, any(RANGE), config, &mut *memory)));
    keep(wait!(RingLog::mount(Flash, any(RANGE), &mut *memory)));
    let mut log = ok(wait!(RingLog::mount_or_format(Flash, any(RANGE), config, memory)));
    log.set_write_policy(any(WritePolicy::EraseFirst));
    let batch = [bytes];
    keep((wait!(log.append(bytes)), wait!(log.append_batch(any(&batch[..])))));
    keep((wait!(log.set_context(bytes, any(bytes))), wait!(log.remove_context(bytes))));
    let mut context = ok(wait!(log.context()));
    keep((context.get(bytes), context.next()));
    keep((wait!(log.mark_uploaded(seq)), wait!(log.clear()), wait!(log.maintain())));
    keep((wait!(log.seal()), wait!(log.stats()), log.config()));
    log.ignore_seal();
    let mut cursor = Cursor::at(seq, any(&mut window[..]));
    keep(wait!(log.read(&mut cursor, any(&mut buffer[..]))));
    keep(cursor.position());
    keep(wait!(log.check(cursor.release())).map(|health| health.is_healthy()));
    keep(wait!(log.newest(any(0), any(&mut window[..]))));
    let key_of = |record: &[u8]| record.first().copied();
    keep(wait!(log.seek_by_key(any(0), key_of, any(&mut window[..]), any(&mut buffer[..]))));
    for mut upload in [Upload::new(), Upload::resume(), Upload::at(seq)] {
        keep(wait!(log.upload(any(&mut upload), any(&mut buffer[..]))));
        keep(upload.position());
    }
    keep((log.release(), config.memory_uncompressed()));

    keep(Receiver::at(seq, any(&mut window[..])).release());
    let (mut receiver, mut pieces) = (any(Receiver::new(&mut window[..])), Pieces::so_far(bytes));
    keep((any(&mut pieces).next(), pieces.rest(), Pieces::new(bytes)));
    keep(any(ok(receiver.receive(bytes))).next_item());
    keep((receiver.position(), receiver.is_up_to_date()));
}

pub fn main() -> ! {
    #[cfg(feature = "find-panics")]
    link_everything_else();
    footprint::run(&[("append", append), ("use", read)])
}

//! `ringlog` with a 4 KiB window: format, append, mount, read and mark_uploaded.

use core::ops::Range;

use footprint::{Data, Flash, apart, fail, next_line, ok, same, timed};
use ringlog::{Config, Cursor, Item};

use crate::api::RingLog;

/// Small, so that the ring wraps.
const RANGE: Range<u32> = 0..128 * 1024;
const CONFIG: Config = Config::new().with_window_size(4096);

/// The appends that fill the window, and are not timed.
const WARM_UP: u32 = 500;

fn append(data: &mut Data) -> usize {
    let mut memory = [0; CONFIG.memory()];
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
    let (mut memory, mut window) = ([0; CONFIG.memory()], [0; CONFIG.window_size()]);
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

pub fn main() -> ! {
    footprint::run(&[("append", append), ("use", read)])
}

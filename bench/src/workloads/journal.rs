//! ringlog on incompressible records.

use ringlog::{Config, Cursor, Item};

use super::{Job, MIB_4, varied, with_tenfold, worst_write};
use crate::contenders::{Append, Contender, Littlefs, Reboot, Ring, SsQueue};
use crate::measure::{Mean, Run, content, ms};
use crate::report::{Row, Target};

pub fn append_30<C: Append>(journal: &mut C, n: usize) {
    journal.append(&content(n, 30));
}

pub fn appends<C: Append>(journal: C) -> Mean {
    Run::wrapped(journal, &append_30).steady(&append_30)
}

fn short_records() -> Vec<Row> {
    let [ours, tenfold] = [MIB_4, 10 * MIB_4].map(|size| appends(Ring::new(size, Config::new())));
    let (ss, littlefs) = (appends(SsQueue::new(MIB_4)), appends(Littlefs::<1024>::new()));
    let time = Row::new(
        "append 30 B",
        "ms",
        ours.ms,
        &[("ss", ss.ms), ("littlefs", littlefs.ms)],
        Target::RatioAtMost(1.0),
    );
    let bytes = Row::new(
        "append 30 B",
        "bytes of flash",
        ours.erases * 4096.0,
        &[("ss", ss.erases * 4096.0)],
        Target::RatioAtMost(1.0),
    );
    with_tenfold(time, tenfold.ms).into_iter().chain([bytes]).collect()
}

/// The mean time of a mount and an append, and the most bytes that one mount reads.
fn boots<C: Append + Reboot>(journal: C) -> (f64, f64) {
    let mut run = Run::wrapped(journal, &append_30);
    let mean = run.sample(&append_30, &|journal, n| {
        journal.reboot();
        append_30(journal, n);
    });
    let read = (0..1000)
        .map(|_| (run.once(&append_30), run.peek(&|journal, _| journal.reboot()).bytes_read).1);
    (mean, read.max().unwrap_or(0) as f64)
}

fn mount() -> Vec<Row> {
    let [(ms, read), (tenfold, _)] =
        [MIB_4, 10 * MIB_4].map(|size| boots(Ring::new(size, Config::new().with_page_size(4096))));
    let time = Row::new(
        "mount + first append, 4 KiB pages",
        "ms",
        ms,
        &[("ss", boots(SsQueue::new(MIB_4)).0)],
        Target::RatioAtMost(1.0),
    );
    // Both copies of a header, at each of the 10 steps of a binary search and as many again.
    let bound = 4096.0 + 2.0 * 10.0 * 120.0;
    let read = Row::new(
        "worst mount, 4 KiB pages",
        "bytes read",
        read,
        &[("a page + 2 log₂ N headers", bound)],
        Target::RatioAtMost(1.0),
    );
    with_tenfold(time, tenfold).into_iter().chain([read]).collect()
}

/// A record of 30 bytes that starts with its time, which is its number.
fn append_timed(ring: &mut Ring, n: usize) {
    ring.append(&[&(n as u32).to_le_bytes(), &content(n, 26)[..]].concat());
}

fn time_of(record: &[u8]) -> Option<u32> {
    record.first_chunk().copied().map(u32::from_le_bytes)
}

/// Checks that `cursor` gives the records with these `times`.
fn read_times(ring: &mut Ring, mut cursor: Cursor<Vec<u8>>, times: std::ops::Range<usize>) {
    for time in times {
        let mut buffer = [0; 30];
        let item = ring.store.read(&mut cursor, &mut buffer).unwrap();
        assert!(
            matches!(item, Some(Item::Record { data, .. }) if time_of(data) == Some(time as u32))
        );
    }
}

/// The most bytes that each search reads, with the records that it is for, at every fill of the
/// head and for every place in a page.
fn searches() -> Vec<Row> {
    const NEWEST: usize = 100;
    let config = Config::new();
    let window = || vec![0; config.window_size()];
    let mut run = Run::wrapped(Ring::new(MIB_4, config), &append_timed);
    let (mut newest, mut at_time) = (0, 0);
    for round in 0..1000 {
        run.once(&append_timed);
        let cost = run.peek(&|ring, next| {
            let cursor = ring.store.newest(NEWEST as u64, window()).unwrap();
            read_times(ring, cursor, next - NEWEST..next);
        });
        newest = cost.bytes_read.max(newest);
        let cost = run.peek(&|ring, next| {
            let time = next - 1 - 100 * round;
            let found = ring.store.seek_by_key(time as u32, time_of, window(), &mut [0; 4]);
            read_times(ring, found.unwrap(), time..time + 1);
        });
        at_time = cost.bytes_read.max(at_time);
    }
    // A step of a binary search may read a record and 8 headers, which is about 600 bytes.
    let steps = (MIB_4 / config.page_size()).ilog2();
    let bound = [("2 pages + log₂ N steps", f64::from(2 * config.page_size() + 600 * steps))];
    [("the newest 100 records", newest), ("the first record at a time", at_time)]
        .map(|(name, bytes)| {
            let name = format!("{name}, 4 MiB full");
            Row::new(name, "bytes read", bytes as f64, &bound, Target::RatioAtMost(1.0))
        })
        .into()
}

fn format_blank() -> Vec<Row> {
    let ours = ms(Ring::new(MIB_4, Config::new()).flash().counters().time);
    let erase_all = f64::from(MIB_4 / 4096) * 45.0;
    let peers = [("erasing it", erase_all)];
    vec![Row::new("format a blank 4 MiB chip", "ms", ours, &peers, Target::AtMost(1000.0))]
}

fn worst<C: Append>(journal: C) -> (f64, u64) {
    let append = |journal: &mut C, n| journal.append(&varied(n));
    Run::wrapped(journal, &append).worst(&append)
}

pub fn jobs() -> Vec<Job<'static>> {
    let worst =
        || worst_write(worst(Ring::new(MIB_4, Config::new())), "ss", worst(SsQueue::new(MIB_4)));
    vec![
        Job::new("ringlog", short_records),
        Job::new("ringlog", mount),
        Job::new("ringlog", worst),
        Job::new("ringlog", searches),
        Job::new("ringlog", format_blank),
    ]
}

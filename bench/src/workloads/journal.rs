//! ringlog on incompressible records.

use ringlog::Config;

use super::{Job, MIB_4, varied, with_tenfold, worst_write};
use crate::contenders::{Append, Littlefs, Reboot, Ring, SsQueue};
use crate::measure::{Mean, Run, content};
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

fn worst<C: Append>(journal: C) -> (f64, u64) {
    let append = |journal: &mut C, n| journal.append(&varied(n));
    Run::wrapped(journal, &append).worst(&append)
}

pub fn jobs() -> Vec<Job<'static>> {
    let worst =
        || worst_write(worst(Ring::new(MIB_4, Config::new())), "ss", worst(SsQueue::new(MIB_4)));
    vec![Job::new("ringlog", short_records), Job::new("ringlog", mount), Job::new("ringlog", worst)]
}

//! ringlog as its users meet it.

mod cost;
mod damage;
mod deflate;
mod everyday;
mod named_cases;
mod search;
mod uncompressed;
mod upload;

use nor_sim::{Device, Fault, FlashConfig, Injection, Rng, SimError, SimFlash};
use ringlog::blocking::RingLog;
use ringlog::{Config, Cursor, Gap, Item, Seq};

type Log = RingLog<SimFlash, Vec<u8>>;
type Error = ringlog::Error<SimError>;

const PAGE: u32 = 1024;
const SMALL: Config =
    Config::new().with_page_size(PAGE).with_window_size(512).with_context_capacity(32);
const MEMORY: usize = 128 * 1024;

fn chip(pages: u32) -> SimFlash {
    SimFlash::new(FlashConfig::new(pages * PAGE).with_erase_size(512).with_aligned_buffers(true))
        .unwrap()
}

fn format(flash: &SimFlash, config: Config) -> Log {
    RingLog::format(flash.clone(), .., config, vec![0; MEMORY]).unwrap()
}

fn reboot(flash: &SimFlash) -> Log {
    flash.disarm();
    flash.power_cycle(flash.mutations());
    assert_eq!(flash.violation(), None);
    RingLog::mount(flash.clone(), .., vec![0; MEMORY]).unwrap()
}

fn arm(flash: &SimFlash, fault: Fault, skip: u32, seed: u64) {
    flash.arm(Injection { fault, skip, seed });
}

/// The incompressible record that belongs at `seq`.
fn noise(seq: u64) -> Vec<u8> {
    Rng::new(seq).bytes(30)
}

/// The log line that belongs at `seq`.
fn line(seq: u64) -> Vec<u8> {
    let mut rng = Rng::new(seq);
    let unit = ["boiler", "grinder", "coin acceptor"][rng.below(3)];
    format!(
        "t={} unit={unit} state=ready reading={} code={:x}",
        seq.wrapping_mul(7),
        rng.below(999),
        rng.byte()
    )
    .into_bytes()
}

/// Appends the next `count` records of a series.
fn append(log: &mut Log, series: fn(u64) -> Vec<u8>, count: u64) {
    for _ in 0..count {
        let next = log.stats().unwrap().next_seq;
        assert_eq!(log.append(&series(next.0)), Ok(next));
    }
}

fn read_all(log: &mut Log) -> (Vec<(Seq, Vec<u8>)>, Vec<Gap>) {
    let (mut cursor, mut buffer) =
        (Cursor::oldest(vec![0; log.config().window_size()]), vec![0; 65_535]);
    let (mut records, mut gaps) = (Vec::new(), Vec::new());
    while let Some(item) = log.read(&mut cursor, &mut buffer).unwrap() {
        match item {
            Item::Record { seq, data } => records.push((seq, data.to_vec())),
            Item::Gap(gap) => gaps.push(gap),
        }
    }
    (records, gaps)
}

/// Checks that the log is an unbroken run of a series up to its end, and returns the run's length.
fn assert_series(log: &mut Log, series: fn(u64) -> Vec<u8>) -> u64 {
    let stats = log.stats().unwrap();
    let count = stats.next_seq.since(stats.first_seq);
    let expected =
        (0..count).map(|index| stats.first_seq.plus(index)).map(|seq| (seq, series(seq.0)));
    assert_eq!(read_all(log), (expected.collect(), vec![]));
    count
}

//! ringlog under the faults that devices meet in the field.

mod bad_pages;
mod bad_reads;
mod faint_tears;
mod first_use;
mod format;
mod full_log;
mod growth;
mod send;

use nor_sim::{Device, Fault, FlashConfig, Injection, Rng, SimError, SimFlash};
use ringlog::blocking::RingLog;
use ringlog::{Config, Cursor, Item, Seq};

type Log = RingLog<SimFlash, Vec<u8>>;
type Error = ringlog::Error<SimError>;

const KIB: u32 = 1024;
const SMALL: Config =
    Config::new().with_page_size(KIB).with_window_size(512).with_context_capacity(32);
const MEMORY: usize = Config::new().memory();

fn small_chip(pages: u32) -> SimFlash {
    SimFlash::new(FlashConfig::new(pages * KIB).with_erase_size(512)).unwrap()
}

fn format(flash: &SimFlash, config: Config) -> Result<Log, Error> {
    RingLog::format(flash.clone(), .., config, vec![0; MEMORY])
}

/// Mounts after a power-up in which `seed` decides how weak bits read.
fn boot(flash: &SimFlash, seed: u64) -> Result<Log, Error> {
    flash.disarm();
    flash.power_cycle(seed);
    assert_eq!(flash.violation(), None);
    RingLog::mount(flash.clone(), .., vec![0; MEMORY])
}

fn arm(flash: &SimFlash, fault: Fault, skip: u32, seed: u64) {
    flash.arm(Injection { fault, skip, seed });
}

/// The incompressible record that belongs at `seq`.
fn noise(seq: u64) -> Vec<u8> {
    Rng::new(seq).bytes(30)
}

fn append_next(log: &mut Log) -> Result<Seq, Error> {
    let next = log.stats()?.next_seq;
    log.append(&noise(next.0))
}

fn filled(flash: &SimFlash, config: Config, records: u64) -> Log {
    let mut log = format(flash, config).unwrap();
    (0..records).for_each(|seq| assert_eq!(log.append(&noise(seq)), Ok(Seq(seq))));
    log
}

/// The records, and how many gaps lie among them.
fn read_all(log: &mut Log) -> (Vec<(u64, Vec<u8>)>, usize) {
    let (mut cursor, mut buffer) = (Cursor::oldest([0; 4096]), [0; 1024]);
    let (mut records, mut gaps) = (Vec::new(), 0);
    while let Some(item) = log.read(&mut cursor, &mut buffer).unwrap() {
        match item {
            Item::Record { seq, data } => records.push((seq.0, data.to_vec())),
            Item::Gap(_) => gaps += 1,
        }
    }
    (records, gaps)
}

/// Checks that the log is an unbroken run of `noise`, and returns its numbers.
fn held(log: &mut Log) -> std::ops::Range<u64> {
    let stats = log.stats().unwrap();
    let numbers = stats.first_seq.0..stats.next_seq.0;
    assert!(read_all(log) == (numbers.clone().map(|seq| (seq, noise(seq))).collect(), 0));
    numbers
}

//! norkv through its public API. `cargo xtask fuzz` sweeps every fault over every step, and
//! `cargo xtask exhaust` every short sequence of cuts.

mod cuts;
mod damage;
mod everyday;
mod growth;
mod opening;
mod space;
#[cfg(feature = "postcard")]
mod typed;
mod wear;

use std::collections::BTreeMap;

use nor_sim::{Device, Fault, FlashConfig, Injection, SimError, SimFlash};
use norkv::blocking::Kv;
use norkv::{IndexEntry, RawKey};

type Error = norkv::Error<SimError>;
type Store = Kv<SimFlash, Vec<IndexEntry>>;
/// Every key, as text, with its value.
type Contents = BTreeMap<String, Vec<u8>>;

const SECTOR: u32 = 512;

fn chip(sectors: u32, word: u32) -> FlashConfig {
    FlashConfig::new(sectors * SECTOR).with_erase_size(SECTOR).with_word_size(word)
}

fn index() -> Vec<IndexEntry> {
    vec![IndexEntry::EMPTY; 8]
}

fn fresh(chip: FlashConfig) -> (SimFlash, Store) {
    let flash = SimFlash::new(chip).unwrap();
    (flash.clone(), Kv::format(flash, .., index()).unwrap())
}

fn power_cycle(flash: &SimFlash, seed: u64) {
    flash.disarm();
    flash.power_cycle(seed);
    assert_eq!(flash.violation(), None);
}

#[track_caller]
fn reboot(flash: &SimFlash, seed: u64) -> Store {
    power_cycle(flash, seed);
    Kv::mount(flash.clone(), .., index()).unwrap()
}

fn arm(flash: &SimFlash, fault: Fault, skip: u32, seed: u64) {
    flash.arm(Injection { fault, skip, seed });
}

#[track_caller]
fn value<'k>(store: &mut Store, key: impl Into<RawKey<'k>>) -> Option<Vec<u8>> {
    store.get(key, &mut vec![0; store.max_value_len()]).unwrap().map(<[u8]>::to_vec)
}

#[track_caller]
fn contents(store: &mut Store) -> Contents {
    let (mut contents, mut entries) = (Contents::new(), store.entries());
    while let Some(entry) = entries.next().unwrap() {
        let mut buffer = vec![0; entry.value_len()];
        entries.value(&mut buffer).unwrap().unwrap();
        assert_eq!(contents.insert(entry.key().to_string(), buffer), None);
    }
    contents
}

/// Sets keys from 100 on, to values of `len` bytes, until one is refused. Returns how many fit.
fn fill(store: &mut Store, len: usize) -> u32 {
    (0..).find(|&n| store.set(100 + n, &vec![n as u8; len]).is_err()).unwrap()
}

/// Runs `trial` with `fault` armed at each of its chances in turn, on the flash as it is now.
/// The trial is given a seed, and returns whether the fault struck.
fn sweep(
    flash: &SimFlash,
    fault: Fault,
    seeds: u64,
    mut trial: impl FnMut(&dyn Fn(), u64) -> bool,
) {
    let start = flash.snapshot();
    for skip in 0.. {
        for seed in 0..seeds {
            flash.restore(&start);
            power_cycle(flash, seed);
            if !trial(&|| arm(flash, fault, skip, seed), seed) {
                assert!(skip > 0, "{fault} never struck");
                return flash.restore(&start);
            }
        }
    }
}

//! norfat as its users meet it.

mod damage;
mod editing;
mod everyday;
mod field;
mod first_use;
mod full;
mod growth;
mod handles;
mod idle;
mod memory;
mod named_cases;
mod swaps;
mod tasks;
mod wear;

use std::collections::BTreeMap;

use nor_sim::{Device, Fault, FlashConfig, Injection, Rng, SimError, SimFlash};
use norfat::Config;
use norfat::blocking::NorFat;

type Fs = NorFat<SimFlash, Vec<u8>>;
type Writer<'a> = norfat::blocking::Writer<'a, SimFlash, Vec<u8>>;
type Error = norfat::Error<SimError>;
type Files = BTreeMap<String, Vec<u8>>;

const BLOCK: u32 = 1024;
const MEMORY: usize = 40_000;

fn chip(blocks: u32) -> SimFlash {
    SimFlash::new(
        FlashConfig::new(blocks * BLOCK).with_erase_size(BLOCK).with_aligned_buffers(true),
    )
    .unwrap()
}

/// A chip with the usual sectors of 4 KiB.
fn sectors(count: u32) -> SimFlash {
    SimFlash::new(FlashConfig::new(count * 4096)).unwrap()
}

fn format(flash: &SimFlash) -> Fs {
    NorFat::format(flash.clone(), .., Config::new(), vec![0; MEMORY]).unwrap()
}

fn mount(flash: &SimFlash) -> Result<Fs, Error> {
    NorFat::mount(flash.clone(), .., vec![0; MEMORY])
}

fn reboot(flash: &SimFlash) -> Fs {
    flash.disarm();
    flash.power_cycle(flash.counters().reads);
    assert_eq!(flash.violation(), None);
    mount(flash).unwrap()
}

fn arm(flash: &SimFlash, fault: Fault, skip: u32, seed: u64) {
    flash.arm(Injection { fault, skip, seed });
}

fn noise(seed: usize, len: usize) -> Vec<u8> {
    Rng::new(seed as u64).bytes(len)
}

fn read(fs: &Fs, name: &str) -> Result<Vec<u8>, Error> {
    let mut data = vec![0; fs.metadata(name)?.len as usize];
    fs.read(name, &mut data)?;
    Ok(data)
}

fn append(fs: &Fs, name: &str, data: &[u8]) -> Result<(), Error> {
    let mut writer = fs.append(name)?;
    writer.write_all(data)?;
    writer.close()
}

fn files(fs: &Fs) -> Files {
    let mut listing = fs.list("");
    std::iter::from_fn(|| listing.next_entry().unwrap())
        .map(|entry| (entry.name().into(), read(fs, entry.name()).unwrap()))
        .collect()
}

/// Writes files of `len` bytes until the volume is full, and returns how many fitted.
fn fill(fs: &Fs, prefix: &str, len: usize) -> usize {
    (0..)
        .find(|&n| {
            fs.write(&format!("{prefix}{n}"), &noise(n, len))
                .inspect_err(|error| assert_eq!(*error, Error::Full))
                .is_err()
        })
        .unwrap()
}

/// The head of copy A of the newest table.
fn table_address(flash: &SimFlash, fs: &Fs) -> u32 {
    let generation = fs.stats().unwrap().swaps.to_le_bytes();
    let is_current = |block: &[u8]| block.starts_with(b"NFAT") && block[12..16] == generation;
    flash.image().chunks(BLOCK as usize).position(is_current).unwrap() as u32 * BLOCK
}

//! shadow through its public API. `cargo xtask fuzz` sweeps every fault over every step.

mod cost;
mod damage;
mod everyday;
mod faint_tears;
mod field;
mod first_use;
mod formatting;
mod migration;
mod named_cases;
mod rot_and_cuts;
mod truth_table;

use nor_sim::{Device, Fault, FlashConfig, Injection, SimError, SimFlash};
use shadow::Config;
use shadow::blocking::{Medium, Shadow};

type Error = shadow::Error<SimError>;

const BLOCK: u32 = 256;
const CLASSIC: Config = Config::new();
/// Eight slots of 27 bytes to a block.
const SLOTS: Config = Config::new().with_slots(20);
/// Where the commit word and slot 0 lie in a block of 1-byte words.
const SEAL: u32 = 26;
const SLOT_0: u32 = 30;

fn chip() -> FlashConfig {
    FlashConfig::new(2 * BLOCK).with_erase_size(BLOCK)
}

fn fresh(chip: FlashConfig, config: Config) -> (SimFlash, Shadow<SimFlash>) {
    let flash = SimFlash::new(chip).unwrap();
    (flash.clone(), Shadow::format(flash, .., config).unwrap())
}

fn mount(flash: &SimFlash, config: Config) -> Result<Shadow<SimFlash>, Error> {
    Shadow::mount(flash.clone(), .., config)
}

#[track_caller]
fn reboot(flash: &SimFlash, config: Config, seed: u64) -> Shadow<SimFlash> {
    flash.disarm();
    flash.power_cycle(seed);
    assert_eq!(flash.violation(), None);
    mount(flash, config).unwrap()
}

#[track_caller]
fn payload<D: Medium>(store: &mut Shadow<D>) -> Option<Vec<u8>> {
    store.load(&mut vec![0; store.max_payload()]).unwrap().map(<[u8]>::to_vec)
}

#[track_caller]
fn text<D: Medium>(store: &mut Shadow<D>) -> String {
    String::from_utf8(payload(store).unwrap()).unwrap()
}

fn arm(device: &impl Device, fault: Fault, skip: u32, seed: u64) {
    device.arm(Injection { fault, skip, seed });
}

/// Saves "old" until the next save has to swap.
fn fill(store: &mut Shadow<SimFlash>) {
    store.store(b"old").unwrap();
    while store.stats().unwrap().slots_free > 0 {
        store.store(b"old").unwrap();
    }
}

//! The harness can fail: a sound store passes, and each deliberate flaw in it is caught.

use nor_hal::Crc32c;
use nor_hal::blocking::Flash;
use nor_sim::{
    Effect, Failure, Fault, FlashConfig, Harness, Rng, SimError, SimFlash, Stop, Subject,
};

const SECTOR: u32 = 64;
const SLOT: u32 = 16;
const SLOTS: u32 = SECTOR / SLOT;
const KEYS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    TrustsBlankSector,
    ErasesBeforeCommit,
    TrustsWeakRecord,
    WritesWordTwice,
    TakesBusErrorForJunk,
    Hangs,
    Panics,
}

/// Two values in a journal over two sectors. A slot holds a generation, both
/// values, a CRC and a commit mark; or, with `TrustsWeakRecord`, one value's change.
struct Toy {
    flash: SimFlash,
    flaw: Option<Flaw>,
    /// The generation of the newest slot, and the sector that holds it.
    newest: (u32, u32),
    values: [u8; KEYS],
}

impl Toy {
    fn has(&self, flaw: Flaw) -> bool {
        self.flaw == Some(flaw)
    }

    fn slot(&mut self, address: u32) -> Result<[u8; SLOT as usize], SimError> {
        let mut bytes = [0; SLOT as usize];
        match self.flash.read_aligned(address, &mut bytes) {
            Err(_) if self.has(Flaw::TakesBusErrorForJunk) => Ok([0; SLOT as usize]),
            Err(_) if self.has(Flaw::Panics) => panic!("unwrapped a bus error"),
            Err(_) if self.has(Flaw::Hangs) => loop {
                self.flash.read_aligned(0, &mut bytes)?;
            },
            other => other.map(|()| bytes),
        }
    }

    fn load(&mut self) -> Result<(), SimError> {
        let mut found = Vec::new();
        for address in (0..2 * SECTOR).step_by(SLOT as usize) {
            let slot = self.slot(address)?;
            let committed = !nor_hal::is_erased(&slot[12..]) || self.has(Flaw::TrustsWeakRecord);
            if committed && Crc32c::of(&slot[..8]).to_le_bytes() == slot[8..12] {
                found.push((u32::from_le_bytes(slot[..4].try_into().unwrap()), address, slot));
            }
        }
        found.sort();
        (self.newest, self.values) = ((0, 0), [0; KEYS]);
        for (generation, address, slot) in found {
            self.newest = (generation, address / SECTOR);
            match self.values.get_mut(usize::from(slot[6])) {
                Some(value) => *value = slot[4 + usize::from(slot[6])],
                None => self.values.copy_from_slice(&slot[4..6]),
            }
        }
        Ok(())
    }

    fn set(&mut self, key: usize, value: u8) -> Result<(), SimError> {
        self.load()?;
        let (generation, sector) = self.newest;
        let mut free = None;
        for address in (0..SLOTS).rev().map(|slot| sector * SECTOR + slot * SLOT) {
            if !nor_hal::is_erased(&self.slot(address)?) {
                break;
            }
            free = Some(address).filter(|_| generation > 0);
        }
        let address = match free {
            Some(address) => address,
            None => {
                let start =
                    if self.has(Flaw::ErasesBeforeCommit) { sector } else { 1 - sector } * SECTOR;
                let mut old = [0; SECTOR as usize];
                self.flash.read_aligned(start, &mut old)?;
                if !(self.has(Flaw::TrustsBlankSector) && nor_hal::is_erased(&old)) {
                    self.flash.erase_sectors(start, start + SECTOR)?;
                }
                start
            }
        };
        self.values[key] = value;
        let changed =
            if self.has(Flaw::TrustsWeakRecord) && free.is_some() { key as u8 } else { 0xFF };
        let mut slot = (generation + 1).to_le_bytes().to_vec();
        slot.extend([self.values[0], self.values[1], changed, 0]);
        slot.extend(Crc32c::of(&slot).to_le_bytes());
        if self.has(Flaw::WritesWordTwice) {
            slot.extend([0xFF; 4]);
        }
        self.flash.program(address, &slot)?;
        self.flash.program(address + 12, &[0; 4])
    }
}

struct Case(Option<Flaw>, Fault);

impl Subject for Case {
    type Device = SimFlash;
    type Store = Toy;
    type Op = (usize, u8);
    type Model = [u8; KEYS];
    type View = [u8; KEYS];

    fn device(&self) -> SimFlash {
        SimFlash::new(FlashConfig::new(2 * SECTOR).with_erase_size(SECTOR).with_word_size(4))
            .unwrap()
    }

    fn faults(&self) -> Vec<Fault> {
        vec![self.1]
    }

    fn format(&self, flash: SimFlash) -> Result<Toy, Stop> {
        self.mount(flash)
    }

    fn mount(&self, flash: SimFlash) -> Result<Toy, Stop> {
        Ok(Toy { flash, flaw: self.0, newest: (0, 0), values: [0; KEYS] })
    }

    fn apply(&self, toy: &mut Toy, &(key, value): &Self::Op) -> Result<Effect, Stop> {
        toy.set(key, value).map(|()| Effect::Written).map_err(Stop::failed)
    }

    fn observe(&self, toy: &mut Toy) -> Result<Self::View, Stop> {
        toy.load().map(|()| toy.values).map_err(Stop::failed)
    }

    fn empty(&self) -> Self::Model {
        [0; KEYS]
    }

    fn generate(&self, _: &Self::Model, rng: &mut Rng) -> Self::Op {
        (rng.below(KEYS), rng.byte())
    }

    fn update(&self, model: &mut Self::Model, &(key, value): &Self::Op) {
        model[key] = value;
    }

    fn compare(&self, model: &Self::Model, view: &Self::View) -> Result<(), String> {
        if model == view { Ok(()) } else { Err(format!("{view:?}, expected {model:?}")) }
    }
}

const HARNESS: Harness = Harness::new(1).with_steps(60).with_tears(8);

/// Checks that `fault` alone does not break the store, and that with `flaw` it does.
fn caught(flaw: Flaw, fault: Fault, reason: &str) -> Box<Failure<(usize, u8)>> {
    let tally = HARNESS.run(&Case(None, fault)).unwrap_or_else(|failure| panic!("{failure}"));
    assert!(tally.iter().any(|(struck, count)| struck == fault && count > 50));
    let failure = HARNESS.run(&Case(Some(flaw), fault)).unwrap_err();
    assert!(failure.reason.contains(reason), "{failure}");
    failure
}

#[test]
fn trusting_a_blank_sector_is_caught() {
    caught(Flaw::TrustsBlankSector, Fault::TornErase, "erase did not finish");
}

#[test]
fn erasing_before_committing_is_caught() {
    caught(Flaw::ErasesBeforeCommit, Fault::TornProgram, "no allowed state");
}

#[test]
fn trusting_a_weak_last_record_is_caught_only_by_weak_bits() {
    caught(Flaw::TrustsWeakRecord, Fault::WeakBits, "no allowed state");
    assert!(HARNESS.run(&Case(Some(Flaw::TrustsWeakRecord), Fault::TornProgram)).is_ok());
}

#[test]
fn writing_a_word_twice_is_caught() {
    caught(Flaw::WritesWordTwice, Fault::TornProgram, "written too often");
}

#[test]
fn swallowing_a_bus_error_is_caught() {
    caught(Flaw::TakesBusErrorForJunk, Fault::BusError, "not reported");
}

#[test]
fn hangs_and_panics_are_caught() {
    caught(Flaw::Hangs, Fault::BusError, "endless loop");
    caught(Flaw::Panics, Fault::BusError, "unwrapped a bus error");
}

#[test]
fn a_failure_is_shrunk_and_repeats_from_its_seed() {
    let run = || {
        HARNESS
            .with_warm_up(200)
            .run(&Case(Some(Flaw::ErasesBeforeCommit), Fault::TornProgram))
            .unwrap_err()
    };
    let failure = run();
    assert!(failure.steps.len() <= 14, "{failure}");
    assert_eq!(failure.to_string(), run().to_string());
}

//! The strict checks can fail: each flaw here passes the basic checks, and is caught by them.

use nor_hal::blocking::{Flash, Region};
use nor_hal::{Crc32c, IoError, is_erased};
use nor_sim::{Effect, Fault, FlashConfig, Harness, Rng, SimError, SimFlash, Stop, Subject};

const SECTOR: u32 = 32;
const SECTORS: u32 = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    CallsBusErrorCorrupt,
    CallsWearCorrupt,
    StopsAtWornSector,
    RetriesDeadSector,
    KeepsWriteThatFailedAsWorn,
    FormatsNewestFirst,
}

/// Two values. Each write erases the next sector, and puts there a generation, both values
/// and a CRC, and then a commit mark.
struct Toy {
    region: Region<SimFlash>,
    flaw: Option<Flaw>,
}

/// A generation, its sector and its values.
type Version = (u32, u32, [u8; 2]);

impl Toy {
    /// The committed versions, oldest first.
    fn versions(&mut self) -> Result<Vec<Version>, IoError<SimError>> {
        let mut versions = Vec::new();
        for sector in 0..SECTORS {
            let mut bytes = [0; 12];
            self.region.read_confirmed(sector * SECTOR, &mut bytes)?;
            if Crc32c::of(&bytes[..6]).to_le_bytes() == bytes[6..10] && !is_erased(&bytes[10..]) {
                let generation = u32::from_le_bytes(bytes[..4].try_into().unwrap());
                versions.push((generation, sector, [bytes[4], bytes[5]]));
            }
        }
        versions.sort();
        Ok(versions)
    }

    fn write_to(&mut self, sector: u32, record: &[u8]) -> Result<(), IoError<SimError>> {
        let start = sector * SECTOR;
        self.region.erase(start..start + SECTOR)?;
        self.region.write(start, record)?;
        match self.region.write(start + 10, &[0; 2]) {
            Err(IoError::Verify) if !self.region.is_blank(start + 10..start + 12)? => {
                if self.flaw == Some(Flaw::KeepsWriteThatFailedAsWorn) {
                    return Err(IoError::OutOfRange);
                }
                Ok(())
            }
            other => other,
        }
    }

    fn set(&mut self, key: usize, value: u8) -> Result<(), IoError<SimError>> {
        let (generation, newest, mut values) = self.versions()?.pop().unwrap_or_default();
        values[key] = value;
        for distance in 1..SECTORS {
            let record = [&(generation + distance).to_le_bytes()[..], &values].concat();
            let record = [&record[..], &Crc32c::of(&record).to_le_bytes()].concat();
            match self.write_to((newest + distance) % SECTORS, &record) {
                Err(IoError::Verify) if self.flaw != Some(Flaw::StopsAtWornSector) => {}
                other => return other,
            }
        }
        Err(IoError::Verify)
    }
}

struct Case {
    flaw: Option<Flaw>,
    fault: Fault,
}

impl Case {
    fn stop(&self, error: IoError<SimError>) -> Stop {
        match error {
            IoError::Device(_) if self.flaw != Some(Flaw::CallsBusErrorCorrupt) => {
                Stop::device(error)
            }
            IoError::Verify | IoError::OutOfRange if self.flaw != Some(Flaw::CallsWearCorrupt) => {
                Stop::worn(error)
            }
            _ => Stop::failed("Corrupt"),
        }
    }
}

impl Subject for Case {
    type Device = SimFlash;
    type Store = Toy;
    type Op = (usize, u8);
    type Model = [u8; 2];
    type View = [u8; 2];

    fn device(&self) -> SimFlash {
        SimFlash::new(FlashConfig::new(SECTORS * SECTOR).with_erase_size(SECTOR)).unwrap()
    }

    fn faults(&self) -> Vec<Fault> {
        vec![self.fault]
    }

    fn format(&self, flash: SimFlash) -> Result<Toy, Stop> {
        let mut toy = self.mount(flash)?;
        let mut versions = toy.versions().map_err(|error| self.stop(error))?;
        if self.flaw == Some(Flaw::FormatsNewestFirst) {
            versions.reverse();
        }
        for (_, sector, _) in versions {
            let range = sector * SECTOR..(sector + 1) * SECTOR;
            toy.region.erase(range).map_err(|error| self.stop(error))?;
        }
        Ok(toy)
    }

    fn formats_atomically(&self) -> bool {
        self.fault == Fault::TornErase
    }

    fn mount(&self, flash: SimFlash) -> Result<Toy, Stop> {
        let mut region = Region::new(flash, ..).unwrap();
        if self.flaw != Some(Flaw::RetriesDeadSector) {
            region = region.with_dead_sectors_as_worn();
        }
        Ok(Toy { region, flaw: self.flaw })
    }

    fn apply(&self, toy: &mut Toy, &(key, value): &Self::Op) -> Result<Effect, Stop> {
        toy.set(key, value).map(|()| Effect::Written).map_err(|error| self.stop(error))
    }

    fn observe(&self, toy: &mut Toy) -> Result<Self::View, Stop> {
        Ok(toy.versions().map_err(|error| self.stop(error))?.pop().unwrap_or_default().2)
    }

    fn empty(&self) -> Self::Model {
        [0; 2]
    }

    fn generate(&self, _: &Self::Model, rng: &mut Rng) -> Self::Op {
        (rng.below(2), rng.byte())
    }

    fn update(&self, model: &mut Self::Model, &(key, value): &Self::Op) {
        model[key] = value;
    }

    fn compare(&self, model: &Self::Model, view: &Self::View) -> Result<(), String> {
        if model == view { Ok(()) } else { Err(format!("{view:?}, expected {model:?}")) }
    }

    /// The toy does not remember a bad sector, but it has more than enough good ones.
    fn may_wear_out(&self, _: &Self::Model, _: &Self::Op, _: u32) -> bool {
        false
    }
}

/// Checks that only the strict checks tell `flawed` from `sound`, and that they give `reason`.
fn only_strict_checks_catch<S: Subject>(sound: &S, flawed: &S, reason: &str) {
    let mut reasons = Vec::new();
    for seed in 0..6 {
        Harness::strict(seed).run(sound).unwrap_or_else(|failure| panic!("{failure}"));
        Harness::new(seed).run(flawed).unwrap_or_else(|failure| panic!("{failure}"));
        reasons.extend(Harness::strict(seed).run(flawed).err().map(|failure| failure.reason));
    }
    assert!(reasons.iter().any(|found| found.contains(reason)), "{reasons:?}");
}

fn caught(flaw: Flaw, fault: Fault, reason: &str) {
    only_strict_checks_catch(
        &Case { flaw: None, fault },
        &Case { flaw: Some(flaw), fault },
        reason,
    );
}

#[test]
fn the_wrong_kind_of_error_is_caught() {
    caught(Flaw::CallsBusErrorCorrupt, Fault::BusError, "a bus error was reported as");
    caught(Flaw::CallsWearCorrupt, Fault::SupplySag, "no fault accounts for it");
}

#[test]
fn not_going_round_a_bad_sector_is_caught() {
    caught(Flaw::StopsAtWornSector, Fault::WornSector, "instead of going round");
    caught(Flaw::RetriesDeadSector, Fault::DeadSector, "over one dead sector");
}

#[test]
fn a_write_that_fails_as_worn_and_stays_is_caught() {
    caught(Flaw::KeepsWriteThatFailedAsWorn, Fault::SilentFailure, "no allowed state");
}

#[test]
fn a_format_that_brings_back_older_data_is_caught() {
    caught(Flaw::FormatsNewestFirst, Fault::TornErase, "no allowed state");
}

#[test]
fn pairs_are_counted_and_cuts_that_change_nothing_are_not() {
    let case = Case { flaw: None, fault: Fault::TornProgram };
    let tally = Harness::strict(1).run(&case).unwrap();
    assert!(tally.pairs().any(|(pair, count)| pair == (case.fault, case.fault) && count > 10));
    assert_eq!(Harness::new(1).run(&case).unwrap().pairs().count(), 0);
    // Clearing bits that are clear already changes nothing, however it is cut.
    assert_eq!(Harness::strict(1).run(&Flag::Idle).unwrap().power_cuts(), 0);
    assert!(Harness::new(1).run(&Flag::Idle).unwrap().power_cuts() > 0);
}

/// One flag, which is set if byte 0 reads as `FC`. A cut can leave that undecided.
#[derive(Clone, Copy, PartialEq)]
enum Flag {
    /// Every write makes the flag firm first.
    Sound,
    /// A write does that only if the flag has been read since the boot.
    FirmOnlyIfRead,
    /// Every write programs nothing but ones.
    Idle,
}

impl Subject for Flag {
    type Device = SimFlash;
    /// The flash, and whether the flag has been read.
    type Store = (SimFlash, bool);
    /// Whether to set the flag, or else to write something unrelated.
    type Op = bool;
    type Model = bool;
    type View = bool;

    fn device(&self) -> SimFlash {
        SimFlash::new(FlashConfig::new(4096).with_writes_per_word(None)).unwrap()
    }

    fn faults(&self) -> Vec<Fault> {
        vec![Fault::WeakBits]
    }

    fn format(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        self.mount(flash)
    }

    fn mount(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        Ok((flash, false))
    }

    fn apply(&self, (flash, was_read): &mut Self::Store, &set: &bool) -> Result<Effect, Stop> {
        if *was_read || *self == Self::Sound {
            flash.load(0, &[if flash.image()[0] == 0xFC { 0xFC } else { 0xFF }]);
        }
        if set || *self == Self::Idle {
            flash.program(0, &[if set { 0xFC } else { 0xFF }]).map_err(Stop::device)?;
        }
        Ok(Effect::Written)
    }

    fn observe(&self, (flash, was_read): &mut Self::Store) -> Result<bool, Stop> {
        *was_read = true;
        Ok(flash.image()[0] == 0xFC)
    }

    fn empty(&self) -> bool {
        false
    }

    fn generate(&self, _: &bool, rng: &mut Rng) -> bool {
        *self != Self::Idle && rng.one_in(8)
    }

    fn update(&self, model: &mut bool, set: &bool) {
        *model |= set;
    }

    fn compare(&self, model: &bool, view: &bool) -> Result<(), String> {
        if model == view { Ok(()) } else { Err(format!("the flag is {view}")) }
    }
}

#[test]
fn an_outcome_that_changes_after_an_acknowledged_write_is_caught() {
    only_strict_checks_catch(&Flag::Sound, &Flag::FirmOnlyIfRead, "no allowed state");
}

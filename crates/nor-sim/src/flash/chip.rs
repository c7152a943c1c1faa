//! One call to the device: its rules, its cost, and the fault that strikes it.

use std::ops::Range;

use super::cells::{Cells, Progress};
use super::weak::Redraw;
use super::{Counters, FlashConfig};
use crate::injector::{Access, Caller, Injector, Interrupt, Shortfall, WriteOutcome};
use crate::{Fault, Injection, Rng, SimError, Violation};

pub(super) struct Chip {
    pub cells: Cells,
    pub counters: Counters,
    pub injector: Injector,
}

impl Chip {
    pub fn new(config: FlashConfig) -> Self {
        Self { cells: Cells::new(config), counters: Counters::default(), injector: Injector::new() }
    }

    pub fn restore(&mut self, cells: &Cells) {
        self.cells.clone_from(cells);
        self.injector = Injector::new();
    }

    pub fn arm(&mut self, injection: Injection) {
        self.injector.arm(injection);
        match injection.fault {
            Fault::BitRot => self.cells.rot(&mut self.injector.rng),
            Fault::AimedRot => {
                let allowed = self.cells.allowed.start as usize..self.cells.allowed.end as usize;
                let sector = self.cells.config().geometry.erase_size as usize;
                let address = self.injector.aimed_rot_address(allowed, sector);
                self.cells.flip(address, 1 << self.injector.rng.below(8));
            }
            Fault::ForeignContent => self.cells.make_foreign(&mut self.injector.rng),
            _ => {}
        }
    }

    pub fn power_cycle(&mut self, seed: u64) {
        self.injector.powered = true;
        self.cells.power_up(&mut Rng::new(seed));
    }

    /// Applies the rules that every call shares.
    fn admit(
        &mut self,
        address: u32,
        len: usize,
        unit: u32,
        buffer: Option<&[u8]>,
    ) -> Result<Range<usize>, Interrupt> {
        let config = *self.cells.config();
        let range = self.injector.admit(address, len, self.cells.allowed.clone())?;
        if !address.is_multiple_of(unit) || !len.is_multiple_of(unit as usize) {
            return Err(self.injector.violate(Violation::Unaligned { address }));
        }
        let skewed =
            |buffer: &[u8]| !buffer.is_empty() && !buffer.as_ptr().addr().is_multiple_of(4);
        if config.aligned_buffers && buffer.is_some_and(skewed) {
            return Err(self.injector.violate(Violation::UnalignedBuffer { address }));
        }
        Ok(range)
    }

    /// How far work on `range` gets under `fault`.
    fn progress(&mut self, fault: Option<Fault>, range: Range<usize>) -> Progress {
        if fault == Some(Fault::WornSector) {
            self.cells.wear_out(range.start);
        }
        if fault == Some(Fault::DeadSector) {
            self.cells.kill(range.start, Shortfall::draw(&mut self.injector.rng));
        }
        let shortfall = self.injector.sag(fault).or(self.cells.dead(range.clone()));
        let is_worn = self.cells.is_worn(range) || fault == Some(Fault::SilentFailure);
        let shortfall = shortfall.or(is_worn.then_some(Shortfall::SomeBits));
        match fault {
            Some(Fault::WeakBits) => Progress::Weak(Redraw::EachBoot),
            Some(Fault::UnstableBits) => Progress::Weak(Redraw::EachRead),
            Some(Fault::FaintTear) => Progress::Faint,
            Some(Fault::EccRead) => Progress::Unreadable,
            _ if shortfall.is_some() => shortfall.map_or(Progress::Whole, Progress::Short),
            Some(Fault::BusError | Fault::Cancellation) if self.injector.rng.one_in(4) => {
                Progress::Whole
            }
            Some(_) => Progress::Torn,
            None => Progress::Whole,
        }
    }

    pub fn read(
        &mut self,
        caller: Caller,
        address: u32,
        bytes: &mut [u8],
    ) -> Result<(), Interrupt> {
        let unit = self.cells.config().geometry.read_size;
        let range = self.admit(address, bytes.len(), unit, Some(bytes))?;
        self.counters.count_read(bytes.len());
        bytes.copy_from_slice(self.cells.read(range.clone()));
        if let Some(fault) = self.injector.strike_read(caller, &range) {
            return self.injector.conclude_read(fault, bytes);
        }
        if self.cells.is_readable(range) {
            return Ok(());
        }
        self.injector.corrupt_failed_read(bytes);
        Err(Interrupt::Error(SimError::Ecc))
    }

    /// Lets a fault strike a program or erase of `range`, and has `work` carry out what is left.
    fn write(
        &mut self,
        fault: Option<Fault>,
        range: Range<usize>,
        work: impl FnOnce(&mut Cells, Progress, &mut Rng) -> bool,
    ) -> Result<(), Interrupt> {
        let progress = self.progress(fault, range.clone());
        let outcome = WriteOutcome {
            changed: work(&mut self.cells, progress, &mut self.injector.rng),
            fell_short: matches!(progress, Progress::Short(_)),
            is_dead: self.cells.dead(range.clone()).is_some(),
        };
        self.injector.conclude_write(fault, range, outcome)
    }

    pub fn program(&mut self, caller: Caller, address: u32, bytes: &[u8]) -> Result<(), Interrupt> {
        let unit = self.cells.config().geometry.word_size;
        let range = self.admit(address, bytes.len(), unit, Some(bytes))?;
        if range.is_empty() {
            return Ok(());
        }
        self.cells
            .check_program(range.clone())
            .map_err(|violation| self.injector.violate(violation))?;
        self.counters.count_program(address, bytes.len());
        let fault = self.injector.strike(caller, Access::Program);
        let start = range.start;
        self.write(fault, range, |cells, progress, rng| cells.program(start, bytes, progress, rng))
    }

    pub fn erase(&mut self, caller: Caller, from: u32, to: u32) -> Result<(), Interrupt> {
        let unit = self.cells.config().geometry.erase_size;
        let len = to.checked_sub(from).map_or(usize::MAX, |len| len as usize);
        let mut ignored = None;
        for address in self.admit(from, len, unit, None)?.step_by(unit as usize) {
            self.counters.count_erase(unit as usize);
            let fault = self.injector.strike(caller, Access::Erase);
            let sector = address..address + unit as usize;
            self.write(fault, sector, |cells, progress, rng| cells.erase(address, progress, rng))?;
            // The read-back comes after the last sector, and must be spared for all of them.
            let whole = from as usize..to as usize;
            ignored = self.injector.ignored_write.take().map(|_| whole).or(ignored);
            self.injector.ignored_write.clone_from(&ignored);
        }
        Ok(())
    }
}

//! One call to the device: its rules, its cost, and the fault that strikes it.

use std::ops::Range;

use super::cells::{Cells, Progress};
use super::{Counters, FlashConfig, SimError};
use crate::{Fault, Injection, Rng, Violation};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    Blocking,
    Async,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    Read,
    Program,
    Erase,
}

/// Why a call does not return `Ok`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interrupt {
    Error(SimError),
    Cancel,
}

pub(super) struct Chip {
    pub cells: Cells,
    pub counters: Counters,
    pub powered: bool,
    pub violation: Option<Violation>,
    pub calls_left: u64,
    armed: Option<Injection>,
    struck: bool,
    rng: Rng,
}

impl Chip {
    pub fn new(config: FlashConfig) -> Self {
        Self {
            cells: Cells::new(config),
            counters: Counters::default(),
            powered: true,
            violation: None,
            calls_left: u64::MAX,
            armed: None,
            struck: false,
            rng: Rng::new(0),
        }
    }

    pub fn restore(&mut self, cells: &Cells) {
        self.cells.clone_from(cells);
        self.powered = true;
        self.violation = None;
        self.rng = Rng::new(0);
        self.disarm();
    }

    pub fn arm(&mut self, injection: Injection) {
        self.rng = Rng::new(injection.seed);
        self.struck = injection.fault.strikes_at_rest();
        self.armed = (!self.struck).then_some(injection);
        match injection.fault {
            Fault::BitRot => self.cells.rot(&mut self.rng),
            Fault::ForeignContent => self.cells.estrange(&mut self.rng),
            _ => {}
        }
    }

    pub fn disarm(&mut self) -> bool {
        self.armed = None;
        std::mem::take(&mut self.struck)
    }

    pub fn power_cycle(&mut self, seed: u64) {
        self.powered = true;
        self.cells.power_up(&mut Rng::new(seed));
    }

    fn violate(&mut self, violation: Violation) -> Interrupt {
        self.violation.get_or_insert(violation);
        Interrupt::Error(SimError::Violation(violation))
    }

    /// Applies the rules that every call shares.
    fn admit(
        &mut self,
        address: u32,
        len: usize,
        unit: u32,
        buffer: Option<&[u8]>,
    ) -> Result<Range<usize>, Interrupt> {
        assert!(self.calls_left > 0, "the call limit was reached: an endless loop?");
        self.calls_left -= 1;
        if !self.powered {
            return Err(Interrupt::Error(SimError::PowerLoss));
        }
        let config = *self.cells.config();
        let range = address as usize..(address as usize).saturating_add(len);
        if range.end > config.geometry.capacity as usize {
            return Err(self.violate(Violation::OutOfBounds { address }));
        }
        if !address.is_multiple_of(unit) || !len.is_multiple_of(unit as usize) {
            return Err(self.violate(Violation::Unaligned { address }));
        }
        let skewed =
            |buffer: &[u8]| !buffer.is_empty() && !buffer.as_ptr().addr().is_multiple_of(4);
        if config.aligned_buffers && buffer.is_some_and(skewed) {
            return Err(self.violate(Violation::UnalignedBuffer { address }));
        }
        Ok(range)
    }

    /// The armed fault, if this call is the one that it strikes.
    fn strike(&mut self, caller: Caller, access: Access) -> Option<Fault> {
        let injection = self.armed.as_mut()?;
        let applies = match injection.fault {
            Fault::TornProgram => access == Access::Program,
            Fault::TornErase => access == Access::Erase,
            Fault::WeakBits | Fault::EccRead | Fault::SilentFailure | Fault::WornSector => {
                access != Access::Read
            }
            Fault::BusError => true,
            Fault::Cancellation => caller == Caller::Async,
            _ => false,
        };
        if !applies {
            return None;
        }
        if injection.skip > 0 {
            injection.skip -= 1;
            return None;
        }
        self.struck = true;
        self.armed.take().map(|injection| injection.fault)
    }

    /// How far work on `range` gets under `fault`.
    fn progress(&mut self, fault: Option<Fault>, range: Range<usize>) -> Progress {
        if fault == Some(Fault::WornSector) {
            self.cells.wear_out(range.start);
        }
        match fault {
            Some(Fault::WeakBits) => Progress::Weak,
            Some(Fault::EccRead) => Progress::Unreadable,
            Some(fault) if fault.is_silent() => Progress::Short,
            _ if self.cells.is_worn(range) => Progress::Short,
            Some(Fault::BusError | Fault::Cancellation) if self.rng.one_in(4) => Progress::Whole,
            Some(_) => Progress::Torn,
            None => Progress::Whole,
        }
    }

    /// What the caller sees of `fault`.
    fn conclude(&mut self, fault: Option<Fault>) -> Result<(), Interrupt> {
        match fault {
            Some(fault) if fault.cuts_power() => {
                self.powered = false;
                Err(Interrupt::Error(SimError::PowerLoss))
            }
            Some(Fault::BusError) => Err(Interrupt::Error(SimError::Bus)),
            Some(Fault::Cancellation) => Err(Interrupt::Cancel),
            _ => Ok(()),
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
        bytes.copy_from_slice(&self.cells.bytes()[range.clone()]);
        let fault = self.strike(caller, Access::Read);
        if fault.is_none() && self.cells.is_readable(range) {
            return Ok(());
        }
        let good = self.rng.below(bytes.len());
        self.rng.fill(&mut bytes[good..]);
        self.conclude(fault).and(Err(Interrupt::Error(SimError::Ecc)))
    }

    pub fn program(&mut self, caller: Caller, address: u32, bytes: &[u8]) -> Result<(), Interrupt> {
        let unit = self.cells.config().geometry.word_size;
        let range = self.admit(address, bytes.len(), unit, Some(bytes))?;
        if range.is_empty() {
            return Ok(());
        }
        self.cells.check_program(range.clone()).map_err(|violation| self.violate(violation))?;
        self.counters.count_program(address, bytes.len());
        let fault = self.strike(caller, Access::Program);
        let progress = self.progress(fault, range.clone());
        self.cells.program(range.start, bytes, progress, &mut self.rng);
        self.conclude(fault)
    }

    pub fn erase(&mut self, caller: Caller, from: u32, to: u32) -> Result<(), Interrupt> {
        let unit = self.cells.config().geometry.erase_size;
        let len = to.checked_sub(from).map_or(usize::MAX, |len| len as usize);
        for address in self.admit(from, len, unit, None)?.step_by(unit as usize) {
            self.counters.count_erase(unit as usize);
            let fault = self.strike(caller, Access::Erase);
            let progress = self.progress(fault, address..address + unit as usize);
            self.cells.erase(address, progress, &mut self.rng);
            self.conclude(fault)?;
        }
        Ok(())
    }
}

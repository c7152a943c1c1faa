//! One call to the device: its rules, its cost, and the fault that strikes it.

use std::ops::Range;

use super::cells::{Cells, Progress};
use super::{Counters, FlashConfig};
use crate::injector::{Access, Caller, Injector, Interrupt};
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
            Fault::ForeignContent => self.cells.estrange(&mut self.injector.rng),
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
        let range = self.injector.admit(address, len, config.geometry.capacity)?;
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
        match fault {
            Some(Fault::WeakBits) => Progress::Weak,
            Some(Fault::EccRead) => Progress::Unreadable,
            Some(fault) if fault.is_silent() => Progress::Short,
            _ if self.cells.is_worn(range) => Progress::Short,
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
        bytes.copy_from_slice(&self.cells.bytes()[range.clone()]);
        let fault = self.injector.strike(caller, Access::Read);
        if fault.is_none() && self.cells.is_readable(range) {
            return Ok(());
        }
        self.injector.spoil(bytes);
        self.injector.conclude(fault).and(Err(Interrupt::Error(SimError::Ecc)))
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
        let progress = self.progress(fault, range.clone());
        self.cells.program(range.start, bytes, progress, &mut self.injector.rng);
        self.injector.conclude(fault)
    }

    pub fn erase(&mut self, caller: Caller, from: u32, to: u32) -> Result<(), Interrupt> {
        let unit = self.cells.config().geometry.erase_size;
        let len = to.checked_sub(from).map_or(usize::MAX, |len| len as usize);
        for address in self.admit(from, len, unit, None)?.step_by(unit as usize) {
            self.counters.count_erase(unit as usize);
            let fault = self.injector.strike(caller, Access::Erase);
            let progress = self.progress(fault, address..address + unit as usize);
            self.cells.erase(address, progress, &mut self.injector.rng);
            self.injector.conclude(fault)?;
        }
        Ok(())
    }
}

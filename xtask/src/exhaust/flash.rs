//! The flash that a store sees during one boot. It enforces the rules, and records every write.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use nor_hal::blocking::Flash;
use nor_hal::{ERASED, Geometry};
use nor_sim::Violation;

use super::cells::{Cells, Write};

/// More calls than this in one boot on a tiny flash mean an endless loop.
const CALL_LIMIT: u32 = 1_000_000;

/// Clones share the device.
#[derive(Clone)]
pub struct RecordingFlash(Rc<RefCell<Powered>>);

struct Powered {
    geometry: Geometry,
    cells: Cells,
    /// What the cells read as in this boot.
    bytes: Vec<u8>,
    writes: Vec<Write>,
    violation: Option<Violation>,
    calls: u32,
}

impl RecordingFlash {
    /// Powers up `cells`. [`Cells::read`] explains `reading`.
    pub fn power_up(geometry: Geometry, cells: &Cells, reading: usize) -> Self {
        Self(Rc::new(RefCell::new(Powered {
            geometry,
            cells: cells.clone(),
            bytes: cells.read(reading),
            writes: Vec::new(),
            violation: None,
            calls: 0,
        })))
    }

    /// The writes since the last call of this method.
    pub fn take_writes(&self) -> Vec<Write> {
        std::mem::take(&mut self.0.borrow_mut().writes)
    }

    /// The first rule that the store broke, even if it then hid the error.
    pub fn violation(&self) -> Option<Violation> {
        self.0.borrow().violation
    }
}

impl Powered {
    fn refuse(&mut self, violation: Violation) -> Violation {
        *self.violation.get_or_insert(violation)
    }

    /// Applies the rules that every call shares.
    fn admit(&mut self, address: u32, len: usize, unit: u32) -> Result<Range<usize>, Violation> {
        self.calls += 1;
        assert!(self.calls < CALL_LIMIT, "the store made {CALL_LIMIT} calls in one boot");
        let range = address as usize..address as usize + len;
        if range.end > self.bytes.len() {
            return Err(self.refuse(Violation::OutOfBounds { address }));
        }
        if !address.is_multiple_of(unit) || !len.is_multiple_of(unit as usize) {
            return Err(self.refuse(Violation::Unaligned { address }));
        }
        Ok(range)
    }

    fn record(&mut self, write: Write) {
        self.cells.complete(&write);
        self.writes.push(write);
    }
}

impl Flash for RecordingFlash {
    type Error = Violation;

    fn geometry(&self) -> Geometry {
        self.0.borrow().geometry
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), Violation> {
        let flash = &mut *self.0.borrow_mut();
        let range = flash.admit(address, bytes.len(), flash.geometry.read_size)?;
        bytes.copy_from_slice(&flash.bytes[range]);
        Ok(())
    }

    fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), Violation> {
        let flash = &mut *self.0.borrow_mut();
        let range = flash.admit(address, bytes.len(), flash.geometry.word_size)?;
        flash.cells.check_program(range.clone()).map_err(|violation| flash.refuse(violation))?;
        flash.bytes[range.clone()].iter_mut().zip(bytes).for_each(|(old, new)| *old &= new);
        flash.record(Write::Program { address: range.start, bytes: bytes.to_vec() });
        Ok(())
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), Violation> {
        let flash = &mut *self.0.borrow_mut();
        let (len, unit) = (to.wrapping_sub(from) as usize, flash.geometry.erase_size);
        let range = flash.admit(from, len, unit)?;
        flash.bytes[range.clone()].fill(ERASED);
        range.step_by(unit as usize).for_each(|address| flash.record(Write::Erase { address }));
        Ok(())
    }
}

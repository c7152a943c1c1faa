//! Simulated NOR flash.

mod cells;
mod chip;
mod counters;
mod typed;
mod weak;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use nor_hal::{Geometry, GeometryError, asynch, blocking};

use crate::chips::{DrivenFlash, FlashCall};
use crate::injector::{Caller, Shortfall, awaited, returned};
use crate::{Device, Fault, Injection, SimError, Trouble, Violation};
use cells::Cells;
use chip::Chip;

pub use counters::Counters;
pub use typed::TypedFlash;

/// The sizes and rules of a [`SimFlash`].
///
/// The default is a W25Q-class part (1-byte words, 4 KiB sectors), held to one
/// write per word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlashConfig {
    geometry: Geometry,
    writes_per_word: Option<u8>,
    aligned_buffers: bool,
    erased_value: u8,
    tears_in_order: bool,
    half_erased_ok: bool,
}

impl FlashConfig {
    /// A device of `capacity` bytes.
    pub const fn new(capacity: u32) -> Self {
        Self {
            geometry: Geometry { read_size: 1, word_size: 1, erase_size: 4096, capacity },
            writes_per_word: Some(1),
            aligned_buffers: false,
            erased_value: nor_hal::for_stores::ERASED,
            tears_in_order: false,
            half_erased_ok: false,
        }
    }

    /// Sets the unit of reading.
    #[must_use]
    pub const fn with_read_size(mut self, bytes: u32) -> Self {
        self.geometry.read_size = bytes;
        self
    }

    /// Sets the unit of programming.
    #[must_use]
    pub const fn with_word_size(mut self, bytes: u32) -> Self {
        self.geometry.word_size = bytes;
        self
    }

    /// Sets the unit of erasing.
    #[must_use]
    pub const fn with_erase_size(mut self, bytes: u32) -> Self {
        self.geometry.erase_size = bytes;
        self
    }

    /// Sets how often a word may be programmed between erases; `None` is no limit.
    #[must_use]
    pub const fn with_writes_per_word(mut self, limit: Option<u8>) -> Self {
        self.writes_per_word = limit;
        self
    }

    /// Insists on 4-byte-aligned buffers, as some DMA drivers do.
    #[must_use]
    pub const fn with_aligned_buffers(mut self, required: bool) -> Self {
        self.aligned_buffers = required;
        self
    }

    /// Makes erased bytes read as `value`, to test that a store refuses such flash.
    #[must_use]
    pub const fn with_erased_value(mut self, value: u8) -> Self {
        self.erased_value = value;
        self
    }

    /// Makes torn programs and erases stop cleanly between two bytes, and lets a
    /// sector that reads blank count as erased. Real parts do not promise that, but it is
    /// what many stores assume, and what their own tests simulate.
    #[must_use]
    pub const fn with_tears_in_order(mut self, in_order: bool) -> Self {
        self.tears_in_order = in_order;
        self
    }

    /// Lets a sector be programmed although its last erase did not finish, so that a
    /// store is judged only by what it reads back. On a real part such cells may fade.
    #[must_use]
    pub const fn with_half_erased_allowed(mut self, allowed: bool) -> Self {
        self.half_erased_ok = allowed;
        self
    }

    /// The sizes.
    pub const fn geometry(&self) -> Geometry {
        self.geometry
    }
}

/// A saved [`SimFlash`].
#[derive(Clone)]
pub struct FlashSnapshot(Cells);

/// A handle to simulated flash, blocking and async. Clones share the device.
#[derive(Clone)]
pub struct SimFlash(Rc<RefCell<Chip>>, Option<Rc<DrivenFlash>>);

impl SimFlash {
    /// A fully erased device.
    ///
    /// # Errors
    /// If the sizes do not fit together.
    pub fn new(config: FlashConfig) -> Result<Self, GeometryError> {
        config.geometry.sectors(..)?;
        Ok(Self(Rc::new(RefCell::new(Chip::new(config))), None))
    }

    /// A copy of the content, as it reads in this power-up.
    pub fn image(&self) -> Vec<u8> {
        self.0.borrow().cells.bytes().to_vec()
    }

    /// Sets the content at `address`, outside every rule and counter. Words
    /// that are not blank count as written. Bytes past the end are ignored.
    pub fn load(&self, address: u32, bytes: &[u8]) {
        self.0.borrow_mut().cells.load(address as usize, bytes);
    }

    /// Inverts the bits of `mask` in the byte at `address`, if there is one.
    pub fn flip(&self, address: u32, mask: u8) {
        self.0.borrow_mut().cells.flip(address as usize, mask);
    }

    /// Wears out the sector that holds `address`: nothing sticks there again.
    pub fn wear_out(&self, address: u32) {
        self.0.borrow_mut().cells.wear_out(address as usize);
    }

    /// Kills the sector that holds `address`: every program and erase there fails with
    /// [`SimError::Driver`] and changes nothing.
    pub fn kill_sector(&self, address: u32) {
        self.0.borrow_mut().cells.kill(address as usize, Shortfall::NoBits);
    }

    /// Makes any access outside `range` a [`Violation::OutOfBounds`], to check that a store
    /// keeps to its partition. Bits then rot only inside it.
    ///
    /// # Errors
    /// If `range` is not whole sectors of the device.
    pub fn confine(&self, range: Range<u32>) -> Result<(), GeometryError> {
        let cells = &mut self.0.borrow_mut().cells;
        cells.allowed = cells.config().geometry.sectors(range)?;
        Ok(())
    }

    /// Whether the power is on.
    pub fn is_powered(&self) -> bool {
        self.0.borrow().injector.powered
    }

    /// The work done so far.
    pub fn counters(&self) -> Counters {
        self.0.borrow().counters
    }

    /// How often each sector has been erased.
    pub fn wear(&self) -> Vec<u32> {
        self.0.borrow().cells.wear()
    }

    /// A handle to the same device whose calls go through `driven`, or straight to it.
    pub(crate) fn routed(&self, driven: Option<DrivenFlash>) -> Self {
        Self(self.0.clone(), driven.map(Rc::new))
    }

    pub(crate) fn power_off(&self) {
        self.0.borrow_mut().injector.powered = false;
    }

    /// Makes the next call end in the power cut `fault`, torn as `seed` decides.
    pub(crate) fn force(&self, fault: Fault, seed: u64) {
        self.0.borrow_mut().injector.force(fault, seed);
    }

    /// Whether `test` holds for each byte in `range` and its index there, outside every counter.
    pub(crate) fn all(&self, range: Range<u32>, test: impl Fn(usize, u8) -> bool) -> bool {
        let chip = self.0.borrow();
        let bytes = chip.cells.bytes().get(range.start as usize..range.end as usize);
        bytes.is_some_and(|bytes| bytes.iter().enumerate().all(|(index, &byte)| test(index, byte)))
    }
}

impl Device for SimFlash {
    type Snapshot = FlashSnapshot;

    fn snapshot(&self) -> FlashSnapshot {
        FlashSnapshot(self.0.borrow().cells.clone())
    }

    fn restore(&self, snapshot: &FlashSnapshot) {
        if let Some(driven) = &self.1 {
            return driven.restore(snapshot);
        }
        self.0.borrow_mut().restore(&snapshot.0);
    }

    fn arm(&self, injection: Injection) {
        if let Some(driven) = &self.1 {
            return driven.chip.arm(injection);
        }
        self.0.borrow_mut().arm(injection);
    }

    fn disarm(&self) -> bool {
        if let Some(driven) = &self.1 {
            return driven.chip.disarm();
        }
        self.0.borrow_mut().injector.disarm()
    }

    fn power_cycle(&self, seed: u64) {
        if let Some(driven) = &self.1 {
            return driven.power_cycle(seed);
        }
        self.0.borrow_mut().power_cycle(seed);
    }

    fn violation(&self) -> Option<Violation> {
        self.0.borrow().injector.violation
    }

    fn mutations(&self) -> u64 {
        let counters = self.counters();
        counters.programs + counters.erases
    }

    fn limit_calls(&self, calls: u64) {
        if let Some(driven) = &self.1 {
            return driven.chip.limit_calls(calls);
        }
        self.0.borrow_mut().injector.calls_left = calls;
    }

    fn trouble(&self) -> Trouble {
        let mut trouble = self.0.borrow().injector.trouble();
        if self.1.is_some() {
            // A chip that has failure flags reports these writes as a dead sector does.
            trouble.rejected_writes += trouble.ignored_writes;
        }
        trouble
    }

    fn end_sag(&self) {
        self.0.borrow_mut().injector.end_sag();
    }
}

impl blocking::Flash for SimFlash {
    type Error = SimError;

    fn geometry(&self) -> Geometry {
        self.0.borrow().cells.config().geometry
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return driven.call(FlashCall::Read(address, bytes));
        }
        returned(self.0.borrow_mut().read(Caller::Blocking, address, bytes))
    }

    fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return driven.call(FlashCall::Write(address, bytes));
        }
        returned(self.0.borrow_mut().program(Caller::Blocking, address, bytes))
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return driven.call(FlashCall::Erase(from, to));
        }
        returned(self.0.borrow_mut().erase(Caller::Blocking, from, to))
    }
}

impl asynch::Flash for SimFlash {
    type Error = SimError;

    fn geometry(&self) -> Geometry {
        blocking::Flash::geometry(self)
    }

    async fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return Box::pin(driven.call_async(FlashCall::Read(address, bytes))).await;
        }
        let outcome = self.0.borrow_mut().read(Caller::Async, address, bytes);
        awaited(outcome).await
    }

    async fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return Box::pin(driven.call_async(FlashCall::Write(address, bytes))).await;
        }
        let outcome = self.0.borrow_mut().program(Caller::Async, address, bytes);
        awaited(outcome).await
    }

    async fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return Box::pin(driven.call_async(FlashCall::Erase(from, to))).await;
        }
        let outcome = self.0.borrow_mut().erase(Caller::Async, from, to);
        awaited(outcome).await
    }
}

// The configured limit on writes per word still holds, at run time.
impl blocking::MultiwriteFlash for SimFlash {}
impl asynch::MultiwriteFlash for SimFlash {}

//! Simulated EEPROM.

use std::cell::RefCell;
use std::rc::Rc;

use nor_hal::{ERASED, EepromGeometry, asynch, blocking};

use crate::chips::{DrivenEeprom, EepromCall};
use crate::injector::{Access, Caller, Injector, Interrupt, awaited, returned};
use crate::{Device, Fault, Injection, SimError, Violation, tear};

/// A saved [`SimEeprom`].
#[derive(Clone)]
pub struct EepromSnapshot {
    bytes: Vec<u8>,
    wear: Vec<u32>,
    worn: Vec<bool>,
}

struct Chip {
    geometry: EepromGeometry,
    cells: EepromSnapshot,
    injector: Injector,
    writes: u64,
}

/// A handle to simulated EEPROM, blocking and async. Clones share the device.
#[derive(Clone)]
pub struct SimEeprom(Rc<RefCell<Chip>>, Option<Rc<DrivenEeprom>>);

impl SimEeprom {
    /// A device full of `FF`, or `None` unless `capacity` is one or more whole pages.
    pub fn new(capacity: u32, page_size: u32) -> Option<Self> {
        if capacity == 0 || !capacity.is_multiple_of(page_size) {
            return None;
        }
        let pages = (capacity / page_size) as usize;
        let cells = EepromSnapshot {
            bytes: vec![ERASED; capacity as usize],
            wear: vec![0; pages],
            worn: vec![false; pages],
        };
        let chip = Chip {
            geometry: EepromGeometry { page_size, capacity },
            cells,
            injector: Injector::new(),
            writes: 0,
        };
        Some(Self(Rc::new(RefCell::new(chip)), None))
    }

    /// A copy of the content.
    pub fn image(&self) -> Vec<u8> {
        self.0.borrow().cells.bytes.clone()
    }

    /// Sets the content at `address`, outside every rule and counter. Bytes past the end are ignored.
    pub fn load(&self, address: u32, bytes: &[u8]) {
        let cells = &mut self.0.borrow_mut().cells;
        cells.bytes.iter_mut().skip(address as usize).zip(bytes).for_each(|(old, new)| *old = *new);
    }

    /// Inverts the bits of `mask` in the byte at `address`, if there is one.
    pub fn flip(&self, address: u32, mask: u8) {
        if let Some(byte) = self.0.borrow_mut().cells.bytes.get_mut(address as usize) {
            *byte ^= mask;
        }
    }

    /// Wears out the page that holds `address`: no write sticks there again.
    pub fn wear_out(&self, address: u32) {
        let chip = &mut *self.0.borrow_mut();
        if let Some(worn) = chip.cells.worn.get_mut((address / chip.geometry.page_size) as usize) {
            *worn = true;
        }
    }

    /// Whether the power is on.
    pub fn is_powered(&self) -> bool {
        self.0.borrow().injector.powered
    }

    /// How many write cycles each page has had.
    pub fn wear(&self) -> Vec<u32> {
        self.0.borrow().cells.wear.clone()
    }

    /// A handle to the same device whose calls go through `driven`, or straight to it.
    pub(crate) fn routed(&self, driven: Option<DrivenEeprom>) -> Self {
        Self(self.0.clone(), driven.map(Rc::new))
    }

    pub(crate) fn set_power(&self, on: bool) {
        self.0.borrow_mut().injector.powered = on;
    }

    /// Makes the next call end in the power cut `fault`, torn as `seed` decides.
    pub(crate) fn force(&self, fault: Fault, seed: u64) {
        self.0.borrow_mut().injector.force(fault, seed);
    }

    /// The byte at `address`, outside every counter.
    pub(crate) fn peek(&self, address: u32) -> u8 {
        self.0.borrow().cells.bytes.get(address as usize).copied().unwrap_or(ERASED)
    }
}

impl Chip {
    fn read(&mut self, caller: Caller, address: u32, bytes: &mut [u8]) -> Result<(), Interrupt> {
        let range = self.injector.admit(address, bytes.len(), self.geometry.capacity)?;
        bytes.copy_from_slice(&self.cells.bytes[range]);
        let fault = self.injector.strike(caller, Access::Read);
        self.injector.conclude(fault).inspect_err(|_| self.injector.spoil(bytes))
    }

    fn write(&mut self, caller: Caller, address: u32, bytes: &[u8]) -> Result<(), Interrupt> {
        let range = self.injector.admit(address, bytes.len(), self.geometry.capacity)?;
        let size = self.geometry.page_size as usize;
        let (index, within) = (range.start / size, range.start % size);
        if range.is_empty() {
            return Ok(());
        }
        if within + bytes.len() > size {
            return Err(self.injector.violate(Violation::CrossesPage { address }));
        }
        self.writes += 1;
        self.cells.wear[index] += 1;
        let fault = self.injector.strike(caller, Access::WritePage);
        self.cells.worn[index] |= fault == Some(Fault::WornSector);
        let page = &mut self.cells.bytes[index * size..][..size];
        let mut new = page.to_vec();
        new[within..within + bytes.len()].copy_from_slice(bytes);
        let rng = &mut self.injector.rng;
        if fault.is_some_and(|fault| !fault.is_silent()) {
            tear::half_write(page, &new, rng);
        } else if fault.is_some() || self.cells.worn[index] {
            // Some of the bits that should change, but never all of them.
            let wanted: Vec<u8> = page.iter().zip(&new).map(|(old, new)| old ^ new).collect();
            let changed = tear::proper_subset(&wanted, rng);
            page.iter_mut().zip(changed).for_each(|(byte, bits)| *byte ^= bits);
        } else {
            page.copy_from_slice(&new);
        }
        self.injector.conclude(fault)
    }
}

impl Device for SimEeprom {
    type Snapshot = EepromSnapshot;

    fn snapshot(&self) -> EepromSnapshot {
        self.0.borrow().cells.clone()
    }

    fn restore(&self, snapshot: &EepromSnapshot) {
        if let Some(driven) = &self.1 {
            return driven.restore(snapshot);
        }
        let chip = &mut *self.0.borrow_mut();
        chip.cells.clone_from(snapshot);
        chip.injector = Injector::new();
    }

    fn arm(&self, injection: Injection) {
        if let Some(driven) = &self.1 {
            return driven.chip.arm(injection);
        }
        let Chip { geometry, cells, injector, .. } = &mut *self.0.borrow_mut();
        injector.arm(injection);
        match injection.fault {
            Fault::BitRot => tear::rot(&mut cells.bytes, ERASED, &mut injector.rng),
            Fault::ForeignContent => {
                tear::estrange(&mut cells.bytes, geometry.page_size as usize, &mut injector.rng)
            }
            _ => {}
        }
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
        self.0.borrow_mut().injector.powered = true;
    }

    fn violation(&self) -> Option<Violation> {
        self.0.borrow().injector.violation
    }

    fn mutations(&self) -> u64 {
        self.0.borrow().writes
    }

    fn limit_calls(&self, calls: u64) {
        if let Some(driven) = &self.1 {
            return driven.chip.limit_calls(calls);
        }
        self.0.borrow_mut().injector.calls_left = calls;
    }
}

impl blocking::Eeprom for SimEeprom {
    type Error = SimError;

    fn geometry(&self) -> EepromGeometry {
        self.0.borrow().geometry
    }

    fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return driven.call(EepromCall::Read(address, bytes));
        }
        returned(self.0.borrow_mut().read(Caller::Blocking, address, bytes))
    }

    fn write_page(&mut self, address: u32, bytes: &[u8]) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return driven.call(EepromCall::Write(address, bytes));
        }
        returned(self.0.borrow_mut().write(Caller::Blocking, address, bytes))
    }
}

impl asynch::Eeprom for SimEeprom {
    type Error = SimError;

    fn geometry(&self) -> EepromGeometry {
        self.0.borrow().geometry
    }

    async fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return Box::pin(driven.call_async(EepromCall::Read(address, bytes))).await;
        }
        let outcome = self.0.borrow_mut().read(Caller::Async, address, bytes);
        awaited(outcome).await
    }

    async fn write_page(&mut self, address: u32, bytes: &[u8]) -> Result<(), SimError> {
        if let Some(driven) = &self.1 {
            return Box::pin(driven.call_async(EepromCall::Write(address, bytes))).await;
        }
        let outcome = self.0.borrow_mut().write(Caller::Async, address, bytes);
        awaited(outcome).await
    }
}

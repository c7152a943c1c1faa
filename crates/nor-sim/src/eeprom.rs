//! Simulated EEPROM.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use nor_hal::for_stores::ERASED;
use nor_hal::{EepromGeometry, Geometry, GeometryError, asynch, blocking};

use crate::chips::{DrivenEeprom, EepromCall};
use crate::injector::{
    Access, Caller, Injector, Interrupt, Shortfall, WriteOutcome, awaited, returned,
};
use crate::{Device, Fault, Injection, Rng, SimError, Trouble, Violation, tear};

/// A saved [`SimEeprom`].
#[derive(Clone)]
pub struct EepromSnapshot {
    bytes: Vec<u8>,
    wear: Vec<u32>,
    worn: Vec<bool>,
    dead: Vec<Option<Shortfall>>,
    /// For each weak page, what it held and what each torn write since then meant it to hold.
    weak: BTreeMap<usize, Vec<Vec<u8>>>,
    /// The addresses that the code under test may use.
    allowed: Range<u32>,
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
            dead: vec![None; pages],
            weak: BTreeMap::new(),
            allowed: 0..capacity,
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
        let Chip { geometry, cells, .. } = &mut *self.0.borrow_mut();
        let (start, size) = (address as usize, geometry.page_size as usize);
        cells.bytes.iter_mut().skip(start).zip(bytes).for_each(|(old, new)| *old = *new);
        cells
            .weak
            .retain(|index, _| (index + 1) * size <= start || start + bytes.len() <= index * size);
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

    /// Whether [`Fault::WeakPage`] has left the page that holds `address` weak.
    pub fn is_weak(&self, address: u32) -> bool {
        let chip = self.0.borrow();
        chip.cells.weak.contains_key(&((address / chip.geometry.page_size) as usize))
    }

    /// Makes any access outside `range` a [`Violation::OutOfBounds`], to check that a store
    /// keeps to its partition. Bits then rot only inside it.
    ///
    /// # Errors
    /// If `range` is not whole pages of the device.
    pub fn confine(&self, range: Range<u32>) -> Result<(), GeometryError> {
        let chip = &mut *self.0.borrow_mut();
        let EepromGeometry { page_size: erase_size, capacity } = chip.geometry;
        let geometry = Geometry { read_size: 1, word_size: 1, erase_size, capacity };
        chip.cells.allowed = geometry.sectors(range)?;
        Ok(())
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

    pub(crate) fn power_off(&self) {
        self.0.borrow_mut().injector.powered = false;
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
    /// Decides how each weak page reads until the next power-up.
    fn draw_weak_pages(&mut self, rng: &mut Rng) {
        let size = self.geometry.page_size as usize;
        for (index, versions) in &self.cells.weak {
            let page = &mut self.cells.bytes[index * size..][..size];
            page.copy_from_slice(&versions[rng.below(versions.len())]);
            // A whole version is what misleads a store, so most draws give one.
            if rng.one_in(3) {
                tear::tear_eeprom_page(page, &versions[rng.below(versions.len())], rng);
            }
        }
    }

    fn read(&mut self, caller: Caller, address: u32, bytes: &mut [u8]) -> Result<(), Interrupt> {
        let range = self.injector.admit(address, bytes.len(), self.cells.allowed.clone())?;
        bytes.copy_from_slice(&self.cells.bytes[range.clone()]);
        let fault = self.injector.strike_read(caller, &range);
        fault.map_or(Ok(()), |fault| self.injector.conclude_read(fault, bytes))
    }

    fn write(&mut self, caller: Caller, address: u32, bytes: &[u8]) -> Result<(), Interrupt> {
        let range = self.injector.admit(address, bytes.len(), self.cells.allowed.clone())?;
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
        if fault == Some(Fault::DeadSector) {
            self.cells.dead[index] = Some(Shortfall::draw(&mut self.injector.rng));
        }
        let is_worn = self.cells.worn[index] || fault == Some(Fault::SilentFailure);
        let shortfall = self.injector.sag(fault).or(self.cells.dead[index]);
        let shortfall = shortfall.or(is_worn.then_some(Shortfall::SomeBits));
        let page = &mut self.cells.bytes[index * size..][..size];
        let (old, mut new) = (page.to_vec(), page.to_vec());
        new[within..within + bytes.len()].copy_from_slice(bytes);
        let rng = &mut self.injector.rng;
        match shortfall {
            _ if fault.is_some_and(|fault| !fault.is_silent() && fault != Fault::DeadSector) => {
                tear::tear_eeprom_page(page, &new, rng);
            }
            Some(Shortfall::SomeBits) => {
                let wanted: Vec<u8> = old.iter().zip(&new).map(|(old, new)| old ^ new).collect();
                let changed = tear::proper_subset(&wanted, rng);
                page.iter_mut().zip(changed).for_each(|(byte, bits)| *byte ^= bits);
            }
            Some(Shortfall::NoBits) => {}
            None => page.copy_from_slice(&new),
        }
        let changed = *page != *old;
        if fault == Some(Fault::WeakPage) {
            self.cells.weak.entry(index).or_insert_with(|| vec![old]).push(new);
        } else if *page == *new || changed && shortfall.is_none() {
            // A write that falls short leaves the page weak, unless the page reads as it should.
            // No read-back could show that failure.
            self.cells.weak.remove(&index);
        }
        let outcome = WriteOutcome {
            changed,
            fell_short: shortfall.is_some(),
            is_dead: self.cells.dead[index].is_some(),
        };
        self.injector.conclude_write(fault, range, outcome)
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
        let allowed = cells.allowed.start as usize..cells.allowed.end as usize;
        match injection.fault {
            Fault::BitRot => tear::rot(&mut cells.bytes[allowed], ERASED, &mut injector.rng),
            Fault::AimedRot => {
                let address = injector.aimed_rot_address(allowed, geometry.page_size as usize);
                cells.bytes[address] ^= 1 << injector.rng.below(8);
            }
            Fault::ForeignContent => {
                tear::make_foreign(&mut cells.bytes, geometry.page_size as usize, &mut injector.rng)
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
        let chip = &mut *self.0.borrow_mut();
        chip.injector.powered = true;
        chip.draw_weak_pages(&mut Rng::new(seed));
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

    fn trouble(&self) -> Trouble {
        self.0.borrow().injector.trouble()
    }

    fn end_sag(&self) {
        self.0.borrow_mut().injector.end_sag();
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

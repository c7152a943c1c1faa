//! The two kinds of device that shadow runs on.

use std::fmt::Debug;
use std::ops::Range;

use nor_hal::{asynch, blocking};
use nor_sim::{Device, Fault, FlashConfig, SimEeprom, SimError, SimFlash};
use shadow::OnEeprom;

/// A simulated device, and how each flavor of the store takes it.
pub trait Chip: Debug {
    type Device: Device;
    type Blocking: shadow::blocking::Medium<Error = SimError>;
    type Async: shadow::asynch::Medium<Error = SimError>;

    /// A blank device that refuses any access outside `partition`.
    fn device(&self, partition: Range<u32>) -> Self::Device;
    fn faults(&self) -> Vec<Fault>;
    /// The size of a word, or of an EEPROM's page.
    fn word_size(&self) -> u32;
    fn blocking(device: Self::Device) -> Self::Blocking;
    fn asynch(device: Self::Device) -> Self::Async;
    fn image(device: &Self::Device) -> Vec<u8>;
    fn load(device: &Self::Device, image: &[u8]);
    /// How many erases the sectors in `range` have had, or write cycles on an EEPROM.
    fn wear(&self, device: &Self::Device, range: Range<u32>) -> u32;
}

fn total(wear: &[u32], unit: u32, range: Range<u32>) -> u32 {
    wear[(range.start / unit) as usize..(range.end / unit) as usize].iter().sum()
}

impl Chip for FlashConfig {
    type Device = SimFlash;
    type Blocking = blocking::Ecc<SimFlash>;
    type Async = asynch::Ecc<SimFlash>;

    fn device(&self, partition: Range<u32>) -> SimFlash {
        let flash = SimFlash::new(*self).expect("the matrix holds valid geometries");
        flash.confine(partition).expect("a partition is whole sectors");
        flash
    }

    fn faults(&self) -> Vec<Fault> {
        crate::fuzz::flash_faults(self)
    }

    fn word_size(&self) -> u32 {
        self.geometry().word_size
    }

    fn blocking(flash: SimFlash) -> Self::Blocking {
        blocking::Ecc::new(flash, SimError::is_ecc)
    }

    fn asynch(flash: SimFlash) -> Self::Async {
        asynch::Ecc::new(flash, SimError::is_ecc)
    }

    fn image(flash: &SimFlash) -> Vec<u8> {
        flash.image()
    }

    fn load(flash: &SimFlash, image: &[u8]) {
        flash.load(0, image);
    }

    fn wear(&self, flash: &SimFlash, range: Range<u32>) -> u32 {
        total(&flash.wear(), self.geometry().erase_size, range)
    }
}

#[derive(Debug)]
pub struct Eeprom {
    pub capacity: u32,
    pub page: u32,
}

impl Chip for Eeprom {
    type Device = SimEeprom;
    type Blocking = OnEeprom<SimEeprom>;
    type Async = OnEeprom<SimEeprom>;

    fn device(&self, partition: Range<u32>) -> SimEeprom {
        let eeprom =
            SimEeprom::new(self.capacity, self.page).expect("the matrix holds whole pages");
        eeprom.confine(partition).expect("a partition is whole pages");
        eeprom
    }

    fn faults(&self) -> Vec<Fault> {
        crate::fuzz::eeprom_faults()
    }

    fn word_size(&self) -> u32 {
        self.page
    }

    fn blocking(eeprom: SimEeprom) -> Self::Blocking {
        OnEeprom(eeprom)
    }

    fn asynch(eeprom: SimEeprom) -> Self::Async {
        OnEeprom(eeprom)
    }

    fn image(eeprom: &SimEeprom) -> Vec<u8> {
        eeprom.image()
    }

    fn load(eeprom: &SimEeprom, image: &[u8]) {
        eeprom.load(0, image);
    }

    fn wear(&self, eeprom: &SimEeprom, range: Range<u32>) -> u32 {
        total(&eeprom.wear(), self.page, range)
    }
}

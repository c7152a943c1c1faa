//! The two kinds of device that shadow runs on.

use std::fmt::Debug;

use nor_hal::{asynch, blocking};
use nor_sim::{Device, Fault, FlashConfig, SimEeprom, SimError, SimFlash};
use shadow::OnEeprom;

/// A simulated device, and how each flavor of the store takes it.
pub trait Chip: Debug {
    type Device: Device;
    type Blocking: shadow::blocking::Medium<Error = SimError>;
    type Async: shadow::asynch::Medium<Error = SimError>;

    fn device(&self) -> Self::Device;
    fn faults(&self) -> Vec<Fault>;
    fn blocking(device: Self::Device) -> Self::Blocking;
    fn asynch(device: Self::Device) -> Self::Async;
}

impl Chip for FlashConfig {
    type Device = SimFlash;
    type Blocking = blocking::Ecc<SimFlash>;
    type Async = asynch::Ecc<SimFlash>;

    fn device(&self) -> SimFlash {
        SimFlash::new(*self).expect("the matrix holds valid geometries")
    }

    fn faults(&self) -> Vec<Fault> {
        crate::fuzz::flash_faults(self)
    }

    fn blocking(flash: SimFlash) -> Self::Blocking {
        blocking::Ecc::new(flash, SimError::is_ecc)
    }

    fn asynch(flash: SimFlash) -> Self::Async {
        asynch::Ecc::new(flash, SimError::is_ecc)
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

    fn device(&self) -> SimEeprom {
        SimEeprom::new(self.capacity, self.page).expect("the matrix holds whole pages")
    }

    fn faults(&self) -> Vec<Fault> {
        crate::fuzz::eeprom_faults()
    }

    fn blocking(eeprom: SimEeprom) -> Self::Blocking {
        OnEeprom(eeprom)
    }

    fn asynch(eeprom: SimEeprom) -> Self::Async {
        OnEeprom(eeprom)
    }
}

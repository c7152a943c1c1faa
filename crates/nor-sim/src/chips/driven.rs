//! Routes the calls of a simulated device's handle through a real driver and a chip model.

use std::cell::RefCell;

use embedded_storage::nor_flash as sync_traits;
use embedded_storage_async::nor_flash as async_traits;
use nor_hal::spi_nor::Config;
use nor_hal::{asynch, blocking, eeprom24, spi_nor};

use super::{Eeprom24Chip, I2cError, SimDelay, SpiNorChip};
use crate::{Device, EepromSnapshot, FlashSnapshot, SimError};

pub(crate) enum FlashCall<'a> {
    Read(u32, &'a mut [u8]),
    Write(u32, &'a [u8]),
    Erase(u32, u32),
}

pub(crate) enum EepromCall<'a> {
    Read(u32, &'a mut [u8]),
    Write(u32, &'a [u8]),
}

/// The driver that the simulated MCU is running, if any.
enum Driver<B, A> {
    Off,
    Blocking(B),
    Async(A),
}

/// The driver of `$variant` in `$stored`, started first if need be.
macro_rules! started {
    ($stored:ident, $variant:ident, $start:expr) => {
        loop {
            match &mut *$stored {
                Driver::$variant(driver) => break driver,
                other => *other = Driver::$variant($start),
            }
        }
    };
}

macro_rules! reboots {
    ($snapshot:ty) => {
        pub fn restore(&self, snapshot: &$snapshot) {
            self.driver.replace(Driver::Off);
            self.chip.restore(snapshot);
        }

        pub fn power_cycle(&self, seed: u64) {
            self.driver.replace(Driver::Off);
            self.chip.power_cycle(seed);
        }
    };
}

type FlashDriver =
    Driver<blocking::SpiNor<SpiNorChip, SimDelay>, asynch::SpiNor<SpiNorChip, SimDelay>>;

pub(crate) struct DrivenFlash {
    pub chip: SpiNorChip,
    base: u32,
    config: Config,
    sleepy: bool,
    driver: RefCell<FlashDriver>,
}

fn flash_error(error: spi_nor::Error<SimError>) -> SimError {
    match error {
        spi_nor::Error::Bus(error) => error,
        _ => SimError::Driver,
    }
}

macro_rules! flash_call {
    ($name:ident, $variant:ident, $hal:ident, $traits:ident $(, $async:tt, $await:tt)?) => {
        #[allow(clippy::await_holding_refcell_ref, reason = "a model serves one call at a time")]
        pub $($async)? fn $name(&self, call: FlashCall<'_>) -> Result<(), SimError> {
            use $traits::{NorFlash, ReadNorFlash};
            let mut stored = self.driver.borrow_mut();
            let start = || $hal::SpiNor::new(self.chip.clone(), self.chip.delay(), self.config);
            let driver = started!(stored, $variant, start()$(.$await)?.map_err(flash_error)?);
            let at = |address: u32| self.base.saturating_add(address);
            let sleep = self.sleepy && !matches!(call, FlashCall::Read(..));
            match call {
                FlashCall::Read(address, bytes) => driver.read(at(address), bytes)$(.$await)?,
                FlashCall::Write(address, bytes) => driver.write(at(address), bytes)$(.$await)?,
                FlashCall::Erase(from, to) => driver.erase(at(from), at(to))$(.$await)?,
            }
            .map_err(flash_error)?;
            if sleep { driver.power_down()$(.$await)?.map_err(flash_error) } else { Ok(()) }
        }
    };
}

impl DrivenFlash {
    pub fn new(chip: SpiNorChip, base: u32, config: Config, sleepy: bool) -> Self {
        Self { chip, base, config, sleepy, driver: RefCell::new(Driver::Off) }
    }

    reboots!(FlashSnapshot);
    flash_call!(call, Blocking, blocking, sync_traits);
    flash_call!(call_async, Async, asynch, async_traits, async, await);
}

type EepromDriver =
    Driver<blocking::Eeprom24<Eeprom24Chip, SimDelay>, asynch::Eeprom24<Eeprom24Chip, SimDelay>>;

pub(crate) struct DrivenEeprom {
    pub chip: Eeprom24Chip,
    base: u32,
    part: eeprom24::Part,
    bus_address: u8,
    driver: RefCell<EepromDriver>,
}

fn eeprom_error(error: eeprom24::Error<I2cError>) -> SimError {
    match error {
        eeprom24::Error::Bus(I2cError::Sim(error)) => error,
        _ => SimError::Driver,
    }
}

macro_rules! eeprom_call {
    ($name:ident, $variant:ident, $hal:ident $(, $async:tt, $await:tt)?) => {
        #[allow(clippy::await_holding_refcell_ref, reason = "a model serves one call at a time")]
        pub $($async)? fn $name(&self, call: EepromCall<'_>) -> Result<(), SimError> {
            use $hal::{Eeprom, Eeprom24};
            let Self { chip, base, part, bus_address, driver } = self;
            let mut stored = driver.borrow_mut();
            let start = || Eeprom24::new(chip.clone(), chip.delay(), *part, *bus_address);
            let driver = started!(stored, $variant, start()$(.$await)?.map_err(eeprom_error)?);
            match call {
                EepromCall::Read(address, bytes) => {
                    driver.read_bytes(base.saturating_add(address), bytes)$(.$await)?
                }
                EepromCall::Write(address, bytes) => {
                    driver.write_page(base.saturating_add(address), bytes)$(.$await)?
                }
            }
            .map_err(eeprom_error)
        }
    };
}

impl DrivenEeprom {
    pub fn new(chip: Eeprom24Chip, base: u32, part: eeprom24::Part, bus_address: u8) -> Self {
        Self { chip, base, part, bus_address, driver: RefCell::new(Driver::Off) }
    }

    reboots!(EepromSnapshot);
    eeprom_call!(call, Blocking, blocking);
    eeprom_call!(call_async, Async, asynch, async, await);
}

//! Chips that speak their bus protocol, over simulated cells.
//!
//! They share no table or opcode with the drivers, so that each checks the other.

#[macro_use]
mod bus;
mod driven;
mod i2c;
mod on_chip;
mod spi;

pub use bus::SimDelay;
pub(crate) use driven::{DrivenEeprom, DrivenFlash, EepromCall, FlashCall};
pub use i2c::{Eeprom24Chip, I2cError, WriteProtect};
pub use on_chip::{Drivable, OnChip};
pub use spi::{SpiModel, SpiNorChip};

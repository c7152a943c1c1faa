//! Everything that touches a device. `blocking` and `asynch` each compile this folder, and
//! supply `flavor`, the traits, the chip's mutex and `yield_now`.

#[macro_use]
mod flash;

mod compare;
mod confirm;
mod ecc;
mod eeprom;
mod eeprom24;
mod inverted;
mod one_of;
mod partition;
mod poll_timeout;
mod programmer;
mod region;
mod spi_nor;
mod watchdog;

use super::{ChipMutex, DefaultMutex, flavor, hal, storage, traits, yield_now};

pub use ecc::Ecc;
pub use eeprom::Eeprom;
pub use eeprom24::Eeprom24;
pub use flash::{Flash, MultiwriteFlash};
pub use inverted::Inverted;
pub use partition::{Partition, SharedFlash};
pub use spi_nor::SpiNor;
pub use watchdog::FeedWatchdog;

pub mod for_stores {
    pub use super::compare::{compare, contents};
    pub use super::confirm::{ReadAt, confirm};
    pub use super::programmer::Programmer;
    pub use super::region::Region;
}

//! Everything that touches a device. `blocking` and `asynch` each compile this
//! folder, and supply `flavor`, the traits, `Lock` and `yield_now`.

#[macro_use]
mod flash;

mod confirm;
mod ecc;
mod eeprom;
mod eeprom24;
mod partition;
mod patience;
mod programmer;
mod region;
mod spi_nor;
mod watchdog;

use super::{Lock, flavor, hal, storage, traits, yield_now};

pub use confirm::{ReadAt, confirm};
pub use ecc::Ecc;
pub use eeprom::Eeprom;
pub use eeprom24::Eeprom24;
pub use flash::{Flash, MultiwriteFlash};
pub use partition::{Partition, SharedFlash};
pub use programmer::Programmer;
pub use region::Region;
pub use spi_nor::SpiNor;
pub use watchdog::FeedWatchdog;

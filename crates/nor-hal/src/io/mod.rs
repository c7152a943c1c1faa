//! Everything that touches a device. `blocking` and `asynch` each compile this
//! folder, and supply `flavor`, `traits` and `Lock`.

mod ecc;
mod eeprom;
mod flash;
mod partition;
mod programmer;
mod region;

use super::{Lock, flavor, traits};

pub use ecc::Ecc;
pub use eeprom::Eeprom;
pub use flash::{Flash, MultiwriteFlash};
pub use partition::{Partition, SharedFlash};
pub use programmer::Programmer;
pub use region::Region;

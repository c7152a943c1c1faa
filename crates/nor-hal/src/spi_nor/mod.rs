//! What the SPI NOR driver, [`SpiNor`](crate::blocking::SpiNor), takes and reports.
//!
//! ```
//! use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
//! use nor_hal::blocking::SpiNor;
//! use nor_hal::spi_nor::Config;
//! # let cells = nor_sim::SimFlash::new(nor_sim::FlashConfig::new(64 * 1024))?;
//! # let spi = nor_sim::SpiNorChip::new(nor_sim::SpiModel::At25df321a, cells).unwrap();
//! # let delay = spi.delay();
//!
//! let mut flash = SpiNor::new(spi, delay, Config::new())?;
//! assert_eq!(flash.capacity(), 4 << 20);
//! flash.erase(0, 4096)?;
//! flash.write(250, b"across a page edge")?;
//! flash.power_down()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod config;
mod error;
pub(crate) mod opcode;
mod part;
pub(crate) mod quirks;
pub(crate) mod sfdp;
pub(crate) mod table;

pub use config::Config;
pub use error::Error;
pub use part::{Addressing, Family, JedecId, Part};
pub(crate) use part::{Erase, THREE_BYTE_LIMIT};

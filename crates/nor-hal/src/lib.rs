//! What the norkit stores share: partitions, aligned and verified I/O, the ECC and watchdog
//! adapters, and checksums. And the ways to a chip: drivers for [SPI NOR](spi_nor) and
//! [24Cxx EEPROM](eeprom24) on `embedded-hal` 1.0, and Linux's devices with the feature `mtd`.
//!
//! [`blocking`] and `asynch` hold the same items, compiled from one source.
//!
//! ```
//! use nor_hal::blocking::{Region, SharedFlash};
//! # let chip = nor_sim::TypedFlash::<1, 1, 4096>::blank(64 * 1024)?;
//!
//! // Two users of one chip, neither able to touch the other's sectors.
//! let chip = SharedFlash::new(chip);
//! let mut settings = Region::new(chip.partition(0..8192)?, ..)?;
//! let _journal = chip.partition(8192..65536)?;
//!
//! settings.erase(0..4096)?;
//! settings.write(0, b"any length, read back")?;
//! let mut word = [0; 6];
//! settings.read(4, &mut word)?;
//! assert_eq!(&word, b"length");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![no_std]
#![allow(clippy::duplicate_mod, reason = "`io` is compiled once per flavor")]

#[cfg(all(feature = "mtd", any(unix, windows)))]
extern crate std;

mod aligned;
mod checksum;
mod error;
mod geometry;
mod policy;
mod sector_errors;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;
pub mod eeprom24;
#[cfg(all(feature = "mtd", any(unix, windows)))]
pub mod mtd;
pub mod spi_nor;

pub use aligned::{Aligned, ERASED, is_erased};
pub use checksum::{Crc16, Crc32c};
pub use error::{IoError, PartitionError, stuck};
pub use geometry::{EepromGeometry, Geometry, GeometryError, MAX_WORD};
pub use policy::WritePolicy;

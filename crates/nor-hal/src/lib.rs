//! Connects a norkit store to a chip.
//!
//! | To | Use |
//! |---|---|
//! | Drive an SPI NOR flash | [`SpiNor`](blocking::SpiNor), with the settings in [`spi_nor`] |
//! | Drive a 24Cxx EEPROM | [`Eeprom24`](blocking::Eeprom24), with the parts in [`eeprom24`] |
//! | Use `/dev/mtdN` on Linux | The module `mtd`, with the feature of that name |
//! | Put several stores on one chip | [`SharedFlash`](blocking::SharedFlash) |
//! | Use flash whose driver returns ECC errors | [`Ecc`](blocking::Ecc). An STM32 needs the crate `nor-stm32` instead |
//! | Use flash that erases to `00`, such as an STM32L0's | [`Inverted`](blocking::Inverted) |
//! | Use an async driver whose futures must not be dropped | `asynch::CancelSafe` |
//! | Feed a watchdog during a long call | [`FeedWatchdog`](blocking::FeedWatchdog) |
//! | Use one copy of a store's code for two chips | [`OneOf`] |
//!
//! [`blocking`] and `asynch` hold the same items, compiled from one source, but for those that
//! deal with cancellation. What only the stores
//! themselves need is in [`for_stores`].
//!
//! ```
//! use embedded_storage::nor_flash::ReadNorFlash;
//! use nor_hal::blocking::SharedFlash;
//! # let chip = nor_sim::TypedFlash::<1, 1, 4096>::blank(64 * 1024)?;
//!
//! // Give each partition to a store. Neither can touch the other's sectors.
//! let chip = SharedFlash::new(chip);
//! let settings = chip.partition(0..8192)?;
//! let journal = chip.partition(8192..)?;
//! assert_eq!((settings.capacity(), journal.capacity()), (8192, 57344));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![no_std]
#![allow(clippy::duplicate_mod, reason = "`io` is compiled once per flavor")]

#[cfg(all(feature = "mtd", any(unix, windows)))]
extern crate std;

mod error;
mod geometry;
mod one_of;
mod policy;
mod try_lock;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;
pub mod eeprom24;
pub mod for_stores;
#[cfg(all(feature = "mtd", any(unix, windows)))]
pub mod mtd;
pub mod spi_nor;

pub use error::{AdapterError, PartitionError};
pub use geometry::{EepromGeometry, Geometry, GeometryError};
pub use one_of::OneOf;
pub use policy::WritePolicy;

#[doc(hidden)]
pub use for_stores::{Aligned, Crc16, Crc32c, ERASED, IoError, MAX_WORD, is_erased, stuck};

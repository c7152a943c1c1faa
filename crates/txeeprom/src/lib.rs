//! Transactions and bit correction for page-written EEPROM, safe against power loss.
//!
//! ```
//! use txeeprom::{Config, FormatVersion, blocking::TxEeprom};
//! # let eeprom = nor_sim::SimEeprom::new(16 * 1024, 32).unwrap();
//!
//! const CONFIG: Config = Config::new().with_format_version(FormatVersion::V2);
//! const MEMORY: usize = CONFIG.memory(32);
//! let mut store = TxEeprom::mount_or_format(eeprom, .., CONFIG, [0; MEMORY])?;
//! let mut page = [0; 32];
//!
//! let mut transaction = store.begin()?;
//! transaction.write(7, &[0x42; 32])?;
//! transaction.write_at(1000, b"any bytes")?;
//! transaction.read(7, &mut page)?;
//! assert_eq!(page, [0xFF; 32]); // The old value, until the commit.
//! transaction.commit()?;
//!
//! // After a reboot:
//! let (eeprom, memory) = store.release();
//! let mut store = TxEeprom::mount_or_format(eeprom, .., CONFIG, memory)?;
//! store.cleanup()?;
//! store.read(7, &mut page)?;
//! assert_eq!(page, [0x42; 32]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A *page* here is always an EEPROM page: the bytes that one write cycle rewrites. Your data is
//! in the *main array* of pages, and their CRCs are in separate *check pages*. A transaction first
//! writes to *buffers*, which are copied to the main array once it has committed.
//! [`FormatVersion::V2`] puts that copy off, which levels the wear and lets buffers stand in for
//! worn pages. `Config::new()` alone makes version 1, and `mount` opens both.
//!
//! # The promise
//! After a power cut, a bus error, a dropped future, a supply sag, a worn or dead page, or one
//! read that returns wrong bytes, at any point:
//! - Every commit that returned `Ok` is there.
//! - The transaction in flight is wholly there or wholly absent, even before `cleanup`.
//! - A read gives the right bytes or an error.
//!
//! One flipped bit in each data page is corrected and reported. [`Integrity::Corrected`]
//! states the limit for heavier damage. One flipped bit anywhere, before or after a power cut,
//! costs at most the transaction in flight.
//!
//! `blocking::TxEeprom` and `asynch::TxEeprom` are compiled from one source.
#![no_std]
#![forbid(unsafe_code)]
#![allow(clippy::duplicate_mod, reason = "`store` is compiled once per flavor")]

mod config;
mod error;
mod layout;
mod report;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;

pub use config::{Config, ConfigError, Correction, FormatVersion};
pub use error::Error;
pub use layout::{PROBE_LEN, Probe, probe};
pub use nor_hal::{EepromGeometry, GeometryError};
pub use report::{Condition, Damage, Health, Integrity, Stats};

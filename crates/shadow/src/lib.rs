//! One payload, such as a device's settings, on NOR flash or EEPROM, replaced atomically.
//!
//! ```
//! use shadow::{Config, blocking::Shadow};
//! # let mut flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(8192)?;
//!
//! // Versions of up to 100 bytes, with one erase for every 38 saves.
//! const CONFIG: Config = Config::new().with_slots(100);
//! let mut settings = Shadow::mount_or_format(&mut flash, .., CONFIG)?;
//! settings.store(b"volume=7")?;
//!
//! // After a reboot:
//! let mut settings = Shadow::mount(&mut flash, .., CONFIG)?;
//! assert_eq!(settings.load(&mut [0; 100])?, Some(&b"volume=7"[..]));
//! assert!(!settings.fell_back());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The promise
//! After a power cut, a bus error or a dropped future, at any point:
//! - The store holds the last save that returned `Ok`, or a later one that was interrupted.
//! - A read gives one whole version or an error.
//! - If the newest version has rotted, the one before it is read, and
//!   [`fell_back`](blocking::Shadow::fell_back) says so. If there is no other version,
//!   one flipped bit is corrected.
//!
//! To survive faint tears as well, see [`set_write_policy`](blocking::Shadow::set_write_policy).
//!
//! For EEPROM, wrap the driver in [`OnEeprom`]. `blocking::Shadow` and
//! `asynch::Shadow` are compiled from one source. The `postcard` feature adds
//! typed values.
//!
//! # Terms
//! Each save makes a *version* of the payload. A store has two blocks: the *current* block holds
//! the current version, and the other is the *spare*. A save either *appends* its version to the
//! current block, or *swaps*: it erases the spare, writes there, and makes that block current.
#![no_std]
#![forbid(unsafe_code)]
#![allow(clippy::duplicate_mod, reason = "`store` is compiled once per flavor")]

mod config;
mod error;
mod layout;
mod repair;
mod report;
mod state;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;

pub use config::{Config, ConfigError, Mode};
pub use error::Error;
pub use layout::{PROBE_LEN, Probe, probe};
pub use nor_hal::{Geometry, GeometryError, WritePolicy};
pub use report::{Health, Stats};
pub use state::State;

/// Puts a store on a `nor_hal` `Eeprom` with pages of 8 to 256 bytes. To keep the
/// driver when `mount` fails, pass `OnEeprom(&mut eeprom)`.
///
/// ```
/// use shadow::{Config, OnEeprom, blocking::Shadow};
/// # let eeprom = nor_sim::SimEeprom::new(4096, 32).unwrap();
/// let mut settings = Shadow::mount_or_format(OnEeprom(eeprom), 0..512, Config::new())?;
/// settings.store(b"volume=7")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct OnEeprom<E>(pub E);

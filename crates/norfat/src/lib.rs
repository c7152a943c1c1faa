//! A wear-levelled flat file system for NOR flash, safe against power loss.
//!
//! ```
//! use norfat::{Config, blocking::NorFat};
//! # let flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(256 * 1024)?;
//!
//! const CONFIG: Config = Config::new();
//! let mut memory = [0; CONFIG.memory(256 * 1024, 4096, 32)];
//! let fs = NorFat::mount_or_format(flash, .., CONFIG, &mut memory)?;
//! fs.write("net/ssid", b"warehouse")?;
//!
//! let mut log = fs.append("events")?;
//! log.write_all(b"door opened\n")?;
//! log.close()?;
//!
//! // After a reboot:
//! let (flash, memory) = fs.release();
//! let fs = NorFat::mount_or_format(flash, .., CONFIG, memory)?;
//! assert_eq!(fs.read("net/ssid", &mut [0; 64])?, b"warehouse");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The promise
//! After a power cut, a bus error or a dropped future, at any point:
//! - Every `write`, `sync`, `close`, `truncate`, `rename`, `remove` and `commit` that returned `Ok`
//!   holds.
//! - The call that was interrupted is wholly there or wholly absent, and every boot agrees on
//!   which.
//! - A read gives the right bytes or an error.
//! - The volume mounts, takes writes, and has lost no space.
//!
//! One bad read, a sagging supply or a worn block costs no data, and a flipped bit costs at
//! most the file that holds it. A cut so early in a write that it changes no bit firmly is
//! covered only under [`WritePolicy::EraseFirst`]. After such a cut, or a cut followed by a flipped
//! bit, a reboot may show either outcome of that write. Once a later write has returned `Ok`, the
//! outcome never changes.
//!
//! `blocking::NorFat` and `asynch::NorFat` are compiled from one source.
#![no_std]
#![forbid(unsafe_code)]
#![allow(clippy::duplicate_mod, reason = "`store` is compiled once per flavor")]

mod chain;
mod config;
mod draft;
mod error;
mod index;
mod layout;
mod map;
mod metadata;
mod pace;
mod report;
mod seek;
mod shared;
mod state;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;

pub use config::Config;
pub use embedded_io::SeekFrom;
pub use error::Error;
pub use layout::{ConfigError, MAX_NAME, PROBE_LEN, Probe, probe};
pub use metadata::{Metadata, Timestamp};
pub use nor_hal::{Geometry, GeometryError, WritePolicy};
pub use report::{Damage, Entry, Health, Stats};

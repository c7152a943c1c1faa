//! Settings by key, on two or more sectors of NOR flash, safe against power cuts.
//!
//! ```
//! use norkv::{IndexEntry, Transaction, blocking::Kv};
//! # let mut flash = nor_sim::TypedFlash::<1, 8, 2048>::blank(4096)?;
//!
//! let mut index = [IndexEntry::EMPTY; 16];
//! let mut settings = Kv::mount_or_format(&mut flash, .., &mut index)?;
//! settings.set(1, &[7])?;
//!
//! // These two change together, or not at all.
//! let mut buffer = [0; 64];
//! let mut network = Transaction::new(&mut buffer);
//! network.set("ssid", b"workshop").set("password", b"sesame");
//! settings.commit(network)?;
//!
//! // After a reboot:
//! let mut settings = Kv::mount(&mut flash, .., &mut index)?;
//! assert_eq!(settings.get("ssid", &mut buffer)?, Some(&b"workshop"[..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The promise
//! After a power cut, a bus error or a dropped future, at any point:
//! - Every write that returned `Ok` is there.
//! - The interrupted write is wholly there or wholly absent. Until the next successful write, a
//!   reboot may show either outcome. After that write, the outcome never changes.
//! - A read gives bytes that were written to that key, or an error.
//! - One flipped bit is corrected. Worse damage can cost a key its newest value, and
//!   [`fell_back`](blocking::Kv::fell_back) says so.
//!
//! To survive faint tears as well, see [`set_write_policy`](blocking::Kv::set_write_policy).
//!
//! `blocking::Kv` and `asynch::Kv` are compiled from one source. The `postcard` feature adds
//! typed values.
//!
//! # Terms
//! The store is a *log* of sectors, and the newest one is its *head*. A sector holds *frames* of
//! up to 64 bytes, each with its own checksum. An *entry* is the frames that give one key a value
//! or remove it.
#![no_std]
#![forbid(unsafe_code)]
#![allow(clippy::duplicate_mod, reason = "`store` is compiled once per flavor")]

mod change;
mod error;
mod index;
mod key;
mod layout;
mod log;
mod report;
mod transaction;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;

pub use error::Error;
pub use index::IndexEntry;
pub use key::{Key, MAX_NAME_LEN, RawKey};
pub use layout::{MAX_SECTOR_SIZE, MIN_SECTOR_SIZE, PROBE_LEN, Probe, probe};
pub use nor_hal::{Geometry, GeometryError, WritePolicy};
pub use report::{Entry, Health, Stats};
pub use transaction::Transaction;

//! A record store in the format of Nordic's Flash Data Storage (FDS), safe against power loss.
//!
//! ```
//! use norfds::{Config, Cursor, FileId, Filter, IndexEntry, Key, blocking::Fds};
//! # use nor_sim::{FlashConfig, SimFlash};
//! # let flash = SimFlash::new(FlashConfig::new(3 * 4096).with_word_size(4).with_writes_per_word(Some(2)))?;
//!
//! const SETTINGS: FileId = FileId(1);
//! let index = [IndexEntry::EMPTY; 32];
//! let mut fds = Fds::mount_or_format(flash, .., Config::new(), index)?;
//! fds.set(SETTINGS, Key(7), b"blue")?;
//! fds.set(SETTINGS, Key(7), b"pink")?;
//!
//! // After a reboot:
//! let (flash, index) = fds.release();
//! let mut fds = Fds::mount_or_format(flash, .., Config::new(), index)?;
//! let mut buffer = [0; 64];
//! assert_eq!(fds.get(SETTINGS, Key(7), &mut buffer)?, Some(&b"pink"[..]));
//!
//! let mut cursor = Cursor::new(Filter::ALL.with_file(SETTINGS));
//! while let Some(record) = fds.find(&mut cursor)? {
//!     assert_eq!(fds.read(&record, &mut buffer)?, b"pink");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The records in one range of flash form a *volume*. Deleted records take up room until a
//! *collection*, which is FDS's word for compaction, copies the others out of their page.
//!
//! # The promise
//! After a power cut, a bus error or a dropped future, at any point, with the CRC on or off:
//! - Every write that returned `Ok` is there.
//! - The write, update or delete of a record is wholly done or wholly undone.
//! - [`get`](blocking::Fds::get) gives the old value or the new one, never an older one.
//! - The volume mounts, and no word is programmed more than twice between erases.
//!
//! A bad read, a supply sag or a failing sector loses no record, although a sector that has failed
//! for good ends all writing. A flipped bit costs one page at most, even together with a cut.
//!
//! The format cannot survive weak bits or flash with ECC, and sees no bit rot with the
//! CRC off. `norfat` has none of these limits.
//!
//! `blocking::Fds` and `asynch::Fds` are compiled from one source.
#![no_std]
#![forbid(unsafe_code)]
#![allow(clippy::duplicate_mod, reason = "`store` is compiled once per flavor")]

mod config;
mod error;
mod index;
mod layout;
mod record;
mod report;
mod space;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;

pub use config::{Config, ConfigError, CrcMode};
pub use error::Error;
pub use index::IndexEntry;
#[doc(hidden)]
pub use index::IndexEntry as Slot;
pub use layout::{PROBE_LEN, Probe, probe};
pub use nor_hal::GeometryError;
pub use record::{Cursor, FileId, Filter, Key, Record, RecordId};
pub use report::{Health, Stats};
pub use space::Reservation;

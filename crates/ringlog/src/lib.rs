//! A compressed journal in a ring of NOR flash pages, safe against power loss.
//!
//! ```
//! use ringlog::{Config, Cursor, Item, blocking::RingLog};
//! # let flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(256 * 1024)?;
//!
//! const CONFIG: Config = Config::new();
//! let mut memory = [0; CONFIG.memory()];
//! let mut log = RingLog::mount_or_format(flash, .., CONFIG, &mut memory)?;
//! log.set_context(b"device", b"vm-0042")?;
//! let seq = log.append(b"coin accepted: 50")?;
//!
//! // After a reboot:
//! let (flash, memory) = log.release();
//! let mut log = RingLog::mount_or_format(flash, .., CONFIG, memory)?;
//! let mut cursor = Cursor::oldest([0; CONFIG.window_size()]);
//! let mut buffer = [0; 256];
//! while let Some(item) = log.read(&mut cursor, &mut buffer)? {
//!     assert_eq!(item, Item::Record { seq, data: b"coin accepted: 50" });
//! }
//! log.mark_uploaded(seq)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The promise
//! After a power cut, a bus error or a dropped future, at any point:
//! - Every write that returned `Ok` is there, until the ring overwrites it.
//! - The write in flight is wholly there or wholly absent, the same at every boot.
//! - A read gives the right bytes, a [`Gap`] or an error.
//! - The log mounts and takes writes, nearly always in the same page.
//!
//! A bad read loses nothing. The log skips a worn or dead sector, but does not mistake a low supply
//! for one. To survive faint tears too, choose [`WritePolicy::EraseFirst`].
//!
//! `blocking::RingLog` and `asynch::RingLog` are compiled from one source, and so is the log
//! without compression, in [`uncompressed`]. [`upload`] carries records to a server.
#![no_std]
#![forbid(unsafe_code)]
#![allow(clippy::duplicate_mod, reason = "`store` is compiled once per flavor and variant")]

#[cfg(feature = "alloc")]
extern crate alloc;

mod codec;
mod config;
mod context;
mod cursor;
mod error;
mod layout;
mod memory;
mod report;
mod seq;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;
pub mod uncompressed;
pub mod upload;

pub use config::{Config, ConfigError, WhenFull};
pub use context::Context;
pub use cursor::{Cursor, Gap, Item, Loss};
pub use error::Error;
pub use layout::{PROBE_LEN, Probe, probe};
pub use nor_hal::{Geometry, GeometryError, WritePolicy};
pub use report::{Health, Stats};
pub use seq::Seq;

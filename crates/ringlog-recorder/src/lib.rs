//! Makes a [`ringlog`] a flight recorder. Any context pushes records to a [`Queue`] in RAM, and a
//! task or the main loop drains them to flash.
//!
//! ```
//! use ringlog::{Config, blocking::RingLog};
//! use ringlog_recorder::{Queue, blocking::drain};
//! # let flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(256 * 1024)?;
//! # fn current_context() -> usize { 0 }
//!
//! static QUEUE: Queue = Queue::new();
//!
//! let memory = ringlog_recorder::retained_memory!(2048).ok_or("the memory is taken")?;
//! let mut reader = QUEUE.start(memory, current_context)?;
//! QUEUE.push(b"coin accepted: 50"); // This may be in an interrupt.
//!
//! let mut log = RingLog::mount_or_format(flash, .., Config::new(), [0; Config::new().memory()])?;
//! assert_eq!(drain(&mut reader, &mut log)?, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The promise
//! - A push never waits for the flash or for room. A full queue drops its oldest records, and the
//!   log gets a line in their place that says how many they were.
//! - A record leaves the queue only once it is on flash. If a drain is interrupted between those
//!   two steps, the next one stores that batch again, unless [`Reader::assume_sole_writer`] lets
//!   it tell that the batch is there.
//! - If the queue's RAM survives a reset, so does every record whose push had returned. Whatever
//!   else that RAM holds is never taken for a record.
//!
//! The features `log-backend` and `defmt-backend` send the lines of those crates to the queue.
#![no_std]
#![allow(clippy::duplicate_mod, reason = "`drain` is compiled once per flavor")]

#[cfg(test)]
extern crate std;

mod batch;
#[cfg(feature = "defmt-backend")]
mod defmt_backend;
mod line;
#[cfg(feature = "log-backend")]
mod log_backend;
mod platform;
mod queue;
mod record;
mod ring;

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;

#[cfg(feature = "log-backend")]
pub use log_backend::LogBackend;
#[doc(hidden)]
pub use platform::Retained;
#[cfg(any(doc, all(target_arch = "arm", target_os = "none")))]
pub use platform::cortex_m_context;
pub use queue::{Queue, Reader, StartError};
pub use record::{BuildId, DefmtRecord, MAX_RECORD};
pub use ring::MIN_MEMORY;

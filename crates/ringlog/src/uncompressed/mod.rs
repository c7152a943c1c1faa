//! The log without compression, for parts with little RAM. It links neither encoder nor inflater.
//!
//! ```
//! use ringlog::{Config, Cursor, Item, uncompressed::blocking::RingLog};
//! # let flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(16 * 1024)?;
//!
//! const CONFIG: Config = Config::new().with_page_size(4096).with_context_capacity(32);
//! let mut log = RingLog::mount_or_format(flash, .., CONFIG, [0; CONFIG.memory_uncompressed()])?;
//! let seq = log.append(b"door opened")?;
//!
//! let (mut cursor, mut buffer) = (Cursor::oldest([]), [0; 32]);
//! let item = log.read(&mut cursor, &mut buffer)?;
//! assert_eq!(item, Some(Item::Record { seq, data: b"door opened" }));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! It has the same calls and makes the same promise as the log with compression, which can read
//! its pages. Its memory is [`Config::memory_uncompressed`](crate::Config::memory_uncompressed)
//! bytes, and every window may be empty. It gives [`Error::Compressed`](crate::Error::Compressed)
//! for a compressed log, and writes nothing to it.

#[cfg(feature = "async")]
pub mod asynch;
pub mod blocking;
mod codec;

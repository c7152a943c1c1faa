//! The parts that the stores are built from. You need them only to write a store of your own.
//!
//! [`blocking`] and `asynch` hold the parts that reach a device, compiled from one source.
//!
//! ```
//! use nor_hal::for_stores::blocking::Region;
//! # let flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(64 * 1024)?;
//!
//! let mut region = Region::new(flash, 0..8192)?;
//! region.erase(0..4096)?;
//! region.write(0, b"any length, read back")?;
//! let mut word = [0; 6];
//! region.read_confirmed(4, &mut word)?;
//! assert_eq!(&word, b"length");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod aligned;
pub mod bytes;
mod checksum;
mod expected;
mod first_use;
mod freshness;
mod io_error;
mod sector_errors;

pub(crate) use aligned::BUFFER_ALIGN;
pub(crate) use sector_errors::FailingSectors;

pub use aligned::{Aligned, ERASED, MAX_WORD, is_erased};
pub use checksum::{Crc16, Crc32c};
pub use expected::{Expected, Recheck};
pub use first_use::{Contents, FormatNotice};
pub use freshness::{Freshness, WriteGuard};
pub use io_error::{IoError, Unreadable, stuck};

/// The parts that reach a device, for blocking code.
pub mod blocking {
    pub use crate::blocking::io::for_stores::*;
    pub use crate::blocking::lock::Lock;
    #[doc(no_inline)]
    pub use crate::blocking::{Eeprom, Flash, MultiwriteFlash};
    /// Compiles an item written as `async` code into blocking code.
    pub use maybe_async::must_be_sync as flavor;
}

/// The parts that reach a device, for async code.
#[cfg(feature = "async")]
pub mod asynch {
    pub use crate::asynch::io::for_stores::*;
    pub use crate::asynch::lock::Lock;
    #[doc(no_inline)]
    pub use crate::asynch::{Eeprom, Flash, MultiwriteFlash};
    /// Leaves an item written as `async` code as it is. On a trait or a trait
    /// `impl`, write `#[flavor(AFIT)]`.
    pub use maybe_async::must_be_async as flavor;
}

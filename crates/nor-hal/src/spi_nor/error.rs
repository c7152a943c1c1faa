//! The driver's error.

use core::fmt::Debug;

use embedded_storage::nor_flash::{NorFlashError, NorFlashErrorKind};

use super::JedecId;

/// Why a call to an SPI NOR chip failed. The driver stays usable after each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus failed. The chip may have done all, some or none of the work.
    #[error("SPI error: {0:?}")]
    Bus(E),
    /// The data line stays high or low.
    #[error("no flash chip answers")]
    Absent,
    /// The chip is not listed, and has no SFDP that the driver can work from.
    #[error("unknown flash chip {0}; describe it with Config::with_part")]
    Unknown(JedecId),
    /// The [`Part`](super::Part) breaks one of its rules, or cannot safely erase one of the
    /// driver's sectors, or the largest transfer is too small.
    #[error("the part cannot be driven safely with this sector size and largest transfer")]
    Unsupported,
    /// Protection cannot be lifted, or the chip refused a program or erase.
    #[error("the flash chip is write-protected")]
    Protected,
    /// The chip stayed busy for twice as long as its datasheet allows.
    #[error("the flash chip is stuck busy")]
    Timeout,
    /// The chip reports that a program failed.
    #[error("the flash chip reports a failed program")]
    ProgramFailed,
    /// The chip reports that an erase failed.
    #[error("the flash chip reports a failed erase")]
    EraseFailed,
    /// The access leaves the chip. Nothing was sent.
    #[error("access outside the flash chip")]
    OutOfBounds,
    /// The erase is not of whole sectors. Nothing was sent.
    #[error("an erase must start and end on a sector edge")]
    NotAligned,
}

impl<E: Debug> NorFlashError for Error<E> {
    fn kind(&self) -> NorFlashErrorKind {
        match self {
            Self::OutOfBounds => NorFlashErrorKind::OutOfBounds,
            Self::NotAligned => NorFlashErrorKind::NotAligned,
            _ => NorFlashErrorKind::Other,
        }
    }
}

//! What can go wrong.

use nor_hal::GeometryError;
use nor_hal::for_stores::{IoError, Unreadable};

use crate::config::ConfigError;
use crate::layout::Unusable;

/// Why a call failed. `E` is the EEPROM driver's error.
///
/// After [`Device`](Self::Device) or [`WornOut`](Self::WornOut) from `commit`, the
/// transaction is wholly there or wholly absent. Every other failure, apart from one of
/// `format`, changes no data. The handle stays usable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The driver failed. If it always fails for one page, the effect is that of a worn page.
    #[error("EEPROM driver error: {0:?}")]
    Device(E),
    /// The range leaves the device, or starts or ends inside a page.
    #[error(transparent)]
    Geometry(#[from] GeometryError),
    /// The configuration does not fit the device or the range.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The range is blank, or `format` was cut short. Formatting it loses nothing.
    #[error("the EEPROM is not formatted")]
    NotFormatted,
    /// The store has a format version that this release does not know.
    #[error("unsupported format version {0}")]
    UnsupportedVersion(u8),
    /// The store has format flags that this release does not know.
    #[error("unsupported format flags {0:#04x}")]
    UnsupportedFlags(u8),
    /// The store was formatted for another range or page size.
    #[error("the store was formatted for another size, position or page size")]
    WrongGeometry,
    /// The range holds a store that is damaged beyond repair. `mount` also gives this for data
    /// that is no store at all, where `mount_or_format` gives [`ForeignData`](Self::ForeignData).
    #[error("the EEPROM is not blank, and its structure is corrupt or foreign")]
    Corrupt,
    /// The memory given to `format` or `mount` is too small.
    #[error("{needed} bytes of working memory are needed")]
    MemoryTooSmall {
        /// The smallest size that is enough, in bytes.
        needed: usize,
    },
    /// The page or byte range lies past the end of the main array.
    #[error("past the end: the store has {pages} pages")]
    InvalidPage {
        /// The pages in the main array.
        pages: u32,
    },
    /// The buffer is not one or more whole pages.
    #[error("the buffer must be one or more whole pages")]
    InvalidBuffer,
    /// The page fails its CRC, beyond correction. Writing the whole page repairs it.
    #[error("invalid read: page {page} is damaged")]
    InvalidRead {
        /// The page.
        page: u32,
    },
    /// The page's CRC was lost with its check page. Writing the whole page repairs it.
    /// Version 2 reports this as [`InvalidRead`](Self::InvalidRead).
    #[error("protection failure: page {page} cannot be verified")]
    ProtectionFailure {
        /// The page.
        page: u32,
    },
    /// A commit with nothing written, or a write or commit after a write that did not finish.
    #[error("write sequence error: the transaction is empty, or one of its writes failed")]
    WriteSequence,
    /// A buffer changed between `write` and `commit`. Nothing was committed.
    #[error("data corruption: a write buffer changed before the commit")]
    DataCorruption,
    /// The write would take the transaction past its limit. The transaction is unchanged.
    #[error("too large: a transaction holds at most {max} bytes")]
    TooLarge {
        /// The limit, in bytes of whole pages.
        max: usize,
    },
    /// A page does not keep what is written to it, because it is worn or the supply is low.
    /// All data stays readable. The store does not remember the failure, so a retry can succeed.
    /// Version 2 gives this only once it has tried every spare.
    ///
    /// From `commit` in version 1, the transaction has taken effect if its commit record stuck and a data
    /// page or check page then did not. If it was the record that failed, the old data stays.
    /// [`Transaction::commit`](crate::blocking::Transaction::commit) has the details.
    /// From `begin`, `write`, `rollback` and the calls that maintain the store, no data has changed.
    #[error("the EEPROM is worn out: a page does not keep its data")]
    WornOut,
    /// `mount_or_format` found data that shows no trace of a txeeprom store, and wrote nothing.
    /// Call `format` if that data may be destroyed.
    #[error("the EEPROM holds data that is not a txeeprom store")]
    ForeignData,
}

impl<E> Error<E> {
    /// What `mount` reports for a header that it cannot use.
    pub(crate) fn from_header(reason: Unusable) -> Self {
        match reason {
            Unusable::Unreadable(Unreadable::Version(version)) => Self::UnsupportedVersion(version),
            Unusable::Unreadable(Unreadable::Absent | Unreadable::Corrupt) => Self::Corrupt,
            Unusable::Flags(flags) => Self::UnsupportedFlags(flags),
            Unusable::Formatting | Unusable::FormattingOtherRange => Self::NotFormatted,
            Unusable::OtherRange => Self::WrongGeometry,
        }
    }
}

impl<E> From<IoError<E>> for Error<E> {
    fn from(error: IoError<E>) -> Self {
        match error {
            IoError::Device(error) => Self::Device(error),
            IoError::Verify => Self::WornOut,
            IoError::OutOfRange => Self::Corrupt,
        }
    }
}

//! What can go wrong.

use nor_hal::GeometryError;
use nor_hal::for_stores::IoError;

use crate::ConfigError;

/// Why a call failed. `E` is the flash driver's error.
///
/// [`Device`](Self::Device) and [`WornOut`](Self::WornOut) leave what a power cut
/// would. The handle stays usable after every error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The driver failed.
    #[error("flash driver error: {0:?}")]
    Device(E),
    /// The device or the range cannot be used.
    #[error(transparent)]
    Geometry(#[from] GeometryError),
    /// The configuration does not fit the range.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The range holds no volume, or one that an interrupted `format` has begun to erase.
    #[error("no FDS volume found")]
    NotFormatted,
    /// There are records, but no swap page, or several pages that are not FDS pages. Or the volume
    /// has smaller pages than the configuration says.
    #[error("the FDS pages do not match the range or the page size")]
    WrongGeometry,
    /// The volume was written with another [`CrcMode`](crate::CrcMode).
    #[error("the volume was written with another CRC setting")]
    CrcMismatch,
    /// The record has changed on flash since it was found. From `mount`: the swap page
    /// holds the only copy of some records, and nothing shows which page it replaces.
    #[error("the record or the volume is corrupt")]
    Corrupt,
    /// The record has been deleted or updated.
    #[error("no such record")]
    NotFound,
    /// The record does not fit the buffer.
    #[error("the record needs a buffer of {needed} bytes")]
    BufferTooSmall {
        /// The record's length.
        needed: usize,
    },
    /// The data does not fit one page, or its reservation.
    #[error("too large: the record can hold at most {max} bytes")]
    TooLarge {
        /// The longest data that fits.
        max: usize,
    },
    /// No page has room, even after a collection.
    #[error("the volume is full")]
    Full,
    /// The format keeps key 0 and file id `0xFFFF` for deleted and unfinished records.
    #[error("key 0 and file id 0xFFFF are not allowed")]
    InvalidKey,
    /// Records have moved since the cursor began. Start a new one.
    #[error("a collection has moved the records under the cursor")]
    StaleCursor,
    /// The newest record has id `0xFEFF_FFFF`, after which none ranks as newer.
    #[error("the record ids are used up")]
    OutOfIds,
    /// A page does not read as `FF` after `format` erased it.
    #[error("the flash does not erase to FF")]
    EraseFailed,
    /// A program or an erase did not stick. The next call tries again.
    ///
    /// A `write` has then added nothing. A `set`, an `update` or a delete may have taken
    /// effect, if what failed came after its commit.
    #[error("the flash did not keep what was written or erased")]
    WornOut,
    /// `mount_or_format` found no volume, but the range is not blank. It has written nothing.
    /// Check the range, and call `format` if the data there may be destroyed.
    #[error("the range holds data that is not an FDS volume")]
    ForeignData,
}

/// The errors that arise below the public calls. It is [`Error`] without the variants that carry
/// sizes, so that a result fits in registers and the code that passes it on stays small.
#[derive(Clone, Copy)]
pub enum Failure<E> {
    Device(E),
    WornOut,
    Corrupt,
    NotFormatted,
    WrongGeometry,
    CrcMismatch,
    NotFound,
    OutOfIds,
    EraseFailed,
}

impl<E> From<IoError<E>> for Failure<E> {
    fn from(error: IoError<E>) -> Self {
        match error {
            IoError::Device(error) => Self::Device(error),
            IoError::Verify => Self::WornOut,
            IoError::OutOfRange => Self::Corrupt,
        }
    }
}

#[doc(hidden)]
impl<E> From<Failure<E>> for Error<E> {
    #[inline(never)]
    fn from(failure: Failure<E>) -> Self {
        match failure {
            Failure::Device(error) => Self::Device(error),
            Failure::WornOut => Self::WornOut,
            Failure::Corrupt => Self::Corrupt,
            Failure::NotFormatted => Self::NotFormatted,
            Failure::WrongGeometry => Self::WrongGeometry,
            Failure::CrcMismatch => Self::CrcMismatch,
            Failure::NotFound => Self::NotFound,
            Failure::OutOfIds => Self::OutOfIds,
            Failure::EraseFailed => Self::EraseFailed,
        }
    }
}

impl<E> From<IoError<E>> for Error<E> {
    fn from(error: IoError<E>) -> Self {
        Failure::from(error).into()
    }
}

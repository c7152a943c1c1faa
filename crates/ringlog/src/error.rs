//! What can go wrong.

use nor_hal::GeometryError;
use nor_hal::for_stores::IoError;

use crate::ConfigError;

/// Why a call failed. `E` is the flash driver's error.
///
/// After [`Device`](Self::Device) a write is wholly there or wholly absent. After every other
/// error it is absent, with one exception: under
/// [`EraseFirst`](crate::WritePolicy::EraseFirst), a power cut in the next write can still commit
/// one that gave [`WornOut`](Self::WornOut). The handle stays usable.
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
    /// The range holds no log.
    #[error("no ring log found")]
    NotFormatted,
    /// The log has a format version that this release does not know.
    #[error("unsupported format version {0}")]
    UnsupportedVersion(u8),
    /// The log was formatted for another range, word size or erase size.
    #[error("the log was formatted for another size, position, word size or erase size")]
    WrongGeometry,
    /// The flash holds valid checksums over impossible values.
    #[error("the log's structure is corrupt")]
    Corrupt,
    /// The memory given to `format` or `mount`, or a cursor's window, is too small.
    #[error("{needed} bytes of working memory are needed")]
    MemoryTooSmall {
        /// The least that serves, in bytes.
        needed: usize,
    },
    /// The record, or a piece of an upload, does not fit the buffer. The cursor has not moved.
    #[error("the record needs a buffer of {needed} bytes")]
    BufferTooSmall {
        /// The record's length, or the least for a piece.
        needed: usize,
    },
    /// The record, or the batch with its framing, does not fit one page.
    #[error("too large for one page: a record holds at most {max} bytes")]
    TooLarge {
        /// The longest single record.
        max: usize,
    },
    /// The write would drop records that are not uploaded.
    #[error("the log is full of records that are not uploaded")]
    Full,
    /// The context would outgrow its capacity.
    #[error("the context is full")]
    ContextFull,
    /// A context key must have 1 to 255 bytes.
    #[error("a context key must have 1 to 255 bytes")]
    InvalidKey,
    /// The upload mark names a record that has not been appended.
    #[error("that record has not been appended yet")]
    NotYetAppended,
    /// Too few pages read as `FF` after an erase.
    #[error("the flash does not erase to FF")]
    EraseFailed,
    /// No page that could be used keeps what is written to it. A low supply gives this too,
    /// and the log then works again when the supply is back.
    #[error("the flash is worn out: no usable page keeps its data")]
    WornOut,
    /// `mount_or_format` found data that is not a log, and wrote nothing. `format` erases it.
    #[error("the range holds data that is not a ring log")]
    ForeignData,
    /// The log [without compression](crate::uncompressed) found a log that the one with
    /// compression has formatted or written to. It wrote nothing. `format` erases that log.
    #[error("the log is compressed, and this program uses the log without compression")]
    Compressed,
}

/// The errors that arise while the store works on the flash. Each means the same as the [`Error`]
/// of that name. This type is small enough to be returned in a register, which saves much code.
pub(crate) enum InnerError<E> {
    Device(E),
    NotFormatted,
    UnsupportedVersion(u8),
    WrongGeometry,
    Corrupt,
    Full,
    EraseFailed,
    WornOut,
    Compressed,
}

impl<E> From<InnerError<E>> for Error<E> {
    fn from(error: InnerError<E>) -> Self {
        match error {
            InnerError::Device(error) => Self::Device(error),
            InnerError::NotFormatted => Self::NotFormatted,
            InnerError::UnsupportedVersion(version) => Self::UnsupportedVersion(version),
            InnerError::WrongGeometry => Self::WrongGeometry,
            InnerError::Corrupt => Self::Corrupt,
            InnerError::Full => Self::Full,
            InnerError::EraseFailed => Self::EraseFailed,
            InnerError::WornOut => Self::WornOut,
            InnerError::Compressed => Self::Compressed,
        }
    }
}

impl<E> From<IoError<E>> for Error<E> {
    fn from(error: IoError<E>) -> Self {
        InnerError::from(error).into()
    }
}

impl<E> From<IoError<E>> for InnerError<E> {
    fn from(error: IoError<E>) -> Self {
        match error {
            IoError::Device(error) => Self::Device(error),
            IoError::Verify => Self::WornOut,
            IoError::OutOfRange => Self::Corrupt,
        }
    }
}

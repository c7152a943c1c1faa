//! What can go wrong.

use embedded_io::ErrorKind;
use nor_hal::GeometryError;
use nor_hal::for_stores::IoError;

use crate::layout::{ConfigError, MAX_NAME};

/// Why a call failed. `E` is the flash driver's error.
///
/// After [`Device`](Self::Device) a change is wholly there or wholly absent. Every other error
/// changes no file, with one rare exception under [`WornOut`](Self::WornOut). The volume and its
/// open files stay usable.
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
    /// The range holds no file system.
    #[error("no norfat volume found")]
    NotFormatted,
    /// The volume has a format version that this release does not know.
    #[error("unsupported format version {0}")]
    UnsupportedVersion(u8),
    /// The volume was formatted for another range, word size or erase size. `grow` takes it to
    /// a larger range.
    #[error("the volume was formatted for another size, position, word size or erase size")]
    WrongGeometry,
    /// Both copies of the table are damaged, or it holds impossible values.
    #[error("the file table is corrupt in both copies")]
    Corrupt,
    /// A file's data fails its checksum.
    #[error("the file's data is damaged at {offset:#x}")]
    Damaged {
        /// Where the failing piece starts, from the start of the volume.
        offset: u32,
    },
    /// The memory given to `format` or `mount` is too small for this volume.
    #[error("{needed} bytes of working memory are needed")]
    MemoryTooSmall {
        /// The least that serves, in bytes. If the memory could not even hold the
        /// block map, this does not count the files yet.
        needed: usize,
    },
    /// The file does not fit the buffer.
    #[error("the file needs a buffer of {needed} bytes")]
    BufferTooSmall {
        /// The file's length.
        needed: usize,
    },
    /// No file has that name.
    #[error("no such file")]
    NotFound,
    /// The name is empty.
    #[error("a name must not be empty")]
    EmptyName,
    /// The name has more than [`MAX_NAME`] bytes.
    #[error("the name is too long: it may have {} bytes", MAX_NAME)]
    NameTooLong,
    /// The data or its table entry does not fit.
    #[error("the volume is full")]
    Full,
    /// The working memory has no room for another file.
    #[error("the working memory has no room for another file")]
    TooManyFiles,
    /// The working memory has no room for another open file, or 32 are open.
    #[error("too many open files")]
    TooManyOpen,
    /// The transaction holds as many changes as its type allows.
    #[error("the transaction is full")]
    TransactionFull,
    /// A writer or an editor has that name open, `wipe` or `seal` met open files, a writer was
    /// offered to another volume's transaction, or a writer's owned name has changed. In the
    /// blocking API it also means that another thread, or a `check_with` callback, is inside a call.
    #[error("the file or the volume is in use")]
    Busy,
    /// A seek to before the start of the file, or beyond 4 GiB.
    #[error("seek out of range")]
    InvalidSeek,
    /// Too few of the blocks that start a table read as `FF` after an erase.
    #[error("the flash does not erase to FF")]
    EraseFailed,
    /// No block that could be used keeps what is written to it. A sagging supply gives
    /// this too, and the same call works once the supply is back.
    ///
    /// The change is absent. If it got as far as one table copy, a bit that flips in the other
    /// before the next successful write can still make it appear, whole.
    #[error("the flash is worn out: no usable block keeps its data")]
    WornOut,
    /// `mount_or_format` found no volume, but the range is not blank. It may hold another
    /// program's data, so nothing was written. Call `format` if that data may be destroyed.
    ///
    /// `grow` gives this if it would take some bytes for a table's header and cannot erase them.
    #[error("the range holds data that is not a norfat volume")]
    ForeignData,
}

/// The errors that arise below the public calls. Unlike [`Error`] it carries no numbers, so that a
/// result fits in registers and the code that passes it on stays small. The volume keeps the number
/// for the first three kinds.
pub(crate) enum Failure<E> {
    UnsupportedVersion,
    Damaged,
    MemoryTooSmall,
    Device(E),
    NotFormatted,
    WrongGeometry,
    Corrupt,
    NotFound,
    EmptyName,
    NameTooLong,
    Full,
    TooManyFiles,
    TooManyOpen,
    Busy,
    EraseFailed,
    WornOut,
    ForeignData,
    /// A step of `maintain` has used up its time. It is no error to the caller.
    Paused,
}

impl<E> Failure<E> {
    /// The public error, with `number` in it if it is of a kind that has one.
    #[inline(never)]
    pub fn into_error(self, number: u32) -> Error<E> {
        match self {
            Self::UnsupportedVersion => Error::UnsupportedVersion(number as u8),
            Self::Damaged => Error::Damaged { offset: number },
            Self::MemoryTooSmall => Error::MemoryTooSmall { needed: number as usize },
            Self::Device(error) => Error::Device(error),
            Self::NotFormatted => Error::NotFormatted,
            Self::WrongGeometry => Error::WrongGeometry,
            Self::Corrupt => Error::Corrupt,
            Self::NotFound => Error::NotFound,
            Self::EmptyName => Error::EmptyName,
            Self::NameTooLong => Error::NameTooLong,
            Self::Full => Error::Full,
            Self::TooManyFiles => Error::TooManyFiles,
            Self::TooManyOpen => Error::TooManyOpen,
            Self::Busy | Self::Paused => Error::Busy,
            Self::EraseFailed => Error::EraseFailed,
            Self::WornOut => Error::WornOut,
            Self::ForeignData => Error::ForeignData,
        }
    }
}

impl<E> From<IoError<E>> for Error<E> {
    fn from(error: IoError<E>) -> Self {
        Failure::from(error).into_error(0)
    }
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

impl<E: core::fmt::Debug> embedded_io::Error for Error<E> {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::NotFound => ErrorKind::NotFound,
            Self::Corrupt | Self::Damaged { .. } | Self::ForeignData => ErrorKind::InvalidData,
            Self::EmptyName | Self::NameTooLong | Self::InvalidSeek => ErrorKind::InvalidInput,
            Self::Full | Self::TooManyFiles | Self::TooManyOpen => ErrorKind::OutOfMemory,
            _ => ErrorKind::Other,
        }
    }
}

//! What can go wrong.

use nor_hal::GeometryError;
use nor_hal::for_stores::IoError;

/// Why a call failed. `E` is the driver's error.
///
/// After [`Device`](Self::Device), a write has either happened in full or not at all. After every
/// other error it has not happened. The handle stays usable.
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
    /// The device's sectors are too small or too large.
    #[error("the erase size must be from 512 bytes to 256 KiB")]
    SectorSize,
    /// The range has too few or too many sectors.
    #[error("the range must have from 2 to 65,535 sectors")]
    SectorCount,
    /// The range holds no store.
    #[error("no norkv store found")]
    NotFormatted,
    /// `mount_or_format` found no store, but the range is not blank either. It wrote nothing.
    /// Call `format` if what the range holds may be destroyed.
    #[error("the range holds data that is not a norkv store")]
    ForeignData,
    /// The store has a format version that this release does not know.
    #[error("unsupported format version {0}")]
    UnsupportedVersion(u8),
    /// The store was formatted for another range or device.
    #[error("the store was formatted for another size, position, word size or erase size")]
    WrongGeometry,
    /// From `mount`, a sector of the store is missing. From a read, a part of the value is;
    /// setting or removing that key mends it.
    #[error("the stored data is corrupt")]
    Corrupt,
    /// The key's name is empty or too long.
    #[error("a key's name must have from 1 to 32 bytes")]
    InvalidKey,
    /// The value, or the transaction, does not fit the buffer.
    #[error("a buffer of {needed} bytes is needed")]
    BufferTooSmall {
        /// The length of a buffer that is large enough.
        needed: usize,
    },
    /// The value, or the whole transaction, does not fit one sector.
    #[error("too large: a value holds at most {max} bytes, and a transaction must fit one sector")]
    TooLarge {
        /// The longest value.
        max: usize,
    },
    /// There is no room, even after compaction. Removing a key always works.
    #[error("the store is full")]
    Full,
    /// The value cannot be serialized, or the stored bytes are not one value of the key's type.
    #[error("the value cannot be serialized, or the stored bytes are not a value of this type")]
    Encoding,
    /// An earlier call on this `Import` failed or was cancelled. Start a new one.
    #[error("the import was abandoned after an earlier failure")]
    Aborted,
    /// `format` found that the flash does not read as `FF` after an erase.
    #[error("the flash does not erase to FF")]
    EraseFailed,
    /// No free sector kept what was written. If the cause was a low voltage, another try can
    /// succeed.
    #[error("the flash did not keep what was written or erased")]
    WornOut,
}

/// The error of an inner step that met impossible data. The inner steps use [`IoError`], and an
/// access outside the range can only come from such data.
pub(crate) const fn corrupt<E>() -> IoError<E> {
    IoError::OutOfRange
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

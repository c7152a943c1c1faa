//! What can go wrong.

use nor_hal::GeometryError;

use crate::config::ConfigError;

/// Why a call failed. `E` is the driver's error.
///
/// After [`Device`](Self::Device), the save has either happened in full or not at all. After
/// every other error it has not happened. The handle stays usable.
///
/// A failed save may have been written in full and lack only its commit. Until the next save
/// succeeds, a bit that flips later can still make it the current version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The driver failed.
    #[error("driver error: {0:?}")]
    Device(E),
    /// The device or the range cannot be used.
    #[error(transparent)]
    Geometry(#[from] GeometryError),
    /// The configuration does not fit the range.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The range holds no store.
    #[error("no shadow store found")]
    NotFormatted,
    /// The store has a format version that this release does not know.
    #[error("unsupported format version {0}")]
    UnsupportedVersion(u8),
    /// The store was formatted for another range, block size or device.
    #[error("the store was formatted for another size, position, word size or erase size")]
    WrongGeometry,
    /// The store was formatted in the other mode, or with another slot size. `mount_or_migrate`
    /// converts it.
    #[error("the store was formatted in another mode, or with another slot size")]
    WrongMode,
    /// No version is intact, or the one being read changed meanwhile.
    #[error("the stored versions are corrupt")]
    Corrupt,
    /// The payload does not fit the buffer.
    #[error("the payload needs a buffer of {needed} bytes")]
    BufferTooSmall {
        /// The payload's length.
        needed: usize,
    },
    /// The payload does not fit a slot or block.
    #[error("too large: a payload holds at most {max} bytes")]
    TooLarge {
        /// The longest payload.
        max: usize,
    },
    /// An earlier call on this `Writer` failed or was cancelled. Start a new one.
    #[error("the save was abandoned after an earlier failure")]
    Aborted,
    /// The value cannot be serialized, or the payload is not one value of this type.
    #[error("the value cannot be serialized, or the payload is not a value of this type")]
    Encoding,
    /// A block does not read as `FF` after an erase.
    #[error("the device does not erase to FF")]
    EraseFailed,
    /// A write read back differently. If the cause was a low voltage, another try can succeed.
    #[error("the device did not keep what was written")]
    WornOut,
    /// `mount_or_format` found no store, but the blocks are not blank either. It wrote nothing.
    /// Call `format` if what they hold may be destroyed.
    #[error("the blocks hold data that is not a shadow store")]
    ForeignData,
}

/// The errors of the inner steps. Unlike [`Error`] it carries no lengths, so it fits a register
/// and each `?` takes less code.
pub(crate) enum Failure<E> {
    Device(E),
    Corrupt,
    EraseFailed,
    WornOut,
}

impl<E> From<E> for Failure<E> {
    fn from(error: E) -> Self {
        Self::Device(error)
    }
}

impl<E> From<Failure<E>> for Error<E> {
    fn from(failure: Failure<E>) -> Self {
        match failure {
            Failure::Device(error) => Self::Device(error),
            Failure::Corrupt => Self::Corrupt,
            Failure::EraseFailed => Self::EraseFailed,
            Failure::WornOut => Self::WornOut,
        }
    }
}

//! Errors of regions and partitions.

use embedded_storage::nor_flash::{NorFlashError, NorFlashErrorKind};

/// Why a read, write or erase through a region failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum IoError<E> {
    /// The driver failed, having done all, some or none of the work.
    #[error("flash driver error: {0:?}")]
    Device(E),
    /// The driver reported success, but the flash reads back differently. A region that takes
    /// dead sectors for worn ones gives this for those too.
    #[error("the flash did not keep what was written or erased")]
    Verify,
    /// The access leaves the region, or a write or erase is not aligned.
    #[error("access outside the region, or not aligned")]
    OutOfRange,
}

/// Whether a write or erase stuck, for callers that can try elsewhere.
///
/// # Errors
/// Every error but [`IoError::Verify`].
pub fn stuck<E>(result: Result<(), IoError<E>>) -> Result<bool, IoError<E>> {
    match result {
        Err(IoError::Verify) => Ok(false),
        other => other.map(|()| true),
    }
}

/// Why an access through a partition failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum PartitionError<E> {
    /// The driver failed.
    #[error("flash driver error: {0:?}")]
    Device(E),
    /// The access leaves the partition.
    #[error("access outside the partition")]
    OutOfBounds,
    /// The driver called back into one of its own chip's partitions.
    #[error("the chip is in use")]
    Busy,
}

impl<E: NorFlashError> NorFlashError for PartitionError<E> {
    fn kind(&self) -> NorFlashErrorKind {
        match self {
            Self::Device(error) => error.kind(),
            Self::OutOfBounds => NorFlashErrorKind::OutOfBounds,
            Self::Busy => NorFlashErrorKind::Other,
        }
    }
}

//! The error of a partition.

use embedded_storage::nor_flash::{NorFlashError, NorFlashErrorKind};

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
    /// The chip's mutex could not be had, as when the driver calls one of its own partitions.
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

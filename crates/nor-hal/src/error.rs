//! The errors of partitions and adapters.

use embedded_storage::nor_flash::{NorFlashError, NorFlashErrorKind};

use crate::geometry::fits;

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

/// Why an access through an adapter that splits long calls failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum AdapterError<E> {
    /// The driver failed.
    #[error("flash driver error: {0:?}")]
    Device(E),
    /// The access leaves the flash. No part of it was done.
    #[error("access outside the flash")]
    OutOfBounds,
    /// The access is not a multiple of the read size or word size. No part of it was done.
    #[error("the access is not aligned")]
    NotAligned,
}

impl<E> AdapterError<E> {
    /// Checks a whole call before it is split, since the driver sees only one piece at a time.
    pub(crate) fn check(offset: u32, len: usize, unit: usize, capacity: usize) -> Result<(), Self> {
        if !fits(offset, len, u32::try_from(capacity).unwrap_or(u32::MAX)) {
            Err(Self::OutOfBounds)
        } else if !(offset as usize).is_multiple_of(unit) || !len.is_multiple_of(unit) {
            Err(Self::NotAligned)
        } else {
            Ok(())
        }
    }
}

impl<E: NorFlashError> NorFlashError for AdapterError<E> {
    fn kind(&self) -> NorFlashErrorKind {
        match self {
            Self::Device(error) => error.kind(),
            Self::OutOfBounds => NorFlashErrorKind::OutOfBounds,
            Self::NotAligned => NorFlashErrorKind::NotAligned,
        }
    }
}

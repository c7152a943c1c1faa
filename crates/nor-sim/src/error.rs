//! The simulated devices' error.

use embedded_storage::nor_flash::{NorFlashError, NorFlashErrorKind};

use crate::Violation;

/// Why a call to a simulated device failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SimError {
    /// The power is off, until [`Device::power_cycle`](crate::Device::power_cycle).
    #[error("the power is off")]
    PowerLoss,
    /// This one call failed.
    #[error("bus error")]
    Bus,
    /// The read covers a torn word.
    #[error("uncorrectable ECC error")]
    Ecc,
    /// The sector is dead, or the driver of a [`driven`](crate::SpiNorChip::driven) handle gave
    /// an error of its own.
    #[error("the driver reported a failure of the chip")]
    Driver,
    /// The call broke a rule.
    #[error(transparent)]
    Violation(Violation),
}

impl SimError {
    /// The test to give `nor_hal`'s `Ecc` adapter.
    pub fn is_ecc(&self) -> bool {
        *self == Self::Ecc
    }
}

impl NorFlashError for SimError {
    fn kind(&self) -> NorFlashErrorKind {
        match self {
            Self::Violation(Violation::OutOfBounds { .. }) => NorFlashErrorKind::OutOfBounds,
            Self::Violation(Violation::Unaligned { .. } | Violation::UnalignedBuffer { .. }) => {
                NorFlashErrorKind::NotAligned
            }
            _ => NorFlashErrorKind::Other,
        }
    }
}

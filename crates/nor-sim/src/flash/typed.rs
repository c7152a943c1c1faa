//! The simulator behind the `embedded-storage` traits.

use embedded_storage::nor_flash as sync_traits;
use embedded_storage_async::nor_flash as async_traits;
use nor_hal::{GeometryError, asynch, blocking};

use super::{FlashConfig, SimFlash};
use crate::SimError;

/// A [`SimFlash`] with its read, word and erase sizes in its type, as
/// `NorFlash` needs them. It implements the blocking and the async traits.
#[derive(Clone)]
pub struct TypedFlash<const READ: usize, const WORD: usize, const ERASE: usize>(SimFlash);

impl<const READ: usize, const WORD: usize, const ERASE: usize> TypedFlash<READ, WORD, ERASE> {
    /// The default rules with this type's sizes.
    pub const fn config(capacity: u32) -> FlashConfig {
        FlashConfig::new(capacity)
            .with_read_size(READ as u32)
            .with_word_size(WORD as u32)
            .with_erase_size(ERASE as u32)
    }

    /// A new, erased device of `capacity` bytes with write-once words.
    ///
    /// # Errors
    /// If the sizes do not fit together.
    pub fn blank(capacity: u32) -> Result<Self, GeometryError> {
        SimFlash::new(Self::config(capacity)).map(Self)
    }

    /// A handle to `sim`, or `None` if its sizes are not this type's.
    pub fn new(sim: SimFlash) -> Option<Self> {
        let geometry = blocking::Flash::geometry(&sim);
        (geometry == Self::config(geometry.capacity).geometry()).then_some(Self(sim))
    }

    /// The device, for arming faults and reading counters.
    pub fn sim(&self) -> &SimFlash {
        &self.0
    }
}

impl<const R: usize, const W: usize, const E: usize> sync_traits::ErrorType
    for TypedFlash<R, W, E>
{
    type Error = SimError;
}

macro_rules! implement {
    ($traits:ident, $hal:ident $(, $async:tt, $await:tt)?) => {
        impl<const R: usize, const W: usize, const E: usize> $traits::ReadNorFlash for TypedFlash<R, W, E> {
            const READ_SIZE: usize = R;

            $($async)? fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), SimError> {
                $hal::Flash::read_aligned(&mut self.0, offset, bytes)$(.$await)?
            }

            fn capacity(&self) -> usize {
                $hal::Flash::geometry(&self.0).capacity as usize
            }
        }

        impl<const R: usize, const W: usize, const E: usize> $traits::NorFlash for TypedFlash<R, W, E> {
            const WRITE_SIZE: usize = W;
            const ERASE_SIZE: usize = E;

            $($async)? fn erase(&mut self, from: u32, to: u32) -> Result<(), SimError> {
                $hal::Flash::erase_sectors(&mut self.0, from, to)$(.$await)?
            }

            $($async)? fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), SimError> {
                $hal::Flash::program(&mut self.0, offset, bytes)$(.$await)?
            }
        }

        impl<const R: usize, const W: usize, const E: usize> $traits::MultiwriteNorFlash for TypedFlash<R, W, E> {}
    };
}

implement!(sync_traits, blocking);
implement!(async_traits, asynch, async, await);

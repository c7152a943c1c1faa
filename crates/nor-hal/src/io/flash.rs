//! The device trait that the stores are written against.

use core::fmt::Debug;

use super::flavor;
use super::traits::{MultiwriteNorFlash, NorFlash};
use crate::Geometry;

/// NOR flash whose geometry is a value.
///
/// Every `embedded-storage` `NorFlash` is one already. Implement it yourself
/// only where the sizes are not known at compile time, as with an image file.
///
/// The contract is `NorFlash`'s: a word is programmed once between erases, and
/// a power cut leaves only the addressed words or sectors undefined. Callers
/// keep to [`geometry`](Self::geometry) and pass 4-byte-aligned buffers.
#[flavor(AFIT)]
#[allow(async_fn_in_trait, reason = "as in embedded-storage-async")]
pub trait Flash {
    /// The driver's error.
    type Error: Debug;

    /// The device's sizes. They never change.
    fn geometry(&self) -> Geometry;

    /// Fills `bytes` from `address`.
    ///
    /// # Errors
    /// The driver's. `bytes` is then undefined.
    async fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), Self::Error>;

    /// Programs whole words at `address`.
    ///
    /// # Errors
    /// The driver's. The words are then undefined.
    async fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), Self::Error>;

    /// Erases the sectors in `from..to`.
    ///
    /// # Errors
    /// The driver's. The sectors are then undefined.
    async fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), Self::Error>;
}

/// Flash whose words may be programmed again, to clear more bits.
pub trait MultiwriteFlash: Flash {}

#[flavor(AFIT)]
impl<F: NorFlash> Flash for F {
    type Error = F::Error;

    #[inline]
    fn geometry(&self) -> Geometry {
        let narrow = |size: usize| u32::try_from(size).unwrap_or(u32::MAX);
        Geometry {
            read_size: narrow(F::READ_SIZE),
            word_size: narrow(F::WRITE_SIZE),
            erase_size: narrow(F::ERASE_SIZE),
            capacity: narrow(self.capacity()),
        }
    }

    fn read_aligned(
        &mut self,
        address: u32,
        bytes: &mut [u8],
    ) -> impl Future<Output = Result<(), F::Error>> {
        self.read(address, bytes)
    }

    fn program(
        &mut self,
        address: u32,
        bytes: &[u8],
    ) -> impl Future<Output = Result<(), F::Error>> {
        self.write(address, bytes)
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> impl Future<Output = Result<(), F::Error>> {
        self.erase(from, to)
    }
}

impl<F: MultiwriteNorFlash> MultiwriteFlash for F {}

/// Implements `Flash` for `&mut` an adapter, so that a store can borrow it as it can any
/// `NorFlash`. One implementation for every `&mut` would overlap with the one above.
macro_rules! borrowed_flash {
    ([$($parameters:tt)*] $adapter:ty) => {
        #[flavor(AFIT)]
        impl<$($parameters)*> Flash for &mut $adapter {
            type Error = <$adapter as Flash>::Error;

            fn geometry(&self) -> Geometry {
                <$adapter as Flash>::geometry(self)
            }

            async fn read_aligned(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
                <$adapter as Flash>::read_aligned(self, at, bytes).await
            }

            async fn program(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
                <$adapter as Flash>::program(self, at, bytes).await
            }

            async fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
                <$adapter as Flash>::erase_sectors(self, from, to).await
            }
        }
    };
}

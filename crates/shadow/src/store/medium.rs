//! Flash and EEPROM behind one set of calls.

use core::fmt::Debug;

use nor_hal::{ERASED, Geometry, is_erased};

use super::hal::{Eeprom, Flash, ReadAt, confirm};
use super::{CHUNK, flavor};
use crate::OnEeprom;

/// What a store runs on: any `nor_hal` `Flash`, which includes every `NorFlash`,
/// or an [`OnEeprom`]. It cannot be implemented directly.
pub trait Medium: Raw<Self::Error> {
    /// The driver's error.
    type Error: Debug;
}

impl<F: Flash> Medium for F {
    type Error = F::Error;
}

impl<E: Eeprom> Medium for OnEeprom<E> {
    type Error = E::Error;
}

/// A device, for `confirm` to read again what [`Raw::get`] gave. `confirm` reads in pieces of 32
/// bytes into aligned buffers, so whole read units stay whole and need no further buffer.
pub(super) struct WholeUnits<'a, D>(pub &'a mut D);

#[flavor(AFIT)]
impl<D: Medium> ReadAt for WholeUnits<'_, D> {
    type Error = D::Error;

    async fn read_at(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), D::Error> {
        self.0.get(address, bytes).await
    }
}

/// `Flash`'s calls, with words that may be as large as an EEPROM page.
#[flavor(AFIT)]
#[allow(async_fn_in_trait, reason = "as in embedded-storage-async")]
pub trait Raw<E> {
    const EEPROM: bool;

    fn sizes(&self) -> Geometry;

    async fn get(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), E>;

    async fn put(&mut self, address: u32, bytes: &[u8]) -> Result<(), E>;

    async fn wipe(&mut self, from: u32, to: u32) -> Result<(), E>;
}

#[flavor(AFIT)]
impl<F: Flash> Raw<F::Error> for F {
    const EEPROM: bool = false;

    #[inline]
    fn sizes(&self) -> Geometry {
        self.geometry()
    }

    async fn get(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
        self.read_aligned(address, bytes).await
    }

    async fn put(&mut self, address: u32, bytes: &[u8]) -> Result<(), F::Error> {
        // Programming only ones would use up write-once words and leave no trace of it.
        if is_erased(bytes) { Ok(()) } else { self.program(address, bytes).await }
    }

    async fn wipe(&mut self, from: u32, to: u32) -> Result<(), F::Error> {
        self.erase_sectors(from, to).await
    }
}

#[flavor(AFIT)]
impl<E: Eeprom> Raw<E::Error> for OnEeprom<E> {
    const EEPROM: bool = true;

    #[inline]
    fn sizes(&self) -> Geometry {
        let geometry = self.0.geometry();
        let page = geometry.page_size;
        Geometry { read_size: 1, word_size: page, erase_size: page, capacity: geometry.capacity }
    }

    async fn get(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), E::Error> {
        self.0.read_bytes(address, bytes).await
    }

    /// `address` starts a page, or a chunk of a larger page.
    async fn put(&mut self, address: u32, bytes: &[u8]) -> Result<(), E::Error> {
        let mut address = address;
        for piece in bytes.chunks(self.sizes().word_size as usize) {
            if !is_erased(piece) {
                self.0.write_page(address, piece).await?;
            }
            address += piece.len() as u32;
        }
        Ok(())
    }

    /// An EEPROM that reads blank is blank, so only the rest costs write cycles.
    async fn wipe(&mut self, from: u32, to: u32) -> Result<(), E::Error> {
        let mut buffer = [ERASED; CHUNK];
        let piece = &mut buffer[..CHUNK.min(self.sizes().word_size as usize)];
        for address in (from..to).step_by(piece.len()) {
            self.0.read_bytes(address, piece).await?;
            confirm(&mut WholeUnits(self), address, piece).await?;
            if !is_erased(piece) {
                piece.fill(ERASED);
                self.0.write_page(address, piece).await?;
            }
        }
        Ok(())
    }
}

//! The adapter for flash that answers a torn word with a read error.

use super::{Flash, flavor};
use crate::Geometry;
use crate::for_stores::{Aligned, MAX_WORD, bytes};
use crate::geometry::before_edge;

/// Neither erased nor zero, so that a store takes the word for a torn write.
const JUNK: u8 = 0x5A;

/// Turns ECC read faults into junk data.
///
/// On flash with ECC, reading a torn word fails until its sector is
/// erased. A store cannot tell that from a bus error, and never discards data
/// over a failed read, so without this adapter it would not mount again. Only
/// the faulty words become junk; every other error passes through.
///
/// The driver must return such a fault as an error. An STM32 raises an exception before its
/// driver can, and needs the crate `nor-stm32` in place of this adapter.
pub struct Ecc<F: Flash> {
    flash: F,
    is_ecc_fault: fn(&F::Error) -> bool,
}

impl<F: Flash> Ecc<F> {
    /// Wraps `flash`. `is_ecc_fault` names the errors that mean a bad word.
    pub const fn new(flash: F, is_ecc_fault: fn(&F::Error) -> bool) -> Self {
        Self { flash, is_ecc_fault }
    }

    /// Gives the flash back.
    pub fn release(self) -> F {
        self.flash
    }
}

#[flavor(AFIT)]
impl<F: Flash> Flash for Ecc<F> {
    type Error = F::Error;

    fn geometry(&self) -> Geometry {
        self.flash.geometry()
    }

    async fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
        match self.flash.read_aligned(address, bytes).await {
            Err(error) if (self.is_ecc_fault)(&error) => {}
            other => return other,
        }
        let geometry = self.geometry();
        let unit = geometry.word_size.max(geometry.read_size).clamp(1, MAX_WORD as u32);
        let mut buffer = Aligned::<MAX_WORD>::erased();
        let (mut address, mut rest) = (address, bytes);
        while !rest.is_empty() {
            let len = before_edge(address, rest.len(), unit);
            let (piece, later) = bytes::split_mut(rest, len);
            let word = bytes::front_mut(&mut buffer.0, len);
            match self.flash.read_aligned(address, word).await {
                Ok(()) => _ = bytes::copy(piece, word),
                Err(error) if (self.is_ecc_fault)(&error) => piece.fill(JUNK),
                Err(error) => return Err(error),
            }
            (address, rest) = (address.wrapping_add(len as u32), later);
        }
        Ok(())
    }

    async fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), F::Error> {
        self.flash.program(address, bytes).await
    }

    async fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), F::Error> {
        self.flash.erase_sectors(from, to).await
    }
}

borrowed_flash!([F: Flash] Ecc<F>);

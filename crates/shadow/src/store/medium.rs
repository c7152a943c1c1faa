//! Flash and EEPROM behind one set of calls.

use core::fmt::Debug;

use nor_hal::Geometry;
use nor_hal::for_stores::{Aligned, ERASED, Expected, MAX_WORD, Recheck, bytes, is_erased};

use super::hal::{Eeprom, Flash, ReadAt, compare, flavor};
use crate::OnEeprom;

/// The most bytes that one call programs. It is a multiple of every flash word.
pub(super) const CHUNK: usize = 128;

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

/// A device that can be read at any address, into any buffer. Each byte is read only once.
pub(super) struct AnyAlignment<'a, D>(pub &'a mut D);

#[flavor(AFIT)]
impl<D: Medium> ReadAt for AnyAlignment<'_, D> {
    type Error = D::Error;

    async fn read_at(&mut self, mut address: u32, mut rest: &mut [u8]) -> Result<(), D::Error> {
        let mut window = Aligned([0; MAX_WORD]);
        while !rest.is_empty() {
            // `resolve` has checked that this is a power of two that fits the window.
            let unit = self.0.sizes().read_size;
            let lead = address & unit.wrapping_sub(1) & (MAX_WORD as u32 - 1);
            let end = bytes::round_up(lead + rest.len().min(MAX_WORD) as u32, unit.max(1));
            let units = bytes::front_mut(&mut window.0, end as usize);
            self.0.get(address - lead, units).await?;
            let len = bytes::copy(rest, bytes::after(&window.0, lead as usize));
            (address, rest) = (address + len as u32, bytes::after_mut(rest, len));
        }
        Ok(())
    }
}

/// The calls of `Flash`, with words that may be as large as an EEPROM page. `get` reads, `put`
/// programs and `wipe` erases; the names differ so that a call on a flash is not ambiguous.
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

    fn get(
        &mut self,
        address: u32,
        bytes: &mut [u8],
    ) -> impl Future<Output = Result<(), F::Error>> {
        self.read_aligned(address, bytes)
    }

    async fn put(&mut self, address: u32, bytes: &[u8]) -> Result<(), F::Error> {
        // Programming only ones would use up write-once words and leave no trace of it.
        if is_erased(bytes) { Ok(()) } else { self.program(address, bytes).await }
    }

    fn wipe(&mut self, from: u32, to: u32) -> impl Future<Output = Result<(), F::Error>> {
        self.erase_sectors(from, to)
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

    fn get(
        &mut self,
        address: u32,
        bytes: &mut [u8],
    ) -> impl Future<Output = Result<(), E::Error>> {
        self.0.read_bytes(address, bytes)
    }

    /// `address` starts an EEPROM page, or a chunk of a larger one.
    async fn put(&mut self, mut address: u32, mut rest: &[u8]) -> Result<(), E::Error> {
        while !rest.is_empty() {
            let piece;
            (piece, rest) = bytes::split(rest, self.sizes().word_size.max(1) as usize);
            if !is_erased(piece) {
                self.0.write_page(address, piece).await?;
            }
            address += piece.len() as u32;
        }
        Ok(())
    }

    /// EEPROM has no half-finished erase, so what reads blank needs no write cycle.
    async fn wipe(&mut self, mut from: u32, to: u32) -> Result<(), E::Error> {
        let ones = [ERASED; CHUNK];
        let piece = bytes::front(&ones, self.sizes().word_size.max(1) as usize);
        while from < to {
            let (source, end) = (&mut AnyAlignment(self), from + piece.len() as u32);
            if !compare::<MAX_WORD, _>(source, from..end, Expected::BLANK, Recheck::Uniform).await?
            {
                self.0.write_page(from, piece).await?;
            }
            from = end;
        }
        Ok(())
    }
}

//! The adapter for flash that erases to `00`.

use super::flavor;
use super::traits::{ErrorType, MultiwriteNorFlash, NorFlash, ReadNorFlash};
use crate::AdapterError;
use crate::for_stores::{Aligned, bytes};

/// How many bytes are inverted and programmed at a time.
const PIECE: usize = 64;

/// Makes flash that erases to `00`, such as an STM32L0's or L1's, look like flash that erases
/// to `FF`, by inverting every bit on its way in and out.
///
/// A dump of such flash is inverted too, and so must be any image that is programmed into it.
pub struct Inverted<F>(F);

impl<F: NorFlash> Inverted<F> {
    /// Wraps `flash`. It does not compile unless the word size divides 64.
    pub const fn new(flash: F) -> Self {
        const { assert!(PIECE.is_multiple_of(F::WRITE_SIZE), "the word size must divide 64") };
        Self(flash)
    }

    /// Gives the flash back.
    pub fn release(self) -> F {
        self.0
    }
}

fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

impl<F: NorFlash> ErrorType for Inverted<F> {
    type Error = AdapterError<F::Error>;
}

#[flavor(AFIT)]
impl<F: NorFlash> ReadNorFlash for Inverted<F> {
    const READ_SIZE: usize = F::READ_SIZE;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.0.read(offset, bytes).await.map_err(AdapterError::Device)?;
        invert(bytes);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

#[flavor(AFIT)]
impl<F: NorFlash> NorFlash for Inverted<F> {
    const WRITE_SIZE: usize = F::WRITE_SIZE;
    const ERASE_SIZE: usize = F::ERASE_SIZE;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.0.erase(from, to).await.map_err(AdapterError::Device)
    }

    async fn write(&mut self, mut offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        AdapterError::check(offset, bytes.len(), F::WRITE_SIZE, self.capacity())?;
        let mut buffer = Aligned::<PIECE>::erased();
        for piece in bytes.chunks(PIECE) {
            let words = bytes::front_mut(&mut buffer.0, piece.len());
            bytes::copy(words, piece);
            invert(words);
            self.0.write(offset, words).await.map_err(AdapterError::Device)?;
            offset += piece.len() as u32;
        }
        Ok(())
    }
}

impl<F: MultiwriteNorFlash> MultiwriteNorFlash for Inverted<F> {}

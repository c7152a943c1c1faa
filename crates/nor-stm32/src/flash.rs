//! The adapter.

use core::marker::PhantomData;

use embedded_storage::nor_flash::{ErrorType, NorFlash, ReadNorFlash};

use crate::family::Family;
use crate::protection::Word;

/// Neither erased nor zero, so that a store takes the word for a torn write.
const JUNK: u8 = 0x5A;

/// The flash of an STM32 of the [family](crate::family) `S`, in which a torn word reads as junk.
///
/// It needs no `nor_hal::blocking::Ecc` around it. For an async store, wrap it in
/// `embassy_embedded_hal::adapter::BlockingAsync`.
pub struct EccFlash<F, S> {
    driver: F,
    /// The offset of the last word that was found torn, unless it has been changed since.
    ///
    /// The controller keeps the last word that it read in a buffer, and reports no error when a read
    /// is served from there. A store reads twice to confirm, and must get the same answer.
    last_torn: Option<u32>,
    family: PhantomData<S>,
}

impl<F: NorFlash, S: Family> EccFlash<F, S> {
    /// Wraps the HAL's driver for the MCU's own flash.
    ///
    /// Except on an H7, the NMI handler must call [`handle_nmi`](crate::handle_nmi).
    ///
    /// # Safety
    /// The adapter reads and writes the registers of the family `S`. It must be used only on a chip
    /// of that family, in privileged mode, and on one core.
    pub const unsafe fn new(driver: F) -> Self {
        const { assert!(F::READ_SIZE == 1 && F::WRITE_SIZE >= 8, "this is not an STM32's ECC flash") };
        Self { driver, last_torn: None, family: PhantomData }
    }

    /// Gives the driver back.
    pub fn release(self) -> F {
        self.driver
    }

    /// Fills `bytes`, which all lie in one word.
    fn read_in_word(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
        let word = offset - offset % F::WRITE_SIZE as u32;
        if self.last_torn != Some(word) {
            let mut result = Ok(());
            let found = S::read_word(word, &mut || result = self.driver.read(offset, bytes));
            if found == Word::Sound {
                return result;
            }
            self.last_torn = Some(word);
        }
        bytes.fill(JUNK);
        Ok(())
    }

    /// Notes that the words in `from..to` are about to change.
    fn forget(&mut self, from: u32, to: u32) {
        self.last_torn.take_if(|word| (from..to).contains(word));
    }
}

impl<F: ErrorType, S> ErrorType for EccFlash<F, S> {
    type Error = F::Error;
}

impl<F: NorFlash, S: Family> ReadNorFlash for EccFlash<F, S> {
    const READ_SIZE: usize = 1;

    fn read(&mut self, mut offset: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
        if self.capacity().checked_sub(offset as usize).is_none_or(|room| bytes.len() > room) {
            // The driver refuses this. The family must not touch its cache at such an address.
            return self.driver.read(offset, bytes);
        }
        S::access(|| {
            let mut rest = bytes;
            while !rest.is_empty() {
                let len = rest.len().min(F::WRITE_SIZE - offset as usize % F::WRITE_SIZE);
                let (piece, later) = rest.split_at_mut(len);
                self.read_in_word(offset, piece)?;
                (offset, rest) = (offset.saturating_add(len as u32), later);
            }
            Ok(())
        })
    }

    fn capacity(&self) -> usize {
        self.driver.capacity()
    }
}

impl<F: NorFlash, S: Family> NorFlash for EccFlash<F, S> {
    const WRITE_SIZE: usize = F::WRITE_SIZE;
    const ERASE_SIZE: usize = F::ERASE_SIZE;

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), F::Error> {
        self.forget(offset, offset.saturating_add(bytes.len() as u32));
        S::access(|| self.driver.write(offset, bytes))
    }

    fn erase(&mut self, from: u32, to: u32) -> Result<(), F::Error> {
        self.forget(from, to);
        S::access(|| self.driver.erase(from, to))
    }
}

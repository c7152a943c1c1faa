//! The store on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! Bottom up: `pages` reads and writes the device, `recover` finds and finishes the
//! newest transaction, and `open`, `read` and `transaction` are the operations.

mod open;
mod pages;
mod read;
mod recover;
mod transaction;

use nor_hal::{EepromGeometry, is_erased};

use super::hal::{self, Eeprom, flavor};
use crate::{Damage, Error, Health, Integrity, Stats};
use pages::{Found, Scratch};
use recover::Journal;
pub use transaction::Transaction;

/// A mounted store.
///
/// `M` is its working memory: an array, a `&mut [u8]` or a `Vec` of at least
/// [`Config::memory`](crate::Config::memory) bytes. Pass `&mut eeprom` and `&mut memory` to keep
/// them when `mount` fails.
pub struct TxEeprom<D, M> {
    journal: Journal<D>,
    memory: M,
}

impl<D, M> core::fmt::Debug for TxEeprom<D, M> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("TxEeprom").finish_non_exhaustive()
    }
}

#[flavor]
impl<D: Eeprom, M: AsMut<[u8]>> TxEeprom<D, M> {
    fn parts(&mut self) -> (&mut Journal<D>, Scratch<'_>) {
        let len = self.page_size();
        let (data, rest) = self.memory.as_mut().split_at_mut_checked(len).unwrap_or_default();
        (&mut self.journal, Scratch { data, check: rest.get_mut(..len).unwrap_or_default() })
    }

    /// The bytes in a page. It is the device's page, so no two pages share a write cycle.
    pub fn page_size(&self) -> usize {
        self.journal.pages.shape.page_size as usize
    }

    /// The pages of the main array, numbered from 0.
    pub fn pages(&self) -> u32 {
        self.journal.pages.shape.pages
    }

    /// Fills `data`, one or more whole pages, from `page` on.
    ///
    /// # Errors
    /// [`Error::InvalidBuffer`], and those of [`read_at`](Self::read_at).
    pub async fn read(&mut self, page: u32, data: &mut [u8]) -> Result<Integrity, Error<D::Error>> {
        self.read_at(self.journal.offset_of(page, data.len())?, data).await
    }

    /// Fills `data` from `offset` in the main array, verifying each page. It writes nothing.
    ///
    /// # Errors
    /// [`Error::InvalidPage`], [`Error::Device`], [`Error::InvalidRead`] or
    /// [`Error::ProtectionFailure`]. After the last two, `data` is filled to the end
    /// of the page that they name, with that page's bytes as found, for salvage.
    pub async fn read_at(
        &mut self,
        offset: u32,
        data: &mut [u8],
    ) -> Result<Integrity, Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.refresh(&mut scratch).await?;
        journal.read(offset, data, &mut scratch).await
    }

    /// Starts a transaction, after finishing or rolling back an interrupted one.
    /// A power cut here changes no data.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::WornOut`].
    pub async fn begin(&mut self) -> Result<Transaction<'_, D>, Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.settle(&mut scratch).await?;
        Ok(Transaction::new(journal, scratch))
    }

    /// Verifies the headers, the buffers and every page. It writes nothing.
    ///
    /// # Errors
    /// [`Error::Device`]. Damage is not an error.
    pub async fn check(&mut self) -> Result<Health, Error<D::Error>> {
        self.check_with(drop).await
    }

    /// As [`check`](Self::check), and passes every finding to `each`.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn check_with(
        &mut self,
        each: impl FnMut(Damage),
    ) -> Result<Health, Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.stale = true;
        journal.refresh(&mut scratch).await?;
        Ok(journal.check(&mut scratch, each).await?)
    }

    /// Rolls back what was not committed, finishes what was, and rewrites a damaged
    /// header or commit record. It never formats, never makes a CRC for bytes that it
    /// cannot verify, and writes nothing to a healthy store. A power cut changes no data.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::WornOut`].
    pub async fn cleanup(&mut self) -> Result<(), Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.stale = true;
        journal.settle(&mut scratch).await?;
        // Records are written only in turn, so empty ones go round as far as the damage.
        let buffers = journal.pages.shape.buffers;
        for buffer in 0..buffers.into() {
            for _ in 0..buffers {
                if let Some((_, true)) = journal.pages.record(buffer).await? {
                    break;
                }
                journal.skip().await?;
                journal.settle(&mut scratch).await?;
            }
        }
        Ok(journal.pages.put_headers().await?)
    }

    /// Runs [`cleanup`](Self::cleanup), then rewrites every flipped bit, and returns how many
    /// pages had read as corrected. Each rewrite is a transaction, so a power cut changes no data.
    ///
    /// # Errors
    /// [`Error::Device`], [`Error::WornOut`] or [`Error::DataCorruption`]. Lost pages are left alone.
    pub async fn scrub(&mut self) -> Result<u32, Error<D::Error>> {
        let corrected = self.check().await?.pages_corrected;
        self.cleanup().await?;
        if corrected == 0 {
            return Ok(0);
        }
        for page in 0..self.pages() {
            let (journal, mut scratch) = self.parts();
            if let (Found::Corrected | Found::CheckCorrected, _) =
                journal.fetch(page, &mut scratch).await?
            {
                let mut transaction = Transaction::new(journal, scratch);
                transaction.stage(page).await?;
                transaction.commit().await?;
            }
        }
        Ok(corrected)
    }

    /// Idle-time work, which here is a [`scrub`](Self::scrub). It tells whether a page was rewritten.
    ///
    /// # Errors
    /// Those of `scrub`.
    pub async fn maintain(&mut self) -> Result<bool, Error<D::Error>> {
        Ok(self.scrub().await? > 0)
    }

    /// The store's shape and fill. It reads every page.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.refresh(&mut scratch).await?;
        let (shape, mut pages_used) = (journal.pages.shape, 0);
        for page in 0..shape.pages {
            journal.fetch(page, &mut scratch).await?;
            pages_used += u32::from(!is_erased(scratch.data));
        }
        Ok(Stats {
            geometry: EepromGeometry { page_size: shape.page_size, capacity: shape.size },
            pages: shape.pages,
            pages_used,
            buffers: shape.buffers,
            transaction_pages: shape.transaction_pages,
        })
    }

    /// Gives back the device and the memory.
    pub fn release(self) -> (D, M) {
        (self.journal.pages.device, self.memory)
    }
}

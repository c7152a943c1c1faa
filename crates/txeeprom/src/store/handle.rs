//! The handle of a mounted store, and its everyday calls.

use nor_hal::for_stores::is_erased;

use super::hal::{Eeprom, flavor};
use super::journal::Journal;
use super::pages::Scratch;
use super::transaction::Transaction;
use crate::{Correction, Damage, Error, FormatVersion, Health, Integrity, Stats};

/// How far `maintain` has come in its pass over the main array, which has under 32,768 pages.
#[derive(Clone, Copy, Default)]
pub(super) struct ScrubProgress {
    pub next_page: u16,
    /// This is 0 between two passes.
    pub pages_left: u16,
}

/// A mounted store.
///
/// `M` is its working memory: an array, a `&mut [u8]` or a `Vec` of at least
/// [`Config::memory`](crate::Config::memory) bytes. Pass `&mut eeprom` and `&mut memory` to keep
/// them when `mount` fails.
pub struct TxEeprom<D, M> {
    pub(super) journal: Journal<D>,
    pub(super) memory: M,
    pub(super) pass: ScrubProgress,
}

impl<D, M> core::fmt::Debug for TxEeprom<D, M> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("TxEeprom").finish_non_exhaustive()
    }
}

#[flavor]
impl<D: Eeprom, M: AsMut<[u8]>> TxEeprom<D, M> {
    /// Borrows the journal and the working memory together.
    pub(super) fn parts(&mut self) -> (&mut Journal<D>, Scratch<'_>) {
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

    /// The format that the store has.
    pub fn format_version(&self) -> FormatVersion {
        self.journal.pages.shape.version
    }

    /// Chooses whether a flipped bit in a data page is corrected. The choice is not stored, so
    /// make it after each `mount`.
    ///
    /// With [`Correction::Off`] such a page counts as lost for every call, `scrub` and `upgrade`
    /// included. It is meant for version 1, whose CRC takes noise for one flipped bit too often.
    pub fn set_correction(&mut self, correction: Correction) {
        self.journal.pages.correction = correction;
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

    /// Starts a transaction, after finishing or rolling back an interrupted one, and
    /// repairing a header that `mount` could not read. A power cut here changes no data.
    ///
    /// In version 2 the first `begin` after a mount writes two records, in case a cut left the
    /// newest one weak.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::WornOut`].
    pub async fn begin(&mut self) -> Result<Transaction<'_, D>, Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.recover(&mut scratch).await?;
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
        // Damage may have come since the last call.
        journal.pages.make_stale();
        journal.refresh(&mut scratch).await?;
        Ok(journal.check(&mut scratch, each).await?)
    }

    /// The store's layout, and how full it is. It reads every page.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.refresh(&mut scratch).await?;
        let (shape, mut pages_used) = (journal.pages.shape, 0);
        for page in 0..shape.pages {
            journal.load_committed(page, &mut scratch).await?;
            pages_used += u32::from(!is_erased(scratch.data));
        }
        Ok(Stats {
            geometry: shape.geometry(),
            pages: shape.pages,
            pages_used,
            buffers: shape.buffers,
            transaction_pages: shape.transaction_pages,
            format_version: shape.version,
        })
    }

    /// Gives back the device and the memory.
    pub fn release(self) -> (D, M) {
        (self.journal.pages.device, self.memory)
    }
}

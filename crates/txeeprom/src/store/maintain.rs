//! Repairs: `cleanup`, `scrub`, and `maintain`, which scrubs in steps.

use nor_hal::IoError;

use super::hal::{Eeprom, flavor};
use super::headers::HeaderState;
use super::pages::{Found, Scratch};
use super::recover::Journal;
use super::{Transaction, TxEeprom};
use crate::Error;

/// How many bytes of the main array one step verifies. It is at least a page.
const STEP_BYTES: u32 = 256;

/// The size of the largest store that `maintain` scrubs in one call.
const ONE_STEP_SIZE: u32 = 2048;

/// How far `maintain` has come in its pass over the main array, which has under 32,768 pages.
#[derive(Clone, Copy, Default)]
pub(super) struct Pass {
    next_page: u16,
    /// 0 between two passes.
    pages_left: u16,
}

#[flavor]
impl<D: Eeprom, M: AsMut<[u8]>> TxEeprom<D, M> {
    /// Rolls back what was not committed, finishes what was, and rewrites a damaged
    /// header or commit record. It never formats, never makes a CRC for bytes that it
    /// cannot verify, and writes nothing to a healthy store. A power cut changes no data.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::WornOut`].
    pub async fn cleanup(&mut self) -> Result<(), Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        // One lap is enough, unless a crafted image has its laps out of order.
        for _ in 0..u32::from(journal.pages.shape.buffers).pow(2) {
            if !journal.clean_step(&mut scratch).await? {
                return Ok(());
            }
        }
        Err(Error::Corrupt)
    }

    /// Runs [`cleanup`](Self::cleanup), then rewrites every flipped bit, and returns how many
    /// pages had read as corrected. Each rewrite is a transaction, so a power cut changes no data.
    ///
    /// # Errors
    /// [`Error::Device`], [`Error::WornOut`] or [`Error::DataCorruption`]. Lost pages are left alone.
    pub async fn scrub(&mut self) -> Result<u32, Error<D::Error>> {
        let corrected = self.check().await?.pages_corrected;
        self.cleanup().await?;
        if corrected > 0 {
            for page in 0..self.pages() {
                self.scrub_page(page).await?;
            }
        }
        Ok(corrected)
    }

    /// Does one bounded step of a [`scrub`](Self::scrub), for idle time. It returns `true` if it
    /// rewrote a page, or if its pass over the store has more to do. So
    /// `while store.maintain()? {}` finishes the pass, and the next call starts a new one.
    ///
    /// A pass starts with the work of [`cleanup`](Self::cleanup), one damaged record at a time.
    /// Each later step verifies 256 bytes of the main array, and rewrites at most one page.
    /// So `true` is no sign of damage: ask [`check`](Self::check) or `scrub` about that.
    /// A store of up to 2 KiB is scrubbed in a single step, which returns `true` only if it
    /// rewrote a page.
    ///
    /// # Errors
    /// Those of `scrub`. The next call repeats the step.
    pub async fn maintain(&mut self) -> Result<bool, Error<D::Error>> {
        let shape = self.journal.pages.shape;
        if shape.size <= ONE_STEP_SIZE {
            return Ok(self.scrub().await? > 0);
        }
        if self.pass.pages_left == 0 {
            let (journal, mut scratch) = self.parts();
            if !journal.clean_step(&mut scratch).await? {
                // The digest differs with each commit. Starting from it, a device that is
                // never on for a whole pass still comes to every page.
                let next_page = (journal.head.digest % shape.pages.max(1)) as u16;
                self.pass = Pass { next_page, pages_left: shape.pages as u16 };
            }
            return Ok(true);
        }
        for _ in 0..shape.pages_in(STEP_BYTES).min(self.pass.pages_left.into()) {
            let page = u32::from(self.pass.next_page);
            let rewrote = self.scrub_page(page).await?;
            self.pass.next_page = if page + 1 < shape.pages { page as u16 + 1 } else { 0 };
            self.pass.pages_left -= 1;
            if rewrote {
                return Ok(true);
            }
        }
        Ok(self.pass.pages_left > 0)
    }

    /// Rewrites `page` if it or its check page has a flipped bit, and tells whether it did.
    async fn scrub_page(&mut self, page: u32) -> Result<bool, Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.settle(&mut scratch).await?;
        let (found, _) = journal.fetch(page, &mut scratch).await?;
        if !matches!(found, Found::Corrected | Found::CheckCorrected) {
            return Ok(false);
        }
        let mut transaction = Transaction::new(journal, scratch);
        transaction.stage(page).await?;
        transaction.commit().await?;
        Ok(true)
    }
}

#[flavor]
impl<D: Eeprom> Journal<D> {
    /// Does one step of `cleanup`, and tells whether another is needed.
    async fn clean_step(&mut self, scratch: &mut Scratch<'_>) -> Result<bool, IoError<D::Error>> {
        // Damage may have come since the last call.
        self.pages.stale = true;
        self.settle(scratch).await?;
        for buffer in 0..self.pages.shape.buffers.into() {
            if !self.pages.record(buffer).await?.is_some_and(|(_, exact)| exact) {
                // Records are written only in turn, so empty ones go round as far as the damage.
                self.skip().await?;
                return Ok(true);
            }
        }
        self.pages.put_headers(HeaderState::Final).await?;
        Ok(false)
    }
}

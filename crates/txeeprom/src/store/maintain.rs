//! Repairs: `cleanup`, `scrub`, and `maintain`, which scrubs in steps.

use nor_hal::for_stores::IoError;

use super::hal::{Eeprom, flavor};
use super::handle::{ScrubProgress, TxEeprom};
use super::headers::{HeaderState, Rewrite};
use super::journal::Journal;
use super::pages::{PageState, Scratch};
use super::transaction::Transaction;
use crate::Error;

/// How many bytes of the main array one step verifies. It is at least a page.
const STEP_BYTES: u32 = 256;

/// The size of the largest store that `maintain` scrubs in one call.
const ONE_STEP_SIZE: u32 = 2048;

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
        // One step for each buffer is enough, unless the records were not written by the store
        // and their laps are out of order.
        for _ in 0..u32::from(journal.pages.shape.buffers).pow(2) {
            if !journal.cleanup_step(&mut scratch).await? {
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
            if !journal.cleanup_step(&mut scratch).await? {
                // The digest differs with each commit. Starting from it, a device that is
                // never on for a whole pass still comes to every page.
                let digest =
                    if shape.is_v2() { journal.ring.digest() } else { journal.newest.digest };
                let next_page = (digest % shape.pages.max(1)) as u16;
                self.pass = ScrubProgress { next_page, pages_left: shape.pages as u16 };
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
        // Version 2 writes whenever it recovers after a mount, so it waits until there is a need.
        let is_v2 = journal.pages.shape.is_v2();
        if is_v2 {
            journal.refresh_v2().await?
        } else {
            journal.recover(&mut scratch).await?
        }
        let (found, _) = journal.load_committed(page, &mut scratch).await?;
        if !matches!(found, PageState::Corrected | PageState::CheckCorrected) {
            return Ok(false);
        }
        if is_v2 {
            journal.recover_v2(&mut scratch).await?;
            journal.load_committed(page, &mut scratch).await?.0.ensure_readable(page)?;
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
    async fn cleanup_step(&mut self, scratch: &mut Scratch<'_>) -> Result<bool, IoError<D::Error>> {
        if self.pages.shape.is_v2() {
            self.repair_records(scratch).await?;
        } else {
            // Damage may have come since the last call.
            self.pages.make_stale();
            self.recover_v1(scratch).await?;
            for buffer in 0..self.pages.shape.buffers.into() {
                if !self.pages.record(buffer).await?.is_some_and(|(_, exact)| exact) {
                    // Records must be written in order, so each step adds an empty record until
                    // one has replaced the damaged record.
                    self.write_empty_record().await?;
                    return Ok(true);
                }
            }
        }
        self.pages.write_headers(HeaderState::Final, Rewrite::WhereDifferent).await?;
        Ok(false)
    }
}

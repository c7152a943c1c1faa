//! Finds the newest transaction of a version 1 store, and finishes it or rolls it back.

use nor_hal::for_stores::IoError;

use super::hal::{Eeprom, flavor};
use super::headers::{HeaderState, Rewrite};
use super::journal::Journal;
use super::pages::{PageState, Scratch, StagedCopies};
use crate::layout::{Record, Span, correction};

#[flavor]
impl<D: Eeprom> Journal<D> {
    /// Sets `newest` to the last valid record that has the same lap as the first valid one.
    /// Returns whether it needed no correction.
    async fn find_newest(&mut self) -> Result<bool, IoError<D::Error>> {
        let (mut found, mut is_exact) = (false, false);
        // If every record is unreadable, there is nothing to replay, and any start will do.
        self.newest = Record::default();
        for buffer in 0..self.pages.shape.buffers.into() {
            if let Some((record, exact)) = self.pages.record(buffer).await?
                && (!found || record.lap == self.newest.lap)
            {
                (self.newest, found, is_exact) = (record, true, exact);
            }
        }
        Ok(is_exact)
    }

    /// Whether the newest record's buffers hold committed data. Sets `newest` and `needs_rollback`.
    async fn is_committed(&mut self, scratch: &mut Scratch<'_>) -> Result<bool, IoError<D::Error>> {
        let exact = self.find_newest().await?;
        let (Record { span, digest, .. }, covered) = (self.newest, self.newest.covered());
        self.needs_rollback = true;
        if span.count > self.pages.shape.transaction_pages.into() {
            return Ok(false);
        }
        let mut crc = [self.newest.digest_of_fields()];
        self.pages.digest(&mut crc, covered).await?;
        let syndrome = crc[0].value() ^ digest;
        if exact && syndrome == 0 {
            self.needs_rollback = false;
            return Ok(true);
        }
        if syndrome != 0 {
            let len = 2 * self.pages.shape.page_size;
            let Some((offset, mask)) = correction::locate(syndrome, covered.count * len) else {
                return Ok(false);
            };
            let buffer = span.first + self.pages.shape.pages_in(offset) / 2;
            self.pages.flipped_bit =
                (self.pages.shape.staged_data(buffer) + (offset & (len - 1)), mask);
        }
        // The record or its buffers are one bit from matching. Either a cut tore them, or a bit
        // flipped after the commit. Copying starts only once the record is complete, so a
        // half-copied page, which fails its CRC, proves that the commit happened.
        let mut committed = false;
        for buffer in span.first..span.first + span.count {
            let page = self.pages.trailer(buffer).await?.page();
            if page >= self.pages.shape.pages {
                return Ok(false);
            }
            if !committed {
                committed = self.pages.load(page, StagedCopies::default(), scratch).await?
                    != PageState::Valid;
            }
        }
        Ok(committed)
    }

    /// Fills `bytes` with the page that step number `step` of a replay writes, and returns its
    /// address. Returns `None` if a later buffer has a newer copy of that page.
    ///
    /// A replay copies all the data pages, and then all their check pages. In that order, some
    /// page fails its CRC for as long as the replay is half done.
    async fn load_replay_step(
        &mut self,
        step: u32,
        bytes: &mut [u8],
    ) -> Result<Option<u32>, IoError<D::Error>> {
        let (pages, span) = (&mut self.pages, self.newest.span);
        let is_check = step >= span.count;
        let index = if is_check { step - span.count } else { step };
        let buffer = span.first + index;
        let page = pages.trailer(buffer).await?.page();
        let later = Span { first: buffer + 1, count: span.count - index - 1 };
        let newer = pages.find_copies(later, page).await?;
        let (newer, copy, home) = if is_check {
            (newer.check, pages.shape.staged_check(buffer), pages.shape.check_entry(page).0)
        } else {
            (newer.data, pages.shape.staged_data(buffer), pages.shape.data_page(page))
        };
        // Only a record that the store did not write names a page past the end.
        if newer.is_some() || page >= pages.shape.pages {
            return Ok(None);
        }
        pages.read(copy, bytes).await?;
        if is_check {
            correction::set_address_crc(bytes, home);
        }
        Ok(Some(home))
    }

    /// Brings the fields up to date, if they are stale. It writes nothing.
    pub async fn refresh_v1(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        if !self.pages.freshness.is_stale() {
            return Ok(());
        }
        (self.pages.flipped_bit.1, self.unfinished.count, self.is_commit_interrupted) =
            (0, 0, false);
        if self.is_committed(scratch).await? {
            for step in (0..2 * self.newest.span.count).rev() {
                if let Some(home) = self.load_replay_step(step, scratch.data).await?
                    && !self.pages.holds(home, scratch.data).await?
                {
                    // The store stays stale, so that each call verifies the buffers before using them.
                    (self.unfinished, self.is_commit_interrupted) =
                        (self.newest.span, step >= self.newest.span.count);
                    return Ok(());
                }
            }
        }
        self.pages.flipped_bit.1 = 0;
        self.pages.freshness.recovered();
        Ok(())
    }

    /// Copies the newest record's buffers to the arrays, where they differ. Call `refresh` first.
    pub async fn replay(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        for step in 0..2 * self.unfinished.count {
            if let Some(home) = self.load_replay_step(step, scratch.data).await? {
                self.pages.write(home, scratch.data).await?;
            }
        }
        (self.pages.flipped_bit.1, self.unfinished.count) = (0, 0);
        self.is_commit_interrupted = false;
        self.pages.freshness.recovered();
        Ok(())
    }

    /// Commits a transaction of no pages. The newest record must have been replayed.
    pub async fn write_empty_record(&mut self) -> Result<(), IoError<D::Error>> {
        let record = self.newest.next(self.pages.shape.buffers);
        // COMMIT POINT of a rollback. No data depends on it: a cut before it
        // leaves the rollback to be done again.
        self.pages.write_record(record, record.digest_of_fields()).await
    }

    /// Finishes or rolls back the newest transaction, so that every buffer is free.
    pub async fn recover_v1(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        if self.has_unreadable_header {
            self.pages.write_headers(HeaderState::Final, Rewrite::WhereDifferent).await?;
            self.has_unreadable_header = false;
        }
        // One empty record is enough, unless the laps are out of order.
        for _ in 0..=self.pages.shape.buffers {
            self.refresh_v1(scratch).await?;
            self.replay(scratch).await?;
            if !self.needs_rollback {
                return Ok(());
            }
            self.write_empty_record().await?;
        }
        // The caller sees this as `Error::Corrupt`.
        Err(IoError::OutOfRange)
    }
}

//! Finds the newest transaction, and finishes it or rolls it back.

use nor_hal::IoError;

use super::hal::{Eeprom, flavor};
use super::pages::{Copies, Found, Pages, Scratch};
use crate::layout::{Record, Span, code};

/// What recovery learns from the device, and the device.
pub(super) struct Journal<D> {
    pub pages: Pages<D>,
    /// The newest record.
    pub head: Record,
    /// Whether the head no longer matches its buffers exactly.
    pub void: bool,
    /// The head's buffers, if its pages or check pages differ from them.
    pub unfinished: Span,
    /// Whether a check page is among those. Check pages are written last, so
    /// otherwise the commit had finished, and the difference is rot.
    pub torn: bool,
    /// Set while the device may differ from the fields above. An error, a dropped
    /// future or a dropped transaction leaves it set, and the next call recovers.
    pub stale: bool,
}

#[flavor]
impl<D: Eeprom> Journal<D> {
    /// The last record with the lap of the first, and whether it is exact.
    async fn find_head(&mut self) -> Result<bool, IoError<D::Error>> {
        let (mut found, mut is_exact) = (false, false);
        // With every record ruined there is nothing to replay, and any start will do.
        self.head = Record::default();
        for buffer in 0..self.pages.shape.buffers.into() {
            if let Some((record, exact)) = self.pages.record(buffer).await?
                && (!found || record.lap == self.head.lap)
            {
                (self.head, found, is_exact) = (record, true, exact);
            }
        }
        Ok(is_exact)
    }

    /// Whether the head's buffers are to be replayed. Sets `void`.
    #[inline(never)] // Keeps its frame off the stack while pages are copied.
    async fn is_committed(&mut self, scratch: &mut Scratch<'_>) -> Result<bool, IoError<D::Error>> {
        let exact = self.find_head().await?;
        let (Record { span, digest, .. }, covered) = (self.head, self.head.covered());
        self.void = true;
        if span.count > self.pages.shape.transaction_pages.into() {
            return Ok(false);
        }
        let syndrome = self.pages.digest(self.head.seed(), covered).await? ^ digest;
        if syndrome != 0 {
            let len = 2 * self.pages.shape.page_size;
            let Some((offset, mask)) = code::locate(syndrome, covered.count * len) else {
                return Ok(false);
            };
            let buffer = span.first + self.pages.shape.pages_in(offset) / 2;
            self.pages.flipped = (self.pages.shape.data(buffer) + (offset & (len - 1)), mask);
        }
        // One bit from a match is a tear, or rot. It counts as rot only if the pages
        // show a copy half done, which cannot have begun before the record was whole.
        let whole = exact && syndrome == 0;
        let mut committed = whole;
        for buffer in span.first..span.first + span.count {
            let page = self.pages.target(buffer).await?;
            if page >= self.pages.shape.pages {
                return Ok(false);
            }
            if !committed {
                committed =
                    self.pages.load(page, Copies::default(), scratch).await? != Found::Valid;
            }
        }
        self.void = !whole;
        Ok(committed)
    }

    /// Reads what step `step` of the head's copying writes, and returns where.
    ///
    /// The steps are all its pages, then all their check pages. In that order, a
    /// copy half done always fails a CRC.
    async fn step(&mut self, step: u32, bytes: &mut [u8]) -> Result<u32, IoError<D::Error>> {
        let (pages, span) = (&mut self.pages, self.head.span);
        let is_check = step >= span.count;
        let page =
            pages.target(span.first + if is_check { step - span.count } else { step }).await?;
        let copies = pages.copies(span, page).await?;
        let (copy, home) = if is_check {
            (copies.image, pages.shape.check(page).0)
        } else {
            (copies.data, pages.shape.main(page))
        };
        let Some(copy) = copy.filter(|_| page < pages.shape.pages) else {
            return Err(IoError::OutOfRange);
        };
        pages.read(copy, bytes).await?;
        if is_check {
            code::seal(bytes, home);
        }
        Ok(home)
    }

    /// Brings the fields up to date, if they are stale. It writes nothing.
    pub async fn refresh(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        if !self.stale {
            return Ok(());
        }
        (self.pages.flipped.1, self.unfinished.count, self.torn) = (0, 0, false);
        if self.is_committed(scratch).await? {
            for step in (0..2 * self.head.span.count).rev() {
                let home = self.step(step, scratch.data).await?;
                if !self.pages.holds(home, scratch.data).await? {
                    // It stays stale, so that each call verifies the buffers before it uses them.
                    (self.unfinished, self.torn) = (self.head.span, step >= self.head.span.count);
                    return Ok(());
                }
            }
        }
        (self.pages.flipped.1, self.stale) = (0, false);
        Ok(())
    }

    /// Copies a refreshed head's buffers to their pages, if they differ.
    pub async fn finish(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        for step in 0..2 * self.unfinished.count {
            let home = self.step(step, scratch.data).await?;
            self.pages.put(home, scratch.data).await?;
        }
        (self.pages.flipped.1, self.unfinished.count) = (0, 0);
        (self.torn, self.stale) = (false, false);
        Ok(())
    }

    /// Commits a transaction of no pages. The head must be finished.
    pub async fn skip(&mut self) -> Result<(), IoError<D::Error>> {
        self.stale = true;
        // COMMIT POINT of a rollback. No data depends on it: a cut before it
        // leaves the rollback to be done again.
        self.pages.put_record(self.head.next(self.pages.shape.buffers)).await
    }

    /// Leaves the head whole and finished, so that every buffer is free.
    pub async fn settle(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        // One empty record is enough, unless the laps are out of order.
        for _ in 0..=self.pages.shape.buffers {
            self.refresh(scratch).await?;
            self.finish(scratch).await?;
            if !self.void {
                return Ok(());
            }
            self.skip().await?;
        }
        Err(IoError::OutOfRange)
    }
}

//! Finds the newest transaction, and finishes it or rolls it back.

use nor_hal::IoError;

use super::hal::{Eeprom, flavor};
use super::headers::HeaderState;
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
    /// Whether `mount` found a header ruined. It is mended before anything else is written,
    /// because it may hold most of the mark of a cut `format`. A flipped bit or a torn repair
    /// could complete that mark, and `NotFormatted` would then cost every later commit.
    pub has_ruined_header: bool,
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
        let mut crc = [self.head.seed()];
        self.pages.digest(&mut crc, covered).await?;
        let syndrome = crc[0].value() ^ digest;
        if exact && syndrome == 0 {
            self.void = false;
            return Ok(true);
        }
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
        let mut committed = false;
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
        Ok(committed)
    }

    /// Reads what step `step` of the head's copying writes, and returns where. It returns
    /// `None` if a later buffer has a newer copy of that page.
    ///
    /// The steps are all its pages, then all their check pages. In that order, a
    /// copy half done always fails a CRC.
    async fn step(
        &mut self,
        step: u32,
        bytes: &mut [u8],
    ) -> Result<Option<u32>, IoError<D::Error>> {
        let (pages, span) = (&mut self.pages, self.head.span);
        let is_check = step >= span.count;
        let index = if is_check { step - span.count } else { step };
        let buffer = span.first + index;
        let page = pages.target(buffer).await?;
        let later = Span { first: buffer + 1, count: span.count - index - 1 };
        let newer = pages.copies(later, page).await?;
        let (newer, copy, home) = if is_check {
            (newer.image, pages.shape.image(buffer), pages.shape.check(page).0)
        } else {
            (newer.data, pages.shape.data(buffer), pages.shape.main(page))
        };
        // Only a crafted image names a page past the end.
        if newer.is_some() || page >= pages.shape.pages {
            return Ok(None);
        }
        pages.read(copy, bytes).await?;
        if is_check {
            code::seal(bytes, home);
        }
        Ok(Some(home))
    }

    /// Brings the fields up to date, if they are stale. It writes nothing.
    pub async fn refresh(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        if !self.pages.stale {
            return Ok(());
        }
        (self.pages.flipped.1, self.unfinished.count, self.torn) = (0, 0, false);
        if self.is_committed(scratch).await? {
            for step in (0..2 * self.head.span.count).rev() {
                if let Some(home) = self.step(step, scratch.data).await?
                    && !self.pages.holds(home, scratch.data).await?
                {
                    // It stays stale, so that each call verifies the buffers before it uses them.
                    (self.unfinished, self.torn) = (self.head.span, step >= self.head.span.count);
                    return Ok(());
                }
            }
        }
        (self.pages.flipped.1, self.pages.stale) = (0, false);
        Ok(())
    }

    /// Copies a refreshed head's buffers to their pages, if they differ.
    pub async fn finish(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        for step in 0..2 * self.unfinished.count {
            if let Some(home) = self.step(step, scratch.data).await? {
                self.pages.put(home, scratch.data).await?;
            }
        }
        (self.pages.flipped.1, self.unfinished.count) = (0, 0);
        (self.torn, self.pages.stale) = (false, false);
        Ok(())
    }

    /// Commits a transaction of no pages. The head must be finished.
    pub async fn skip(&mut self) -> Result<(), IoError<D::Error>> {
        let record = self.head.next(self.pages.shape.buffers);
        // COMMIT POINT of a rollback. No data depends on it: a cut before it
        // leaves the rollback to be done again.
        self.pages.put_record(record, record.seed()).await
    }

    /// Leaves the head whole and finished, so that every buffer is free.
    pub async fn settle(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        if self.has_ruined_header {
            self.pages.put_headers(HeaderState::Final).await?;
            self.has_ruined_header = false;
        }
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

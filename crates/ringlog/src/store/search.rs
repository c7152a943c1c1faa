//! Finds where to start reading: at the newest records, or at a key of the caller's.

use nor_hal::for_stores::bytes;

use super::read::{CACHE, ReadStep, any_record};
use super::walk::{Found, Walk};
use super::{Flash, RingLog, flavor};
use crate::cursor::Place;
use crate::error::InnerError;
use crate::layout::PageNo;
use crate::{Cursor, Error, Seq};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// A cursor at the newest `count` records, or at the oldest if there are no more than that.
    /// It reads only the pages that hold them, and O(log pages) headers for each.
    ///
    /// Records that are lost to damage do not count, and [`read`](Self::read) reports the gaps
    /// among the others. `window` is as for any [`Cursor`].
    ///
    /// # Errors
    /// [`Error::MemoryTooSmall`] for the window, or [`Error::Device`].
    pub async fn newest<W: AsMut<[u8]>>(
        &mut self,
        count: u64,
        window: W,
    ) -> Result<Cursor<W>, Error<F::Error>> {
        self.recover_if_stale().await?;
        let (oldest, mut end, mut left) = (self.state.first_seq(), self.state.next_seq, count);
        let mut cursor = Cursor::at(end, window);
        while left > 0 {
            if left > end.since(oldest) {
                return Ok(Cursor::at(self.oldest_number(), cursor.window));
            }
            let mut place = self.seek(Seq(end.0.wrapping_sub(1))).await?;
            self.end_of_page(&mut place).await?;
            let first = self.state.later(place.page.first_seq, oldest);
            if self.state.age(first) <= self.state.age(end) {
                return Err(Error::Corrupt);
            }
            // Bring the cursor to where it belongs if the page is whole, so that the page's
            // earlier records are read only once.
            let skipped = end.since(first).saturating_sub(left);
            cursor = Cursor::at(first.plus(skipped.saturating_sub(1)), cursor.window);
            cursor.place = Some(place);
            if skipped > 0 {
                self.step(&mut cursor, &mut [], any_record).await?;
            }
            let readable_end = self.end_of_readable(cursor.place.unwrap_or(place), end).await?;
            let readable = self.state.later(readable_end, first).since(first);
            if readable >= left {
                let start = first.plus(readable - left);
                if cursor.next != Some(start) {
                    cursor = Cursor::at(start, cursor.window);
                }
                break;
            }
            (end, left) = (first, left - readable);
        }
        Ok(cursor)
    }

    /// The number after the last record that can be read from `place` on, in its page and
    /// before `end`.
    async fn end_of_readable(
        &mut self,
        place: Place,
        end: Seq,
    ) -> Result<Seq, InnerError<F::Error>> {
        let (mut seq, mut cache) = (place.seq, [0; CACHE]);
        let mut walk = Walk::from_place(&mut self.pages, &place, &mut cache);
        while seq != end
            && let Found::Entry(entry) = walk.next().await?
        {
            seq = seq.plus(entry.kind.is_record().into());
        }
        Ok(seq)
    }

    /// A cursor at the first record whose key is at least `key`, or at the end of the log if there
    /// is none. It reads the first record of O(log pages) pages, and then one page.
    ///
    /// `key_of` gets the start of a record, as much as `buffer` holds, and returns its key, such as
    /// a timestamp. Records for which it returns `None` are passed over. Keys must never fall from
    /// one record to the next. If they do, the cursor is at some place where they rise to `key`.
    ///
    /// If damage may hide the wanted record, the cursor is at that gap. `window` is as for any
    /// [`Cursor`].
    ///
    /// # Errors
    /// [`Error::MemoryTooSmall`] for the window, or [`Error::Device`].
    pub async fn seek_by_key<K: PartialOrd, W: AsMut<[u8]>>(
        &mut self,
        key: K,
        mut key_of: impl FnMut(&[u8]) -> Option<K>,
        window: W,
        buffer: &mut [u8],
    ) -> Result<Cursor<W>, Error<F::Error>> {
        self.recover_if_stale().await?;
        let mut is_early = move |record: &[u8]| key_of(record).map(|found| found < key);
        let (mut low, mut high) = (self.state.oldest.number, self.state.head.number.plus(1));
        // No record before `start` is the wanted one, and the first key from `end` on is not early.
        let (mut start, mut end) = (self.oldest_number(), self.state.next_seq);
        let mut cursor = Cursor::at(start, window);
        while high.0 - low.0 > 1 {
            let middle = PageNo(low.0 + (high.0 - low.0) / 2);
            let page = self.pages.first_live(middle, &self.state.head).await?;
            let first = self.state.later(page.first_seq, self.state.first_seq());
            cursor = Cursor::at(first, cursor.window);
            cursor.place = Some(self.start_of(page));
            let mut verdict = None;
            while verdict.is_none() && cursor.next.is_some_and(|next| next.precedes(end)) {
                match self.step(&mut cursor, buffer, any_record).await? {
                    Some(ReadStep::Record { len, .. }) => {
                        verdict = is_early(bytes::front(buffer, len));
                    }
                    Some(ReadStep::Gap(_)) => {}
                    None => break,
                }
            }
            if verdict == Some(true) {
                (low, start) = (middle, cursor.next.unwrap_or(first));
            } else {
                (high, end) = (middle, first);
            }
        }
        cursor = Cursor::at(start, cursor.window);
        // The first gap since the last early record.
        let mut doubt = None;
        let found = loop {
            let mut verdict = None;
            let is_wanted = |record: &[u8]| {
                verdict = is_early(record);
                doubt = doubt.filter(|_| verdict != Some(true));
                verdict == Some(false)
            };
            match self.step(&mut cursor, buffer, is_wanted).await? {
                Some(ReadStep::Record { seq, .. }) if verdict == Some(false) => break seq,
                Some(ReadStep::Record { .. }) => {}
                Some(ReadStep::Gap(gap)) => doubt = doubt.or(Some(gap.start)),
                None => break self.state.next_seq,
            }
        };
        Ok(Cursor::at(doubt.unwrap_or(found), cursor.window))
    }

    /// The first number after the page of `place`. It also notes that page's successor.
    pub(super) async fn end_of_page(
        &mut self,
        place: &mut Place,
    ) -> Result<Seq, InnerError<F::Error>> {
        let (number, head) = (place.page.number, &self.state.head);
        if place.successor.is_none() && number < head.number {
            place.successor = Some(self.pages.first_live(number.plus(1), head).await?);
        }
        Ok(place.end(self.state.next_seq))
    }
}

//! Reads a page's entries in order, past torn writes.

use core::ops::Range;

use nor_hal::ERASED;

use super::{Flash, Pages, flavor};
use crate::Error;
use crate::codec::{Inflater, MAX_TABLE, Malformed, Output, Table};
use crate::layout::{Kind, Lead, MARKER_LEN, PageNo, Position};

/// An entry whose checksum holds.
pub(super) struct Entry {
    pub kind: Kind,
    /// Where its mark is.
    pub offset: u32,
    pub body: Range<u32>,
}

pub(super) enum Found {
    Entry(Entry),
    /// No more entries. If `junk_end` is set, an unfinished write ends there.
    End {
        junk_end: Option<u32>,
    },
    /// A committed entry at this offset does not check out.
    Damage(u32),
}

pub(super) struct Walk<'a, F> {
    pages: &'a mut Pages<F>,
    /// After the last good entry.
    pub position: Position,
    /// Where the trailer starts.
    limit: u32,
    cache: &'a mut [u8],
    cached: Range<u32>,
}

#[flavor]
impl<'a, F: Flash> Walk<'a, F> {
    /// An entry that fits `cache`, which has at least 64 bytes, is read from flash once.
    pub fn new(
        pages: &'a mut Pages<F>,
        page: PageNo,
        position: Position,
        cache: &'a mut [u8],
    ) -> Self {
        Self { limit: pages.shape.entries_end(page), pages, position, cache, cached: 0..0 }
    }

    /// The start of `range`, which is not empty and ends within the limit. The
    /// cache also keeps what it can from `keep` on.
    async fn piece(&mut self, range: Range<u32>, keep: u32) -> Result<&[u8], Error<F::Error>> {
        if !self.cached.contains(&range.start) {
            let capacity = self.cache.len().min(u32::MAX as usize / 2) as u32;
            let adjacent = self.cached.contains(&keep) && self.cached.end == range.start;
            let start = if adjacent && range.start - keep < capacity { keep } else { range.start };
            if start != range.start {
                self.cache.copy_within((start - self.cached.start) as usize..self.cached.len(), 0);
            }
            let end = self.limit.min(start.saturating_add(capacity));
            self.cached = 0..0;
            let target = &mut self.cache[(range.start - start) as usize..(end - start) as usize];
            self.pages.region.read(range.start, target).await?;
            self.cached = start..end;
        }
        let end = range.end.min(self.cached.end);
        Ok(&self.cache
            [(range.start - self.cached.start) as usize..(end - self.cached.start) as usize])
    }

    async fn fill(
        &mut self,
        offset: u32,
        bytes: &mut [u8],
        keep: u32,
    ) -> Result<(), Error<F::Error>> {
        let mut done = 0;
        while done < bytes.len() {
            let piece = self.piece(offset + done as u32..offset + bytes.len() as u32, keep).await?;
            bytes[done..done + piece.len()].copy_from_slice(piece);
            done += piece.len();
        }
        Ok(())
    }

    pub async fn next(&mut self) -> Result<Found, Error<F::Error>> {
        let shape = self.pages.shape;
        let mut offset = self.position.offset;
        let mut junk_end = None;
        while self.limit.saturating_sub(offset) >= shape.entry_len(Kind::Raw, 0) {
            let mut lead = [ERASED; nor_hal::MAX_WORD + 2];
            let word = shape.word as usize;
            self.fill(offset, &mut lead[..word + 2], offset).await?;
            let length = [lead[word], lead[word + 1]];
            if let Some(entry) = self.try_entry(offset, lead[0], length).await? {
                return Ok(Found::Entry(entry));
            }
            // Only the first byte is the mark, but a torn word may fail as a whole.
            let zeros: u32 = lead[..word].iter().map(|byte| byte.count_zeros()).sum();
            // One zero may be rot in a mark that a writer saw blank. Its marker then decides.
            if zeros > 1
                && let Some(entry) = self.try_marks(offset, length).await?
            {
                return Ok(Found::Entry(entry));
            }
            match self.skip_junk(offset, &mut junk_end).await? {
                Some(marker) => offset = marker + shape.marker_len(),
                None if zeros == 0 => break,
                // One zero with no body after it is rot in blank flash.
                None if zeros == 1 && junk_end <= Some(offset + shape.word) => break,
                None => {
                    return Ok(self
                        .try_marks(offset, length)
                        .await?
                        .map_or(Found::Damage(offset), Found::Entry));
                }
            }
        }
        Ok(Found::End { junk_end })
    }

    /// Takes the entry at `offset`, if its checksum holds with this mark.
    async fn try_entry(
        &mut self,
        offset: u32,
        mark: u8,
        length: [u8; 2],
    ) -> Result<Option<Entry>, Error<F::Error>> {
        let Some(lead) = Lead::decode(mark, length) else { return Ok(None) };
        let shape = self.pages.shape;
        let after_mark = lead.length().len() as u32 + lead.body_len() + 4;
        let len = shape.word + shape.padded(after_mark);
        if len > self.limit - offset {
            return Ok(None);
        }
        let start = offset + shape.word + lead.length().len() as u32;
        let body = start..start + lead.body_len();
        let (mut crc, mut at) = (lead.crc(self.position.chain), start);
        while at < body.end {
            let piece = self.piece(at..body.end, offset).await?;
            crc = crc.update(piece);
            at += piece.len() as u32;
        }
        let mut stored = [0; 4];
        self.fill(body.end, &mut stored, offset).await?;
        if stored != crc.to_le_bytes() {
            return Ok(None);
        }
        self.position = Position { offset: offset + len, chain: crc };
        Ok(Some(Entry { kind: lead.kind(), offset, body }))
    }

    /// The commit began, so the body is firm, whatever the mark reads as today.
    async fn try_marks(
        &mut self,
        offset: u32,
        length: [u8; 2],
    ) -> Result<Option<Entry>, Error<F::Error>> {
        for mark in 0..Lead::MARK_LIMIT {
            if let Some(entry) = self.try_entry(offset, mark, length).await? {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// The first resume marker for the current chain from `offset` on. On the
    /// way, `junk_end` moves past each programmed byte.
    async fn skip_junk(
        &mut self,
        mut offset: u32,
        junk_end: &mut Option<u32>,
    ) -> Result<Option<u32>, Error<F::Error>> {
        let shape = self.pages.shape;
        while offset < self.limit {
            if offset == shape.boundary(offset) && self.limit - offset >= shape.marker_len() {
                let mut bytes = [0; MARKER_LEN];
                self.fill(offset, &mut bytes, offset).await?;
                if (Position { offset, chain: self.position.chain }).is_marker(&bytes) {
                    *junk_end = Some(offset + shape.marker_len());
                    return Ok(Some(offset));
                }
            }
            let piece =
                self.piece(offset..shape.boundary(offset + 1).min(self.limit), offset).await?;
            if let Some(last) = piece.iter().rposition(|&byte| byte != ERASED) {
                *junk_end = Some(offset + last as u32 + 1);
            }
            offset += piece.len() as u32;
        }
        Ok(None)
    }

    /// The body of `entry` in `buffer`, or `None` if it is longer.
    pub async fn body<'b>(
        &mut self,
        entry: &Entry,
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, Error<F::Error>> {
        let Some(body) = buffer.get_mut(..entry.body.len()) else { return Ok(None) };
        self.fill(entry.body.start, body, entry.offset).await?;
        Ok(Some(body))
    }

    /// Decodes a table entry into `table`, and tells whether it was well formed.
    pub async fn table(
        &mut self,
        entry: &Entry,
        table: &mut Table,
    ) -> Result<bool, Error<F::Error>> {
        table.is_set = false;
        table.is_set = self
            .body(entry, &mut [0; MAX_TABLE])
            .await?
            .and_then(|body| table.lengths.decode(body))
            .is_some();
        Ok(table.is_set)
    }

    /// Decodes a record entry, and tells whether it was well formed.
    pub async fn inflate(
        &mut self,
        entry: &Entry,
        inflater: &mut Inflater,
        table: &Table,
        output: &mut Output<'_>,
    ) -> Result<bool, Error<F::Error>> {
        let mut result: Result<(), Malformed> = inflater.begin(entry.kind, table.get(), output);
        let mut at = entry.body.start;
        while result.is_ok() && at < entry.body.end {
            let piece = self.piece(at..entry.body.end, at).await?;
            at += piece.len() as u32;
            result = inflater.push(piece, output);
        }
        Ok(result.is_ok() && inflater.finish(output).is_ok())
    }
}

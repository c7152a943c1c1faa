//! Reads a page's entries in order, past torn writes.
//!
//! An entry whose checksum holds is read once. Whatever else the walk acts on is read again,
//! because one read can return wrong bytes.

use core::ops::Range;

use nor_hal::for_stores::{ERASED, MAX_WORD, bytes, is_erased};

use super::pages::Pages;
use super::state::Ending;
use super::{COMPRESSES, Flash, Inflater, MAX_TABLE, flavor};
use crate::codec::{Malformed, Output, Table};
use crate::cursor::Place;
use crate::error::InnerError;
use crate::layout::{Kind, MARKER_LEN, PageNo, Position, Prefix};

/// An entry whose checksum holds.
pub(super) struct Entry {
    pub kind: Kind,
    /// Where its tag is.
    pub offset: u32,
    pub body: Range<u32>,
}

pub(super) enum Found {
    Entry(Entry),
    /// No more entries. If `junk_end` is set, an unfinished write ends there. `Ending::Blank`,
    /// `Ending::Junk` or `Ending::Doubtful` says whether more may be written.
    End {
        ending: Ending,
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
    /// Whether bytes are confirmed as they come into the cache.
    confirms: bool,
    /// Set by a caller who knows from the next page that another record was committed here.
    pub expects_record: bool,
    /// Whether an entry with a torn tag has been passed, and no witness since.
    pub needs_witness: bool,
}

#[flavor]
impl<'a, F: Flash> Walk<'a, F> {
    /// Starts at `position` in `page`. `cache` has at least 64 bytes. An entry that fits in it is
    /// read from flash only once.
    pub fn new(
        pages: &'a mut Pages<F>,
        page: PageNo,
        position: Position,
        cache: &'a mut [u8],
    ) -> Self {
        Self {
            limit: pages.shape.entries_end(page),
            pages,
            position,
            cache,
            cached: 0..0,
            confirms: false,
            expects_record: false,
            needs_witness: false,
        }
    }

    /// As [`new`](Self::new), for a reader at `place` who wants a record of that page.
    #[inline(always)]
    pub fn from_place(pages: &'a mut Pages<F>, place: &Place, cache: &'a mut [u8]) -> Self {
        let shape = pages.shape;
        let mut walk = Self::new(pages, place.page.number, place.position, cache);
        // The next page's first number shows that this page holds the wanted record. That is not so
        // if the numbers have jumped, as they do after a lost page.
        walk.expects_record = place.successor.is_some_and(|next| {
            next.predecessor() == place.page.number
                && next.first_seq.since(place.page.first_seq)
                    < shape.most_records(shape.config.page_size)
        });
        walk
    }

    /// Returns some of the first bytes of `range`, which is not empty and ends within the limit. If
    /// the cache must be refilled, it keeps the bytes from offset `keep` on if it can.
    async fn piece(&mut self, range: Range<u32>, keep: u32) -> Result<&[u8], InnerError<F::Error>> {
        if !self.cached.contains(&range.start) {
            let capacity = self.cache.len().min(u32::MAX as usize / 2) as u32;
            let adjacent = self.cached.contains(&keep) && self.cached.end == range.start;
            let start = if adjacent && range.start - keep < capacity { keep } else { range.start };
            if start != range.start {
                let filled = bytes::front_mut(self.cache, self.cached.len());
                bytes::shift_left(filled, (start - self.cached.start) as usize);
            }
            let end = self.limit.min(start.saturating_add(capacity));
            self.cached = 0..0;
            let target = self
                .cache
                .get_mut((range.start - start) as usize..(end - start) as usize)
                .ok_or(InnerError::Corrupt)?;
            self.pages.region.read(range.start, target).await?;
            if self.confirms {
                self.pages.region.confirm(range.start, target).await?;
            }
            self.cached = start..end;
        }
        let end = range.end.min(self.cached.end);
        let within = (range.start - self.cached.start) as usize..(end - self.cached.start) as usize;
        // Callers loop until they have all their bytes, so they must never get an empty piece.
        self.cache.get(within).filter(|piece| !piece.is_empty()).ok_or(InnerError::Corrupt)
    }

    async fn fill(
        &mut self,
        offset: u32,
        bytes: &mut [u8],
        keep: u32,
    ) -> Result<(), InnerError<F::Error>> {
        let mut done = 0;
        while done < bytes.len() {
            let piece = self.piece(offset + done as u32..offset + bytes.len() as u32, keep).await?;
            done += bytes::copy(bytes::after_mut(bytes, done), piece);
        }
        Ok(())
    }

    /// Forgets the cache, and confirms all that is read from now on.
    fn distrust_cache(&mut self) {
        if !self.confirms {
            (self.confirms, self.cached) = (true, 0..0);
        }
    }

    fn has_room_at(&self, offset: u32) -> bool {
        self.limit.saturating_sub(offset) >= self.pages.shape.entry_len(Kind::Raw, 0)
    }

    /// The tag at `offset`, the two bytes after its word, and the zero bits in that word. Only
    /// the first byte is the tag, but a torn word may fail as a whole.
    async fn prefix(&mut self, offset: u32) -> Result<(u8, [u8; 2], u32), InnerError<F::Error>> {
        let mut prefix = [ERASED; MAX_WORD + 2];
        let word = self.pages.shape.word as usize;
        self.fill(offset, bytes::front_mut(&mut prefix, word + 2), offset).await?;
        let (first_word, rest) = bytes::split(&prefix, word);
        let zeros = first_word.iter().map(|byte| byte.count_zeros()).sum();
        Ok((prefix[0], *rest.first_chunk().ok_or(InnerError::Corrupt)?, zeros))
    }

    pub async fn next(&mut self) -> Result<Found, InnerError<F::Error>> {
        let (shape, before) = (self.pages.shape, self.position);
        let mut offset = before.offset;
        let mut junk_end = None;
        let mut ending = Ending::Junk;
        self.confirms = false;
        while self.has_room_at(offset) {
            let (tag, length, zeros) = self.prefix(offset).await?;
            let mut entry = self.try_entry(offset, tag, length).await?;
            let is_torn = entry.is_none();
            if is_torn && !self.confirms && (zeros > 0 || self.reads_programmed(offset, 1).await?) {
                self.distrust_cache();
                continue;
            }
            // A single zero bit may be rot in a tag that the writer saw as blank. That writer then
            // left a resume marker, so look for the marker before trying other tags.
            if is_torn && zeros > 1 {
                entry = self.try_all_tags(offset, length).await?;
            }
            let marker = match entry {
                Some(_) => self.cancelling_marker(before).await?,
                None => self.skip_junk(offset, &mut junk_end).await?,
            };
            if let Some(marker) = marker {
                (self.position, offset) = (before, marker + shape.marker_len());
                junk_end = Some(offset);
                continue;
            }
            if entry.is_none() {
                // One zero with no body after it is rot in blank flash.
                if zeros <= 1 && junk_end <= Some(offset + shape.word) {
                    break;
                }
                entry = self.try_all_tags(offset, length).await?;
            }
            let Some(entry) = entry else {
                if zeros == 0 {
                    break;
                }
                return Ok(Found::Damage(offset));
            };
            if zeros == 0
                && !self.expects_record
                && let Some(verdict) = self.judge_untagged(&mut junk_end).await?
            {
                (self.position, ending) = (before, verdict);
                break;
            }
            if !COMPRESSES && entry.kind.needs_codec() {
                return Err(InnerError::Compressed);
            }
            self.needs_witness = is_torn || self.needs_witness && !entry.kind.is_witness();
            // The checksum vouches for the bytes in the cache, but not for a later read of them.
            self.confirms = true;
            return Ok(Found::Entry(entry));
        }
        Ok(Found::End { ending: if junk_end.is_some() { ending } else { Ending::Blank }, junk_end })
    }

    /// Whether a fresh read finds a zero bit in the `len` bytes at `offset`, which are at most 4.
    async fn reads_programmed(
        &mut self,
        offset: u32,
        len: usize,
    ) -> Result<bool, InnerError<F::Error>> {
        let mut bytes = [ERASED; 4];
        self.pages.region.read(offset, bytes::front_mut(&mut bytes, len)).await?;
        Ok(!is_erased(&bytes))
    }

    /// Finds a resume marker that skips the entry that has just been read. Such a marker means that
    /// a writer saw the entry's tag as blank, which a faint tear can cause.
    async fn cancelling_marker(
        &mut self,
        before: Position,
    ) -> Result<Option<u32>, InnerError<F::Error>> {
        let (shape, end) = (self.pages.shape, self.position.offset);
        let offset = shape.boundary(end);
        let marker = Position { offset, ..before }.marker();
        let first = if offset == end { marker[0] } else { ERASED };
        if self.limit.saturating_sub(offset) < shape.marker_len()
            || self.cached.contains(&end)
                && self.cache.get((end - self.cached.start) as usize) != Some(&first)
        {
            return Ok(None);
        }
        Ok(self.pages.region.holds(offset, &marker).await?.then_some(offset))
    }

    /// Judges the whole entry that has just been taken, whose tag is blank, by what follows it.
    /// `None` if a witness proves that it was committed.
    async fn judge_untagged(
        &mut self,
        junk_end: &mut Option<u32>,
    ) -> Result<Option<Ending>, InnerError<F::Error>> {
        let first = self.position;
        if *junk_end <= Some(first.offset) {
            // The next marker goes where `cancelling_marker` looks.
            *junk_end = Some(first.offset);
            return Ok(Some(Ending::Junk));
        }
        while self.has_room_at(self.position.offset) {
            let offset = self.position.offset;
            let (tag, length, zeros) = self.prefix(offset).await?;
            if zeros == 0 {
                break;
            }
            let entry = match self.try_entry(offset, tag, length).await? {
                None => self.try_all_tags(offset, length).await?,
                found => found,
            };
            match entry {
                Some(entry) if entry.kind.is_witness() => {
                    self.position = first;
                    return Ok(None);
                }
                Some(_) => {}
                // A torn marker may lie here. Anything else is a batch that was never finished.
                None if offset == self.pages.shape.boundary(offset) => break,
                None => return Ok(Some(Ending::Junk)),
            }
        }
        Ok(Some(Ending::Doubtful))
    }

    /// Takes the entry at `offset`, if its checksum holds with this tag.
    async fn try_entry(
        &mut self,
        offset: u32,
        tag: u8,
        length: [u8; 2],
    ) -> Result<Option<Entry>, InnerError<F::Error>> {
        let Some(prefix) = Prefix::decode(tag, length) else { return Ok(None) };
        let shape = self.pages.shape;
        let after_mark = prefix.length().len() as u32 + prefix.body_len() + 4;
        let len = shape.word + shape.padded(after_mark);
        if len > self.limit - offset {
            return Ok(None);
        }
        let start = offset + shape.word + prefix.length().len() as u32;
        let body = start..start + prefix.body_len();
        let (mut crc, mut at) = (prefix.crc(self.position.chain), start);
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
        Ok(Some(Entry { kind: prefix.kind(), offset, body }))
    }

    /// Tries every tag against the checksum. If the commit began, the body is firm, and so the
    /// checksum identifies the tag however that reads today.
    async fn try_all_tags(
        &mut self,
        offset: u32,
        length: [u8; 2],
    ) -> Result<Option<Entry>, InnerError<F::Error>> {
        for tag in 0..Prefix::TAG_LIMIT {
            if let Some(entry) = self.try_entry(offset, tag, length).await? {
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
    ) -> Result<Option<u32>, InnerError<F::Error>> {
        let shape = self.pages.shape;
        while offset < self.limit {
            if offset == shape.boundary(offset) && self.limit - offset >= shape.marker_len() {
                // A bad read must not hide a marker, and with it every later entry.
                if !self.confirms && self.reads_programmed(offset, MARKER_LEN / 2).await? {
                    self.distrust_cache();
                }
                let mut bytes = [0; MARKER_LEN];
                self.fill(offset, &mut bytes, offset).await?;
                if (Position { offset, chain: self.position.chain }).is_marker(&bytes) {
                    return Ok(Some(offset));
                }
            }
            let piece =
                self.piece(offset..shape.boundary(offset + 1).min(self.limit), offset).await?;
            let len = piece.len() as u32;
            if let Some(last) = piece.iter().rposition(|&byte| byte != ERASED) {
                if !self.confirms {
                    self.distrust_cache();
                    continue;
                }
                *junk_end = Some(offset + last as u32 + 1);
            }
            offset += len;
        }
        Ok(None)
    }

    /// The body of `entry` in `buffer`, or `None` if it is longer.
    pub async fn body<'b>(
        &mut self,
        entry: &Entry,
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, InnerError<F::Error>> {
        let Some(body) = buffer.get_mut(..entry.body.len()) else { return Ok(None) };
        self.fill(entry.body.start, body, entry.offset).await?;
        Ok(Some(body))
    }

    /// Copies what fits of the body of `entry`, from its byte `from` on, and returns how much.
    pub async fn body_part(
        &mut self,
        entry: &Entry,
        from: u32,
        buffer: &mut [u8],
    ) -> Result<usize, InnerError<F::Error>> {
        let start = entry.body.start + from;
        let part = bytes::front_mut(buffer, (entry.body.end - start) as usize);
        self.fill(start, part, entry.offset).await?;
        Ok(part.len())
    }

    /// Decodes a table entry into `table`, and tells whether it was well formed.
    pub async fn table(
        &mut self,
        entry: &Entry,
        table: &mut Table,
    ) -> Result<bool, InnerError<F::Error>> {
        table.is_set = false;
        table.is_set = self
            .body(entry, &mut [0; MAX_TABLE])
            .await?
            .is_some_and(|body| COMPRESSES && table.lengths.decode(body).is_some());
        Ok(table.is_set)
    }

    /// Decodes a record entry, and tells whether it was well formed.
    pub async fn inflate(
        &mut self,
        entry: &Entry,
        inflater: &mut Inflater,
        table: &Table,
        output: &mut Output<'_>,
    ) -> Result<bool, InnerError<F::Error>> {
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

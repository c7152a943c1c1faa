//! Reads, classifies and programs tags and records.
//!
//! Every read here is confirmed by a second one, so no caller can act on a bad read.

use core::ops::Range;

use nor_hal::for_stores::{Aligned, ERASED, bytes};

use super::hal::{Flash, Programmer, Region, flavor};
use crate::error::Failure;
use crate::layout::{BLANK, HEADER_LEN, Header, Note, StoredHeader, TAG_LEN, Tag, ones, word};
use crate::record::Walk;
use crate::{Config, CrcMode, Filter};

pub type Io<T, F> = Result<T, Failure<<F as Flash>::Error>>;

/// How much data is read at a time.
const CHUNK: usize = 32;

pub struct Pages<F> {
    pub region: Region<F>,
    pub config: Config,
    /// The page whose records do not count: the swap page, or one that it has replaced.
    pub spare: u32,
    /// A record that a note has deleted, whatever its header says.
    pub hidden: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RecordState {
    /// It is whole, and counts.
    Live,
    /// It is deleted or unfinished, in a way that stock firmware sees too.
    Dirty,
    /// A cut left it half written or half deleted, and stock firmware would misread it.
    Torn,
    /// It fails its CRC, and no cut explains that.
    Damaged,
    /// It would be live with the other CRC setting.
    OtherMode,
}

/// Where a new record's data comes from.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// Padded with zeros to a whole word.
    Bytes(&'a [u8]),
    Record(&'a StoredHeader),
}

/// How one page is filled.
pub struct Fill {
    pub records: u32,
    /// The bytes in live records.
    pub live: u32,
    /// The bytes after the last record, or 0 if they cannot be used.
    pub free: u32,
}

/// The address of every page in turn.
#[derive(Clone)]
pub struct AllPages {
    next: u32,
    end: u32,
    page_size: u32,
}

impl Iterator for AllPages {
    type Item = u32;

    fn next(&mut self) -> Option<u32> {
        let page = self.next;
        (page < self.end).then(|| {
            self.next += self.page_size;
            page
        })
    }
}

/// A buffer to read a range through, one piece at a time.
pub struct Chunk(Aligned<CHUNK>);

impl Chunk {
    pub fn new() -> Self {
        Self(Aligned::erased())
    }

    /// Room for the piece that starts at `at`, of a range that ends at `end`.
    pub fn piece(&mut self, at: u32, end: u32) -> &mut [u8] {
        bytes::front_mut(&mut self.0.0, (end - at) as usize)
    }
}

/// The zeros that pad `data` to a whole word.
pub fn padding(data: &[u8]) -> &'static [u8] {
    bytes::front(&[0; 3], data.len().wrapping_neg() % 4)
}

#[flavor]
impl<F: Flash> Pages<F> {
    pub fn size(&self) -> u32 {
        self.region.geometry().capacity
    }

    pub fn count(&self) -> u32 {
        bytes::quotient(self.size(), self.config.page_size)
    }

    /// What one page can hold.
    pub fn capacity(&self) -> u32 {
        self.config.page_size - TAG_LEN
    }

    pub fn all(&self) -> AllPages {
        AllPages { next: 0, end: self.size(), page_size: self.config.page_size }
    }

    pub fn span(&self, page: u32) -> Range<u32> {
        page..page + self.config.page_size
    }

    #[inline(never)]
    pub fn page_of(&self, at: u32) -> u32 {
        at - bytes::remainder(at, self.config.page_size)
    }

    /// How a note names the record at `at`, together with its id.
    pub fn word_in_page(&self, at: u32) -> u16 {
        ((at - self.page_of(at)) / 4) as u16
    }

    pub fn walk(&self, page: u32) -> Walk {
        Walk::over(page + TAG_LEN, page + self.config.page_size)
    }

    pub async fn tag(&mut self, page: u32) -> Io<Tag, F> {
        let mut bytes = [0; TAG_LEN as usize];
        self.region.read_confirmed(page, &mut bytes).await?;
        Ok(Tag(u64::from_le_bytes(bytes)))
    }

    pub async fn holds_data(&mut self, page: u32) -> Io<bool, F> {
        Ok(page != self.spare && self.tag(page).await?.is_valid())
    }

    pub async fn header_at(&mut self, at: u32) -> Io<StoredHeader, F> {
        let mut bytes = [0; HEADER_LEN as usize];
        self.region.read_confirmed(at, &mut bytes).await?;
        Ok(StoredHeader { at, header: Header::decode(bytes) })
    }

    /// The next record of any kind.
    pub async fn next_header(&mut self, walk: &mut Walk) -> Io<Option<StoredHeader>, F> {
        while walk.end - walk.at >= HEADER_LEN {
            let stored = self.header_at(walk.at).await?;
            if stored.header.first_word() == BLANK {
                break;
            }
            if stored.header.size() <= walk.end - walk.at {
                walk.at += stored.header.size();
                return Ok(Some(stored));
            }
            if stored.header.is_first_word_only() {
                // The first word is programmed alone, so this record has no data, and
                // whatever is programmed further on starts another.
                walk.torn = Some(walk.at);
                let mut at = walk.at + HEADER_LEN;
                while at < walk.end && self.region.is_blank(at..at + 4).await? {
                    at += 4;
                }
                walk.at = at;
            } else {
                walk.broken = Some(walk.at);
                walk.at = walk.end;
            }
        }
        Ok(None)
    }

    pub async fn classify(&mut self, stored: &StoredHeader) -> Io<RecordState, F> {
        let (header, mode) = (&stored.header, self.config.crc);
        if header.is_nearly_armed() {
            return Ok(RecordState::Torn);
        }
        if header.is_dirty() || self.hidden == Some(stored.at) {
            return Ok(RecordState::Dirty);
        }
        if mode != CrcMode::On && header.crc == 0 {
            return Ok(RecordState::Live);
        }
        let (mut digest, mut chunk) = (header.digest(), Chunk::new());
        let Range { start: mut at, end } = stored.data();
        while at < end {
            let piece = chunk.piece(at, end);
            self.region.read_confirmed(at, piece).await?;
            digest = digest.update(piece);
            at += piece.len() as u32;
        }
        let matches = digest.value() == header.crc;
        Ok(match mode {
            // A field with under two zeros may be that of a half-done commit: see `append`.
            // A field with under two ones may be a 0 with a flipped bit.
            CrcMode::Off if matches && (2..15).contains(&ones(header.crc.into())) => {
                RecordState::OtherMode
            }
            CrcMode::Off => RecordState::Torn,
            // Sixteen ones and then zeros, which a torn erase can leave, have the CRC 0.
            _ if matches && header.crc == 0 && header.id.0 == 0 => RecordState::Damaged,
            _ if matches => RecordState::Live,
            _ if header.crc == 0 => RecordState::OtherMode,
            _ => {
                let rest = stored.data().end..self.span(self.page_of(stored.at)).end;
                let is_last = self.region.is_blank(rest).await?;
                if header.is_torn(digest.value(), is_last) {
                    RecordState::Torn
                } else {
                    RecordState::Damaged
                }
            }
        })
    }

    /// The next live record in one page that `filter` admits.
    pub async fn next_live(
        &mut self,
        walk: &mut Walk,
        filter: &Filter,
    ) -> Io<Option<StoredHeader>, F> {
        while let Some(stored) = self.next_header(walk).await? {
            if filter.admits(&stored.header) && self.classify(&stored).await? == RecordState::Live {
                return Ok(Some(stored));
            }
        }
        Ok(None)
    }

    /// As [`next_live`](Self::next_live), but it goes on through the later data pages.
    /// To search the whole volume, start with an empty walk at 0.
    pub async fn search(
        &mut self,
        walk: &mut Walk,
        filter: &Filter,
    ) -> Io<Option<StoredHeader>, F> {
        loop {
            if let Some(stored) = self.next_live(walk, filter).await? {
                return Ok(Some(stored));
            }
            let page = walk.end;
            if page >= self.size() {
                return Ok(None);
            }
            let holds_data = self.holds_data(page).await?;
            *walk = self.walk(page);
            if !holds_data {
                walk.at = walk.end;
            }
        }
    }

    pub async fn fill(&mut self, page: u32) -> Io<Fill, F> {
        let (mut walk, mut records, mut live, mut is_intact) = (self.walk(page), 0, 0, true);
        while let Some(stored) = self.next_header(&mut walk).await? {
            match self.classify(&stored).await? {
                RecordState::Live => (records, live) = (records + 1, live + stored.header.size()),
                RecordState::Dirty => {}
                _ => is_intact = false,
            }
        }
        let usable = is_intact && self.region.is_blank(walk.at..walk.end).await?;
        Ok(Fill { records, live, free: if usable { walk.end - walk.at } else { 0 } })
    }

    /// Where a walk would find a note in `page`. Unlike a record, it may follow torn ones.
    pub async fn note_room(&mut self, page: u32) -> Io<Option<u32>, F> {
        let mut walk = self.walk(page);
        let mut at = walk.at;
        while self.next_header(&mut walk).await?.is_some() {
            at = walk.at;
        }
        at = at.max(walk.torn.map_or(0, |torn| torn + HEADER_LEN));
        let fits = walk.end - at >= HEADER_LEN && self.region.is_blank(at..walk.end).await?;
        Ok(fits.then_some(at))
    }

    /// Programs one word, which must then read as `value`.
    pub async fn program_word(&mut self, at: u32, value: u32) -> Io<(), F> {
        Ok(self.region.write_words(at, &Aligned(value.to_le_bytes()), 4).await?)
    }

    pub async fn write_tag(&mut self, page: u32, tag: Tag) -> Io<(), F> {
        let [first, second] = tag.words();
        self.program_word(page, first).await?;
        self.program_word(page + 4, second).await
    }

    /// Programs a record. `checksum` is its CRC, whether or not the header holds it.
    pub async fn append(
        &mut self,
        stored: &StoredHeader,
        data: Source<'_>,
        checksum: u16,
    ) -> Io<(), F> {
        let (at, header) = (stored.at, &stored.header);
        let has_crc = self.config.crc == CrcMode::On || header.crc != 0;
        // The first word is programmed alone, so that a torn length has only blank flash after it.
        self.program_word(at, header.first_word()).await?;
        let mut body = Programmer::<128>::new(at + if has_crc { 4 } else { 8 });
        let ([c0, c1], [i0, i1, i2, i3]) = (header.crc.to_le_bytes(), header.id.0.to_le_bytes());
        let words_1_and_2 = [ERASED, ERASED, c0, c1, i0, i1, i2, i3];
        body.push(&mut self.region, bytes::after(&words_1_and_2, if has_crc { 0 } else { 4 }))
            .await?;
        // Trailing ones are not programmed. If rot ever shortens the length, those words look
        // like free space, and they then still have both their writes.
        match data {
            Source::Bytes(data) => {
                let zeros = padding(data);
                let ones =
                    data.iter().rev().take_while(|&&byte| zeros.is_empty() && byte == ERASED);
                let len = data.len() - ones.count();
                body.push(&mut self.region, bytes::front(data, len)).await?;
                body.push(&mut self.region, zeros).await?;
            }
            Source::Record(original) => {
                let (mut from, mut chunk) = (original.data().start, Chunk::new());
                let end = self.region.programmed_end(original.data()).await?.unwrap_or(from);
                while from < end {
                    let piece = chunk.piece(from, end);
                    self.region.read_confirmed(from, piece).await?;
                    body.push(&mut self.region, piece).await?;
                    from += piece.len() as u32;
                }
            }
        }
        body.flush(&mut self.region).await?;
        if !has_crc {
            // One bit of the CRC is cleared early, so that no tear of the commit equals the CRC.
            let lowest_one = checksum & checksum.wrapping_neg();
            self.program_word(at + 4, word(header.file.0, !lowest_one)).await?;
        }
        // COMMIT POINT. It changes one half of the word. With a CRC that is the file id,
        // and the CRC catches every error within 16 bits. Without, it is the CRC
        // field, which a tear leaves non-zero. Either way a torn record is not live.
        self.program_word(at + 4, word(header.file.0, header.crc)).await
    }

    /// Programs a note. Its last word arms it.
    pub async fn write_note(&mut self, at: u32, note: Note, place: u16, name: u32) -> Io<(), F> {
        self.program_word(at, 0).await?;
        self.program_word(at + 8, name).await?;
        self.program_word(at + 4, word(place, note as u16)).await
    }

    /// Cancels a note. Any tear that changes a bit does so too, so this is never repeated.
    pub async fn disarm(&mut self, note: u32) -> Io<(), F> {
        let Header { file: place, crc: code, .. } = self.header_at(note).await?.header;
        self.program_word(note + 4, word(place.0, code & Note::DISARMED)).await
    }
}

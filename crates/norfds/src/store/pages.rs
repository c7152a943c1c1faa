//! Reads, judges and programs tags and records.
//!
//! Every read here is confirmed by a second one, so no caller can act on a bad read.

use core::ops::Range;

use nor_hal::{Aligned, ERASED, IoError};

use super::hal::{Flash, Programmer, Region, flavor};
use crate::layout::{BLANK, Entry, HEADER_LEN, Header, Note, TAG_LEN, Tag, word};
use crate::record::Walk;
use crate::{Config, CrcMode, Filter};

pub type Io<T, F> = Result<T, IoError<<F as Flash>::Error>>;

/// How much data is read at a time.
const CHUNK: u32 = 32;

pub struct Pages<F> {
    pub region: Region<F>,
    pub config: Config,
    /// The page whose records do not count: the swap page, or one that it has replaced.
    pub spare: u32,
    /// A record that a note has deleted, whatever its header says.
    pub hidden: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Live,
    Dirty,
    Torn,
    Damaged,
    /// It would be live with the other CRC setting.
    OtherMode,
}

/// Where a new record's data comes from.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// Padded with zeros to a whole word.
    Bytes(&'a [u8]),
    Record(&'a Entry),
}

/// How one page is filled.
pub struct Fill {
    pub records: u32,
    /// The bytes in live records.
    pub live: u32,
    /// The bytes after the last record, if they can be used.
    pub tail: u32,
}

/// The pieces of `range`, as an address and a length.
pub fn chunks(range: Range<u32>) -> impl Iterator<Item = (u32, usize)> {
    let end = range.end;
    range.step_by(CHUNK as usize).map(move |at| (at, (end - at).min(CHUNK) as usize))
}

pub fn chunk_buffer() -> Aligned<{ CHUNK as usize }> {
    Aligned::erased()
}

#[flavor]
impl<F: Flash> Pages<F> {
    pub fn size(&self) -> u32 {
        self.region.geometry().capacity
    }

    pub fn count(&self) -> u32 {
        self.size() / self.config.page_size
    }

    /// What one page can hold.
    pub fn capacity(&self) -> u32 {
        self.config.page_size - TAG_LEN
    }

    pub fn all(&self) -> impl Iterator<Item = u32> + use<F> {
        let page_size = self.config.page_size;
        (0..self.count()).map(move |number| number * page_size)
    }

    pub fn span(&self, page: u32) -> Range<u32> {
        page..page + self.config.page_size
    }

    pub fn page_of(&self, at: u32) -> u32 {
        at - at % self.config.page_size
    }

    /// How a note names the record at `at`, together with its id.
    pub fn word_in_page(&self, at: u32) -> u16 {
        (at % self.config.page_size / 4) as u16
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

    pub async fn entry(&mut self, at: u32) -> Io<Entry, F> {
        let mut bytes = [0; HEADER_LEN as usize];
        self.region.read_confirmed(at, &mut bytes).await?;
        Ok(Entry { at, header: Header::decode(bytes) })
    }

    /// The next record of any kind.
    pub async fn step(&mut self, walk: &mut Walk) -> Io<Option<Entry>, F> {
        while walk.end - walk.at >= HEADER_LEN {
            let entry = self.entry(walk.at).await?;
            if entry.header.first_word() == BLANK {
                break;
            }
            if entry.header.size() <= walk.end - walk.at {
                walk.at += entry.header.size();
                return Ok(Some(entry));
            }
            if entry.header.is_first_word_only() {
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

    pub async fn judge(&mut self, entry: &Entry) -> Io<Verdict, F> {
        let (header, mode) = (&entry.header, self.config.crc);
        if header.is_nearly_armed() {
            return Ok(Verdict::Torn);
        }
        if header.is_dirty() || self.hidden == Some(entry.at) {
            return Ok(Verdict::Dirty);
        }
        if mode != CrcMode::On && header.crc == 0 {
            return Ok(Verdict::Live);
        }
        let (mut digest, mut buffer) = (header.digest(), chunk_buffer());
        for (at, len) in chunks(entry.data()) {
            self.region.read_confirmed(at, &mut buffer[..len]).await?;
            digest = digest.update(&buffer[..len]);
        }
        let matches = digest.value() == header.crc;
        Ok(match mode {
            // With fewer zeros, the field may be that of a commit half done: see `append`.
            // With fewer ones, it may be a 0 with a flipped bit.
            CrcMode::Off if matches && (2..15).contains(&header.crc.count_ones()) => {
                Verdict::OtherMode
            }
            CrcMode::Off => Verdict::Torn,
            // Sixteen ones and then zeros, which a torn erase can leave, have the CRC 0.
            _ if matches && header.crc == 0 && header.id.0 == 0 => Verdict::Damaged,
            _ if matches => Verdict::Live,
            _ if header.crc == 0 => Verdict::OtherMode,
            _ => {
                let rest = entry.data().end..self.span(self.page_of(entry.at)).end;
                let is_last = self.region.is_blank(rest).await?;
                if header.is_torn(digest.value(), is_last) {
                    Verdict::Torn
                } else {
                    Verdict::Damaged
                }
            }
        })
    }

    /// The next live record in one page that `filter` admits.
    pub async fn next_live(&mut self, walk: &mut Walk, filter: &Filter) -> Io<Option<Entry>, F> {
        while let Some(entry) = self.step(walk).await? {
            if filter.admits(&entry.header) && self.judge(&entry).await? == Verdict::Live {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// The same, going on through the later data pages. Start with an empty walk at 0.
    pub async fn search(&mut self, walk: &mut Walk, filter: &Filter) -> Io<Option<Entry>, F> {
        loop {
            if let Some(entry) = self.next_live(walk, filter).await? {
                return Ok(Some(entry));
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
        let (mut walk, mut records, mut live, mut sound) = (self.walk(page), 0, 0, true);
        while let Some(entry) = self.step(&mut walk).await? {
            match self.judge(&entry).await? {
                Verdict::Live => (records, live) = (records + 1, live + entry.header.size()),
                Verdict::Dirty => {}
                _ => sound = false,
            }
        }
        let usable = sound && self.region.is_blank(walk.at..walk.end).await?;
        Ok(Fill { records, live, tail: if usable { walk.end - walk.at } else { 0 } })
    }

    /// Where a walk would find a note in `page`. Unlike a record, it may follow torn ones.
    pub async fn note_room(&mut self, page: u32) -> Io<Option<u32>, F> {
        let mut walk = self.walk(page);
        let mut at = walk.at;
        while self.step(&mut walk).await?.is_some() {
            at = walk.at;
        }
        at = at.max(walk.torn.map_or(0, |torn| torn + HEADER_LEN));
        let fits = walk.end - at >= HEADER_LEN && self.region.is_blank(at..walk.end).await?;
        Ok(fits.then_some(at))
    }

    /// Programs one word, which must then read as `value`.
    pub async fn put(&mut self, at: u32, value: u32) -> Io<(), F> {
        self.region.write(at, &value.to_le_bytes()).await
    }

    pub async fn write_tag(&mut self, page: u32, tag: Tag) -> Io<(), F> {
        let [first, second] = tag.words();
        self.put(page, first).await?;
        self.put(page + 4, second).await
    }

    /// Programs a record. `checksum` is its CRC, whether or not the header holds it.
    pub async fn append(&mut self, entry: &Entry, data: Source<'_>, checksum: u16) -> Io<(), F> {
        let (at, header) = (entry.at, &entry.header);
        let has_crc = self.config.crc == CrcMode::On || header.crc != 0;
        // Alone and first, so that a torn length has only blank flash after it.
        self.put(at, header.first_word()).await?;
        let mut body = Programmer::<128>::new(at + if has_crc { 4 } else { 8 });
        if has_crc {
            body.push(&mut self.region, &word(u16::MAX, header.crc).to_le_bytes()).await?;
        }
        body.push(&mut self.region, &header.id.0.to_le_bytes()).await?;
        // Trailing ones are left out: should a rotted length ever put the page's tail
        // there, those words still have both their writes.
        match data {
            Source::Bytes(bytes) => {
                let padding = bytes.len().wrapping_neg() % 4;
                let ones = bytes.iter().rev().take_while(|&&byte| padding == 0 && byte == ERASED);
                body.push(&mut self.region, &bytes[..bytes.len() - ones.count()]).await?;
                body.push(&mut self.region, &[0; 3][..padding]).await?;
            }
            Source::Record(original) => {
                let (start, mut buffer) = (original.data().start, chunk_buffer());
                let end = self.region.programmed_end(original.data()).await?.unwrap_or(start);
                for (from, len) in chunks(start..end) {
                    self.region.read_confirmed(from, &mut buffer[..len]).await?;
                    body.push(&mut self.region, &buffer[..len]).await?;
                }
            }
        }
        body.flush(&mut self.region).await?;
        if !has_crc {
            // One bit of the CRC is cleared early, so that no tear of the commit equals the CRC.
            let guard = checksum & checksum.wrapping_neg();
            self.put(at + 4, word(header.file.0, !guard)).await?;
        }
        // COMMIT POINT. It changes one half of the word. With a CRC that is the file id,
        // and the CRC catches every error within 16 bits. Without, it is the CRC
        // field, which a tear leaves non-zero. Either way a torn record is not live.
        self.put(at + 4, word(header.file.0, header.crc)).await
    }

    /// Programs a note. Its last word arms it.
    pub async fn write_note(&mut self, at: u32, note: Note, place: u16, name: u32) -> Io<(), F> {
        self.put(at, 0).await?;
        self.put(at + 8, name).await?;
        self.put(at + 4, word(place, note as u16)).await
    }

    /// Any tear that changes a bit disarms the note too, so this is never done twice.
    pub async fn disarm(&mut self, note: u32) -> Io<(), F> {
        let Header { file: place, crc: mark, .. } = self.entry(note).await?.header;
        self.put(note + 4, word(place.0, mark & Note::DISARMED)).await
    }
}

//! The bytes, with no I/O. `docs/norfds-format.md` gives the reasons.
//!
//! ```text
//! page:    | DEADC0DE | F11E01FF swap, F11E01FE data | records ... | FF ...
//! record:  | key | words | file id | CRC | record id | data
//!          0     2       4         6     8           12
//! ```
//!
//! A page's first two words are its *tag*. A record is *dirty* if it is deleted or unfinished,
//! and *live* if it counts. *Stock firmware* is firmware that uses Nordic's own FDS library.

use nor_hal::for_stores::Crc16;

use crate::{FileId, Key, RecordId};

pub const MAGIC: u32 = 0xDEAD_C0DE;
pub const SWAP: u32 = 0xF11E_01FF;
pub const DATA: u32 = 0xF11E_01FE;
pub const BLANK: u32 = u32::MAX;
pub const TAG_LEN: u32 = 8;
pub const HEADER_LEN: u32 = 12;

/// How many bytes [`probe`] needs.
pub const PROBE_LEN: usize = TAG_LEN as usize;

/// The kind of page that some bytes start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Probe {
    /// A data page. One bit of its tag may be wrong.
    Data,
    /// The swap page.
    Swap,
    /// A page whose tag was begun and not finished.
    HalfTagged,
}

/// Recognises a page tag at the start of `bytes`, to find a volume in a dump.
pub fn probe(bytes: &[u8]) -> Option<Probe> {
    Tag(u64::from_le_bytes(*bytes.first_chunk()?)).kind()
}

/// The first two words of a page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Tag(pub u64);

impl Tag {
    pub const DATA: Self = Self((DATA as u64) << 32 | MAGIC as u64);
    pub const SWAP: Self = Self((SWAP as u64) << 32 | MAGIC as u64);

    /// Takes the place of one page's tag while `format` erases the volume. It differs from a data
    /// tag in every bit, so that no cut and no flipped bit turns one into the other.
    pub const TOMBSTONE: Self = Self(!Self::DATA.0);

    pub fn words(self) -> [u32; 2] {
        [self.0 as u32, (self.0 >> 32) as u32]
    }

    pub fn has_magic(self) -> bool {
        self.words()[0] == MAGIC
    }

    /// The number of bits in which the two tags differ.
    #[inline(never)]
    pub fn distance(self, other: Self) -> u32 {
        let [low, high] = Self(self.0 ^ other.0).words();
        ones(low) + ones(high)
    }

    pub fn kind(self) -> Option<Probe> {
        if self == Self::SWAP {
            Some(Probe::Swap)
        } else if self.distance(Self::DATA) <= 1 {
            Some(Probe::Data)
        } else if self.has_magic() && self.words()[1] & DATA == DATA {
            Some(Probe::HalfTagged)
        } else {
            None
        }
    }

    /// Whether this is a swap tag, with one wrong bit at most.
    pub fn is_swap(self) -> bool {
        self != Self::DATA && self.distance(Self::SWAP) <= 1
    }

    /// Whether this is a data tag or a swap tag, with one wrong bit at most.
    pub fn is_valid(self) -> bool {
        self.is_swap() || self.distance(Self::DATA) <= 1
    }

    /// Whether this is [`TOMBSTONE`](Self::TOMBSTONE), with one wrong bit at most.
    pub fn is_tombstone(self) -> bool {
        self.distance(Self::TOMBSTONE) <= 1
    }

    /// Whether a torn erase could plausibly leave this reading as a valid tag.
    pub fn is_near_valid(self) -> bool {
        self.distance(Self::DATA) <= 10
    }
}

/// A note is a dirty record with no data, which announces a step that a cut could tear.
///
/// Its CRC field holds one of these codes, and the note is then *armed*. No code's bits include
/// another's, so no tear turns one into another.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u16)]
pub enum Note {
    /// The named record is deleted.
    Delete = 0xA5C3,
    /// The named record is deleted if the one after the note is live.
    Replace = 0x5AC3,
    /// The named page is being erased, whatever it reads as.
    Erase = 0xC35A,
}

impl Note {
    const ALL: [Self; 3] = [Self::Delete, Self::Replace, Self::Erase];

    /// The bits of a code that disarming leaves. With none left, one flipped
    /// bit in its key would make the note a whole record without a CRC.
    pub const DISARMED: u16 = 0x00FF;

    /// The low half of word 1 in an erase note whose word 2 is `name`. Without this check, one
    /// flipped bit could make the note name a page that is in use.
    pub fn erase_check(name: u32) -> u16 {
        ones(name) as u16
    }

    pub fn from_field(field: u16) -> Option<Self> {
        Self::ALL.into_iter().find(|&note| note as u16 == field)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Header {
    pub key: Key,
    pub words: u16,
    pub file: FileId,
    pub crc: u16,
    pub id: RecordId,
}

/// `count_ones`, in one copy. Small processors have no instruction for it.
#[inline(never)]
pub fn ones(word: u32) -> u32 {
    word.count_ones()
}

pub fn word(low: u16, high: u16) -> u32 {
    u32::from(high) << 16 | u32::from(low)
}

impl Header {
    pub fn decode(bytes: [u8; HEADER_LEN as usize]) -> Self {
        let [k0, k1, w0, w1, f0, f1, c0, c1, id @ ..] = bytes;
        Self {
            key: Key(u16::from_le_bytes([k0, k1])),
            words: u16::from_le_bytes([w0, w1]),
            file: FileId(u16::from_le_bytes([f0, f1])),
            crc: u16::from_le_bytes([c0, c1]),
            id: RecordId(u32::from_le_bytes(id)),
        }
    }

    pub fn first_word(&self) -> u32 {
        word(self.key.0, self.words)
    }

    /// Whether nothing but the first word has been programmed.
    pub fn is_first_word_only(&self) -> bool {
        word(self.file.0, self.crc) & self.id.0 == BLANK
    }

    pub fn data_len(&self) -> u32 {
        u32::from(self.words) * 4
    }

    pub fn size(&self) -> u32 {
        HEADER_LEN + self.data_len()
    }

    pub fn is_dirty(&self) -> bool {
        self.key.0 == 0 || self.file.0 == u16::MAX || self.id.0 == BLANK
    }

    /// The kind of note, if it is an armed one.
    pub fn note(&self) -> Option<Note> {
        // The first release left an erase note's check blank.
        let is_checked = [u16::MAX, Note::erase_check(self.id.0)].contains(&self.file.0);
        Note::from_field(self.crc)
            .filter(|&note| self.first_word() == 0 && (note != Note::Erase || is_checked))
    }

    /// Whether it is a note that is not armed, and that one flipped bit could arm.
    pub fn is_nearly_armed(&self) -> bool {
        let is_near = |&note: &Note| ones((note as u16 ^ self.crc).into()) <= 1;
        self.first_word() == 0 && self.note().is_none() && Note::ALL.iter().any(is_near)
    }

    /// How many bits of the key and the code must have flipped, if this is an armed replace note.
    pub fn flips_from_replace_note(&self) -> u32 {
        let flips = ones(word(self.key.0, self.crc ^ Note::Replace as u16));
        if self.words == 0 { flips } else { u32::MAX }
    }

    /// How many bits must have flipped, if this is a copy of `original` that was cut after its
    /// first word.
    pub fn flips_from(&self, original: &Self) -> u32 {
        let missing_ones = |ours: u32, theirs: u32| ones(!ours & theirs);
        ones(self.first_word() ^ original.first_word())
            + missing_ones(word(self.file.0, self.crc), word(original.file.0, original.crc))
            + missing_ones(self.id.0, original.id.0)
    }

    /// Whether it is a note, armed or not.
    pub fn is_any_note(&self) -> bool {
        let has_code =
            |&note: &Note| [note as u16, note as u16 & Note::DISARMED].contains(&self.crc);
        self.first_word() == 0 && Note::ALL.iter().any(has_code)
    }

    /// The CRC up to the start of the data.
    pub fn digest(&self) -> Crc16 {
        Crc16::of(&self.first_word().to_le_bytes())
            .update(&self.file.0.to_le_bytes())
            .update(&self.id.0.to_le_bytes())
    }

    /// Whether a cut explains why the CRC is `computed` and not the stored one.
    /// Where one flipped bit elsewhere explains it too, it counts as damage.
    pub fn is_torn(&self, computed: u16, last_in_page: bool) -> bool {
        // The CRC is linear, so the difference can be run backwards through the record, one bit
        // at a time. At each place, `error` is the only change to the 16 bits there that would
        // cause the difference. A cut can only leave extra ones in the file id, or missing ones
        // in the key.
        let mut error = computed ^ self.crc;
        let file_place = 16 + 8 * (4 + self.data_len());
        let (mut one_flip, mut tear) = (false, false);
        for place in 0..=file_place + 32 {
            let bits = error.swap_bytes();
            let unfinished = place == file_place && bits & !self.file.0 == 0;
            let half_deleted = place == file_place + 32 && bits & self.key.0 == 0;
            if unfinished || half_deleted {
                if bits.is_power_of_two() {
                    return true;
                }
                tear = true;
            }
            one_flip |= error.is_power_of_two();
            error = if error & 1 == 1 { (error ^ 0x1021) >> 1 | 0x8000 } else { error >> 1 };
        }
        !one_flip && (tear || last_in_page)
    }
}

/// A header, and its address in the volume.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct StoredHeader {
    pub at: u32,
    pub header: Header,
}

impl StoredHeader {
    pub fn data(&self) -> core::ops::Range<u32> {
        self.at + HEADER_LEN..self.at + self.header.size()
    }
}

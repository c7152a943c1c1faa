//! Decodes Serial Flash Discoverable Parameters (JEDEC JESD216). No I/O.

use super::quirks::SecondStatus;
use super::{Addressing, Erase, Part, THREE_BYTE_LIMIT};

pub const BASIC: u16 = 0xFF00;
pub const SECTOR_MAP: u16 = 0xFF81;
pub const FOUR_BYTE: u16 = 0xFF84;

/// The words of the basic table that the driver uses.
const BASIC_WORDS: usize = 16;

/// For a table too short to give times: longer than any listed part takes.
const DEFAULT_ERASE_MS: u16 = 4000;

/// How many parameter headers follow `header`, if it is one.
pub fn header_count(header: [u8; 8]) -> Option<u32> {
    (header.starts_with(b"SFDP") && header[5] == 1).then_some(u32::from(header[6]) + 1)
}

/// A parameter header.
pub struct Header {
    pub id: u16,
    pub minor: u8,
    pub words: usize,
    pub address: u32,
}

impl Header {
    /// `None` for a major revision that may mean something else.
    pub fn decode([id_low, minor, major, words, a, b, c, id_high]: [u8; 8]) -> Option<Self> {
        (major == 1).then_some(Self {
            id: u16::from_le_bytes([id_low, id_high]),
            minor,
            words: words.into(),
            address: u32::from_le_bytes([a, b, c, 0]),
        })
    }
}

/// What was read of a chip's tables. What it lacks is zero.
#[derive(Default)]
pub struct Tables {
    pub basic: [[u8; 4]; BASIC_WORDS],
    pub basic_words: usize,
    pub basic_minor: u8,
    pub four_byte: [[u8; 4]; 2],
    pub has_sector_map: bool,
}

fn field(word: u32, low: usize, bits: u32) -> u32 {
    word >> low & ((1 << bits) - 1)
}

impl Tables {
    /// Word `number` of the basic table, counted from 1 as in the standard.
    fn word(&self, number: usize) -> Option<u32> {
        self.basic
            .get(number - 1)
            .filter(|_| number <= self.basic_words)
            .copied()
            .map(u32::from_le_bytes)
    }

    /// Whether there are 4-byte opcodes to read, read fast and program.
    pub fn has_four_byte_opcodes(&self) -> bool {
        self.four_byte[0][0] & 0x43 == 0x43
    }

    fn capacity(&self) -> Option<u32> {
        let word = self.word(2)?;
        match word >> 31 {
            0 => Some((word + 1) / 8),
            _ => 1u32.checked_shl(field(word, 0, 31).checked_sub(3)?),
        }
    }

    fn addressing(&self, capacity: u32) -> Option<Addressing> {
        // Word 16 lists the ways into 4-byte mode. Chips older than it take `B7`.
        let ways = self.word(16).map_or(1, |word| word >> 24);
        if field(self.word(1)?, 17, 2) == 2 {
            Some(Addressing::FourByteOnly)
        } else if capacity <= THREE_BYTE_LIMIT {
            Some(Addressing::ThreeByte)
        } else if self.has_four_byte_opcodes() {
            Some(Addressing::FourByteOpcodes)
        } else if ways & 0x03 != 0 {
            Some(Addressing::FourByteMode)
        } else {
            (ways & 0x40 != 0).then_some(Addressing::FourByteOnly)
        }
    }

    /// What the place of quad-enable, in word 15, says of the second status register.
    pub fn second_status(&self) -> SecondStatus {
        match self.word(15).map(|word| field(word, 20, 3)) {
            Some(1 | 4..=6) => SecondStatus::Present,
            Some(2 | 3) => SecondStatus::Absent,
            _ => SecondStatus::Unknown,
        }
    }

    /// Erase type `index`, of four, as the basic table lists it.
    fn listed_erase(&self, index: usize) -> Option<Erase> {
        let pair = self.word(8 + index / 2)? >> (index % 2 * 16);
        let size = 1u32.checked_shl(field(pair, 0, 8)).filter(|&size| size > 1)?;
        let max_ms = self.word(10).map_or(DEFAULT_ERASE_MS, |word| {
            let time = field(word, 4 + 7 * index, 7);
            let typical = (field(time, 0, 5) + 1) * [1, 16, 128, 1000][(time as usize >> 5) % 4];
            (typical * 2 * (field(word, 0, 4) + 1)).try_into().unwrap_or(u16::MAX)
        });
        Some(Erase { size, opcode: field(pair, 8, 8) as u8, max_ms })
    }

    /// The erases that work at every address. There are none if the table cannot be trusted.
    fn erases(&self, addressing: Addressing) -> [Erase; 4] {
        let listed = [0, 1, 2, 3].map(|index| self.listed_erase(index).unwrap_or(Erase::NONE));
        // Where sectors are uneven, an erase holds only in some regions. Word 1 can vouch for the
        // one of 4 KiB.
        let has_uniform_4k = self.word(1).is_some_and(|word| field(word, 0, 2) == 1);
        let is_uneven =
            self.has_sector_map || !has_uniform_4k && listed.iter().any(|erase| erase.size == 4096);
        let supported = u32::from_le_bytes(self.four_byte[0]);
        let mut erases = listed;
        for (index, (erase, opcode)) in erases.iter_mut().zip(self.four_byte[1]).enumerate() {
            if is_uneven && (erase.size != 4096 || !has_uniform_4k) {
                *erase = Erase::NONE;
            } else if erase.is_ambiguous(&listed) {
                return [Erase::NONE; 4];
            } else if addressing == Addressing::FourByteOpcodes {
                let is_supported = field(supported, 9 + index, 1) == 1;
                *erase = if is_supported { Erase { opcode, ..*erase } } else { Erase::NONE };
            }
        }
        erases
    }

    /// The part that the tables describe, if they are whole.
    pub fn part(&self) -> Option<Part> {
        self.word(9)?;
        let capacity = self.capacity()?;
        let addressing = self.addressing(capacity)?;
        let mut part = Part::new(capacity).with_addressing(addressing);
        part.erases = self.erases(addressing);
        if let Some(word) = self.word(11) {
            let typical = (field(word, 8, 5) + 1) * if field(word, 13, 1) == 0 { 8 } else { 64 };
            part = part.with_page(1 << field(word, 4, 4), typical * 2 * (field(word, 0, 4) + 1));
        } else if field(self.word(1)?, 2, 1) == 0 {
            // No page buffer.
            part.page_size = 1;
        }
        Some(part)
    }
}

//! The bytes of a block, with no I/O. Each part starts on a word, or on an EEPROM page.
//!
//! ```text
//! block:  header | ready bit | commit word | slot | slot | ...
//! slot:   payload, FF padding, length, CRC | commit flag
//! ```
//!
//! A classic block has one slot, as large as fits, and no commit flag. EEPROM has no ready bit.
//! A slot without its commit flag is its *body*. The length and the CRC are its *trailer*.

use core::ops::Range;

use nor_hal::Geometry;
use nor_hal::for_stores::{Crc32c, FormatNotice, Unreadable, bytes};

use crate::config::{Config, ConfigError, Mode};
use crate::error::Error;
use crate::state::Generation;

/// How many bytes [`probe`] looks at: one header.
pub const PROBE_LEN: usize = 24;
pub(crate) const HEADER_LEN: u32 = PROBE_LEN as u32;

const SIGNATURE: [u8; 2] = *b"Sh";
const VERSION: u8 = 1;
const MAGIC: u16 = 0x6C93;
/// The commit word for each magic. One is not the inverse of the other, because two torn erases
/// can invert a word: the first leaves its zeros weak, and the second clears its ones.
const COMMIT_WORDS: [u32; 2] = [0xB24D_36C9, 0x8E71_C5AC];
const WORD_BITS: u8 = 0x0F;
const ON_EEPROM: u8 = 0x10;
const SECOND_BLOCK: u8 = 0x20;

/// Shows that the header and slot 0 are firm. It has a single zero bit, so a cut cannot leave it
/// half written, and the noise of a torn erase hardly ever equals it.
pub(crate) const READY: u16 = 0xFFFE;

/// The first byte of a slot's commit flag.
pub(crate) const COMMIT_FLAG: u8 = 0x00;

/// A header as little-endian words.
pub(crate) type Header = [[u8; 4]; PROBE_LEN / 4];

pub(crate) const fn commit_word(generation: Generation) -> [u8; 4] {
    COMMIT_WORDS[generation.has_inverted_magic() as usize].to_le_bytes()
}

fn header_crc(header: &Header) -> [u8; 4] {
    Crc32c::of(header[..5].as_flattened()).to_le_bytes()
}

/// Where everything lies. Every address that it gives is inside one of the blocks.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub start: u32,
    range_size: u32,
    pub block_size: u32,
    pub erase_size: u32,
    /// A slot without its commit flag.
    pub body: u32,
    /// A slot with its commit flag.
    pub slot_size: u32,
    pub slots: u32,
    /// This and the next two are offsets in a block.
    ready: u16,
    commit_word: u16,
    first_slot: u16,
    length_len: u8,
    /// The longest payload in slot mode, and 0 in the classic mode.
    slot_payload: u16,
    /// Byte 3 of block 0's header, which describes the device.
    device_bits: u8,
}

impl Shape {
    /// `range` is whole sectors of `geometry`, whose word is a power of two up to 256.
    #[inline(always)]
    pub fn new(
        geometry: Geometry,
        eeprom: bool,
        range: Range<u32>,
        config: Config,
    ) -> Result<Self, ConfigError> {
        let Geometry { word_size: word, erase_size, .. } = geometry;
        let range_size = range.end - range.start;
        let block_size = config.block_size().unwrap_or(range_size / 2);
        if block_size > range_size / 2 || !block_size.is_multiple_of(erase_size) {
            return Err(ConfigError::BlockSize);
        }
        let words = |len: u32| bytes::round_up(len, word);
        let ready = words(HEADER_LEN);
        let commit_word = ready + if eeprom { 0 } else { words(2) };
        let first_slot = commit_word + words(4);
        let room = block_size.saturating_sub(first_slot);
        let (slot_payload, length_len, body, slot_size) = match config.mode() {
            Mode::Classic => (0, 4, room, room),
            Mode::Slots { max_payload: 0 | u16::MAX } => return Err(ConfigError::SlotSize),
            Mode::Slots { max_payload } => {
                let body = words(u32::from(max_payload) + 2 + 4);
                (max_payload, 2, body, body + word)
            }
        };
        if slot_size > room || body <= u32::from(length_len) + 4 {
            return Err(ConfigError::BlockTooSmall);
        }
        Ok(Self {
            start: range.start,
            range_size,
            block_size,
            erase_size,
            body,
            slot_size,
            slots: bytes::quotient(room, slot_size),
            ready: ready as u16,
            commit_word: commit_word as u16,
            first_slot: first_slot as u16,
            slot_payload,
            length_len,
            device_bits: word.trailing_zeros() as u8 | if eeprom { ON_EEPROM } else { 0 },
        })
    }

    pub fn has_commit_flags(&self) -> bool {
        self.slot_payload != 0
    }

    pub fn mode(&self) -> Mode {
        config(self.slot_payload).mode()
    }

    /// The size of a slot's length field.
    pub fn length_len(&self) -> u32 {
        self.length_len.into()
    }

    /// Where the length field starts in a slot.
    pub fn trailer(&self) -> u32 {
        self.body - 4 - self.length_len()
    }

    pub fn max_payload(&self) -> u32 {
        if self.has_commit_flags() { self.slot_payload.into() } else { self.trailer() }
    }

    #[inline(never)]
    pub fn block(&self, generation: Generation) -> u32 {
        self.start
            + if generation.is_second_block() { self.range_size - self.block_size } else { 0 }
    }

    pub fn block_range(&self, generation: Generation) -> Range<u32> {
        let start = self.block(generation);
        start..start + self.block_size
    }

    pub fn ready(&self, generation: Generation) -> u32 {
        self.block(generation) + u32::from(self.ready)
    }

    pub fn commit_word(&self, generation: Generation) -> u32 {
        self.block(generation) + u32::from(self.commit_word)
    }

    pub fn slot(&self, generation: Generation, index: u32) -> u32 {
        self.block(generation) + u32::from(self.first_slot) + index * self.slot_size
    }

    pub fn commit_flag(&self, generation: Generation, index: u32) -> u32 {
        self.slot(generation, index) + self.body
    }

    /// Where a first format of flash puts its notice: in the last sector of block 1.
    #[inline(never)]
    pub fn format_notice(&self) -> FormatNotice {
        FormatNotice::before(self.start + self.range_size, self.erase_size)
    }

    /// Where a swap may record which slot of the other block it replaces. There must be a slot 1.
    pub fn note(&self, generation: Generation) -> u32 {
        self.slot(generation, 1)
    }

    pub fn header(&self, generation: Generation) -> Header {
        let device_bits =
            self.device_bits | if generation.is_second_block() { SECOND_BLOCK } else { 0 };
        let magic = if generation.has_inverted_magic() { !MAGIC } else { MAGIC };
        let mut header = [
            [SIGNATURE[0], SIGNATURE[1], VERSION, device_bits],
            (u32::from(magic) | u32::from(self.slot_payload) << 16).to_le_bytes(),
            self.erase_size.to_le_bytes(),
            self.block_size.to_le_bytes(),
            self.range_size.to_le_bytes(),
            [0; 4],
        ];
        header[5] = header_crc(&header);
        header
    }

    /// The value that a version's CRC starts from. It ties the version to the mode, the
    /// geometry, the block and the magic, even if the stored header is lost.
    pub fn crc_seed(&self, generation: Generation) -> Crc32c {
        Crc32c::resume(u32::from_le_bytes(self.header(generation)[5]))
    }

    /// The error for a mount, if `found` is the header of a store of another shape. It was read
    /// `offset` bytes into `generation`'s block.
    pub fn conflict<E>(
        &self,
        found: &Header,
        generation: Generation,
        offset: u32,
    ) -> Option<Error<E>> {
        let ours = self.header(generation);
        Some(match validate(found) {
            Ok(()) if found[1][2..] != ours[1][2..] => Error::WrongMode,
            Ok(()) if offset == 0 && found[0] == ours[0] && found[2..5] == ours[2..5] => {
                return None;
            }
            Ok(()) => Error::WrongGeometry,
            Err(Unreadable::Version(version)) => Error::UnsupportedVersion(version),
            Err(_) => return None,
        })
    }

    /// This shape in the mode that `found` gives, if that is a header of `place`'s block and
    /// differs from ours in nothing else. One bit of it may have flipped.
    pub fn in_mode_of(
        &self,
        geometry: Geometry,
        found: &Header,
        place: Generation,
    ) -> Option<Self> {
        let stored = u16::from_le_bytes([found[1][2], found[1][3]]);
        let flips = |ours: Header| -> u32 {
            let pairs = ours.as_flattened().iter().zip(found.as_flattened());
            pairs.map(|(ours, found)| (ours ^ found).count_ones()).sum()
        };
        // The flipped bit may be in the slot size itself, so each of its bits is tried.
        let sizes = (0..16).map(|bit| stored ^ 1 << bit);
        let slot_payload = core::iter::once(stored).chain(sizes).find(|&slot_payload| {
            let shape = Self { slot_payload, ..*self };
            place.with_either_magic().iter().any(|&it| flips(shape.header(it)) <= 1)
        })?;
        let config = config(slot_payload).with_block_size(self.block_size);
        let range = self.start..self.start + self.range_size;
        Self::new(geometry, self.device_bits & ON_EEPROM != 0, range, config).ok()
    }

    /// The shape of the store whose valid header was `found` at `address`, if that store is for
    /// the same device and both of its blocks lie within ours.
    pub fn enclosed(&self, geometry: Geometry, found: &Header, address: u32) -> Option<Self> {
        let [_, mode, erase_size, block_size, range_size, _] = *found;
        let (block_size, range_size) =
            (u32::from_le_bytes(block_size), u32::from_le_bytes(range_size));
        let [_, _, version, device_bits] = found[0];
        let second = range_size.checked_sub(block_size)?;
        let start =
            address.checked_sub(if device_bits & SECOND_BLOCK == 0 { 0 } else { second })?;
        let offset = start.checked_sub(self.start)?;
        let gap = self.block_size..self.range_size - self.block_size;
        let avoids_gap = |at| gap.is_empty() || at + block_size <= gap.start || at >= gap.end;
        let fits = version == VERSION
            && device_bits & !SECOND_BLOCK == self.device_bits
            && erase_size == self.erase_size.to_le_bytes()
            && range_size.is_multiple_of(self.erase_size)
            && range_size <= self.range_size.checked_sub(offset)?
            && avoids_gap(offset)
            && avoids_gap(offset + second);
        if !fits {
            return None;
        }
        let config = config(u16::from_le_bytes([mode[2], mode[3]])).with_block_size(block_size);
        Self::new(geometry, self.device_bits & ON_EEPROM != 0, start..start + range_size, config)
            .ok()
    }
}

/// Checks that `header` is an intact header in this format version.
fn validate(header: &Header) -> Result<(), Unreadable> {
    let [first, second, version, _] = header[0];
    if [first, second] != SIGNATURE || header[5] != header_crc(header) {
        return Err(Unreadable::Absent);
    }
    if version == VERSION { Ok(()) } else { Err(Unreadable::Version(version)) }
}

fn config(slot_payload: u16) -> Config {
    if slot_payload == 0 { Config::new() } else { Config::new().with_slots(slot_payload) }
}

/// What [`probe`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Probe {
    /// The header of a block.
    #[non_exhaustive]
    Block {
        /// The format version.
        version: u8,
        /// The device that it was formatted on, with the store's range as its capacity. On
        /// EEPROM the word size and the erase size are both the size of an EEPROM page.
        geometry: Geometry,
        /// Whether the device is an EEPROM.
        eeprom: bool,
        /// What to mount it with.
        config: Config,
        /// Where the header lies in the range.
        offset: u32,
    },
    /// A header in a format version that this release does not know.
    UnsupportedVersion(u8),
}

/// Recognises a block's header at the start of `bytes`, to find a store in a dump.
pub fn probe(bytes: &[u8]) -> Option<Probe> {
    let header: &Header = bytes.as_chunks().0.first_chunk()?;
    match validate(header) {
        Ok(()) => {}
        Err(Unreadable::Version(version)) => return Some(Probe::UnsupportedVersion(version)),
        Err(_) => return None,
    }
    let [_, mode, erase_size, block_size, capacity, _] = header.map(u32::from_le_bytes);
    let device_bits = header[0][3];
    let (word_size, eeprom) = (1 << (device_bits & WORD_BITS), device_bits & ON_EEPROM != 0);
    let geometry = Geometry { read_size: 1, word_size, erase_size, capacity };
    let config = config((mode >> 16) as u16).with_block_size(block_size);
    let shape = resolve::<()>(geometry, eeprom, .., config).ok()?;
    let offset = shape.block(if device_bits & SECOND_BLOCK == 0 {
        Generation::FIRST
    } else {
        Generation::SECOND
    });
    Some(Probe::Block { version: VERSION, geometry, eeprom, config, offset })
}

/// Checks a device, a range and a configuration against each other.
#[inline(always)]
pub(crate) fn resolve<E>(
    geometry: Geometry,
    eeprom: bool,
    range: impl core::ops::RangeBounds<u32>,
    config: Config,
) -> Result<Shape, Error<E>> {
    let page = geometry.word_size;
    if eeprom && !(matches!(page, 8 | 16 | 32 | 64 | 128 | 256) && page == geometry.erase_size) {
        return Err(ConfigError::PageSize.into());
    }
    let range = Geometry { word_size: if eeprom { 1 } else { page }, ..geometry }.sectors(range)?;
    Ok(Shape::new(geometry, eeprom, range, config)?)
}

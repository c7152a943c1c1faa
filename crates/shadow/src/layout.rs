//! The bytes of a block, with no I/O. Each part starts on a word, or on an EEPROM page.
//!
//! ```text
//! block:  header | ready | seal | slot | slot | ...
//! slot:   payload, FF padding, length, CRC | mark
//! ```
//!
//! A classic block has one slot, as large as fits, and no mark. EEPROM has no `ready`.

use core::ops::Range;

use nor_hal::{Crc32c, Geometry};

use crate::state::Turn;
use crate::{Config, ConfigError, Error, Mode};

/// How many bytes [`probe`] looks at: one header.
pub const PROBE_LEN: usize = 24;
pub(crate) const HEADER_LEN: u32 = PROBE_LEN as u32;

const SIGNATURE: [u8; 2] = *b"Sh";
const VERSION: u8 = 1;
const MAGIC: u16 = 0x6C93;
/// One for each magic. They are not each other's inverse, which torn erases can
/// produce: one leaves the zeros weak, and the next clears the ones.
const SEALS: [u32; 2] = [0xB24D_36C9, 0x8E71_C5AC];
const WORD_BITS: u8 = 0x0F;
const ON_EEPROM: u8 = 0x10;
const SECOND_BLOCK: u8 = 0x20;

/// Shows that the header and slot 0 are firm. Being one zero bit, it cannot be torn
/// or weak, and the noise of a torn erase hardly ever makes it.
pub(crate) const READY: u16 = 0xFFFE;

/// The first byte of a slot's mark.
pub(crate) const MARK: u8 = 0x00;

/// A header as little-endian words.
pub(crate) type Header = [[u8; 4]; PROBE_LEN / 4];

pub(crate) const fn seal(turn: Turn) -> [u8; 4] {
    SEALS[turn.inverted() as usize].to_le_bytes()
}

/// The CRC of `bytes` after `crc`, in one copy of the code.
#[inline(never)]
pub(crate) fn extend(crc: Crc32c, bytes: &[u8]) -> Crc32c {
    crc.update_bitwise(bytes)
}

fn header_crc(header: &Header) -> [u8; 4] {
    extend(Crc32c::default(), header[..5].as_flattened()).to_le_bytes()
}

/// Where everything lies. Every address that it gives is inside one of the blocks.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub start: u32,
    span: u32,
    pub block_size: u32,
    pub erase_size: u32,
    /// A slot without its mark.
    pub body: u32,
    /// A slot with its mark.
    pub stride: u32,
    pub slots: u32,
    /// Offsets in a block.
    ready: u16,
    seal: u16,
    first_slot: u16,
    length_len: u8,
    /// The longest payload in slot mode, and 0 in the classic mode.
    slot_payload: u16,
    /// The header's flags for block 0.
    flags: u8,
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
        let span = range.end - range.start;
        let block_size = config.block_size().unwrap_or(span / 2);
        if block_size > span / 2 || !block_size.is_multiple_of(erase_size) {
            return Err(ConfigError::BlockSize);
        }
        let words = |len: u32| (len + word - 1) & word.wrapping_neg();
        let ready = words(HEADER_LEN);
        let seal = ready + if eeprom { 0 } else { words(2) };
        let first_slot = seal + words(4);
        let room = block_size.saturating_sub(first_slot);
        let (slot_payload, length_len, body, stride) = match config.mode() {
            Mode::Classic => (0, 4, room, room),
            Mode::Slots { max_payload: 0 | u16::MAX } => return Err(ConfigError::SlotSize),
            Mode::Slots { max_payload } => {
                let body = words(u32::from(max_payload) + 2 + 4);
                (max_payload, 2, body, body + word)
            }
        };
        if stride > room || body <= u32::from(length_len) + 4 {
            return Err(ConfigError::BlockTooSmall);
        }
        Ok(Self {
            start: range.start,
            span,
            block_size,
            erase_size,
            body,
            stride,
            slots: room / stride,
            ready: ready as u16,
            seal: seal as u16,
            first_slot: first_slot as u16,
            slot_payload,
            length_len,
            flags: word.trailing_zeros() as u8 | if eeprom { ON_EEPROM } else { 0 },
        })
    }

    pub fn has_marks(&self) -> bool {
        self.slot_payload != 0
    }

    pub fn mode(&self) -> Mode {
        config(self.slot_payload).mode()
    }

    /// The bytes of a length field.
    pub fn length_len(&self) -> u32 {
        self.length_len.into()
    }

    /// Where the length field starts in a slot.
    pub fn trailer(&self) -> u32 {
        self.body - 4 - self.length_len()
    }

    pub fn max_payload(&self) -> u32 {
        if self.has_marks() { self.slot_payload.into() } else { self.trailer() }
    }

    pub fn block(&self, turn: Turn) -> u32 {
        self.start + if turn.second() { self.span - self.block_size } else { 0 }
    }

    pub fn ready(&self, turn: Turn) -> u32 {
        self.block(turn) + u32::from(self.ready)
    }

    pub fn seal(&self, turn: Turn) -> u32 {
        self.block(turn) + u32::from(self.seal)
    }

    pub fn slot(&self, turn: Turn, index: u32) -> u32 {
        self.block(turn) + u32::from(self.first_slot) + index * self.stride
    }

    /// Where a swap may record which slot of the other block it replaces. There must be a slot 1.
    pub fn note(&self, turn: Turn) -> u32 {
        self.slot(turn, 1)
    }

    pub fn header(&self, turn: Turn) -> Header {
        let flags = self.flags | if turn.second() { SECOND_BLOCK } else { 0 };
        let magic = if turn.inverted() { !MAGIC } else { MAGIC };
        let mut header = [
            [SIGNATURE[0], SIGNATURE[1], VERSION, flags],
            (u32::from(magic) | u32::from(self.slot_payload) << 16).to_le_bytes(),
            self.erase_size.to_le_bytes(),
            self.block_size.to_le_bytes(),
            self.span.to_le_bytes(),
            [0; 4],
        ];
        header[5] = header_crc(&header);
        header
    }

    /// What a version's CRC continues from. It ties the version to the mode, the
    /// geometry, the block and the magic, even if the stored header is lost.
    pub fn seed(&self, turn: Turn) -> Crc32c {
        Crc32c::resume(u32::from_le_bytes(self.header(turn)[5]))
    }

    /// Why `found`, read `offset` bytes into `turn`'s block, shows that the range
    /// holds a store of another shape.
    pub fn conflict<E>(&self, found: &Header, turn: Turn, offset: u32) -> Option<Error<E>> {
        let ours = self.header(turn);
        Some(match version(found)? {
            VERSION if found[1][2..] != ours[1][2..] => Error::WrongMode,
            VERSION if offset == 0 && found[0] == ours[0] && found[2..5] == ours[2..5] => {
                return None;
            }
            VERSION => Error::WrongGeometry,
            other => Error::UnsupportedVersion(other),
        })
    }

    /// The shape of the store whose valid header was `found` at `address`, if that store is for
    /// the same device and both of its blocks lie within ours.
    pub fn enclosed(&self, geometry: Geometry, found: &Header, address: u32) -> Option<Self> {
        let [_, mode, erase_size, block_size, span, _] = *found;
        let (block_size, span) = (u32::from_le_bytes(block_size), u32::from_le_bytes(span));
        let [_, _, version, flags] = found[0];
        let second = span.checked_sub(block_size)?;
        let start = address.checked_sub(if flags & SECOND_BLOCK == 0 { 0 } else { second })?;
        let offset = start.checked_sub(self.start)?;
        let gap = self.block_size..self.span - self.block_size;
        let avoids_gap = |at| gap.is_empty() || at + block_size <= gap.start || at >= gap.end;
        let fits = version == VERSION
            && flags & !SECOND_BLOCK == self.flags
            && erase_size == self.erase_size.to_le_bytes()
            && span.is_multiple_of(self.erase_size)
            && span <= self.span.checked_sub(offset)?
            && avoids_gap(offset)
            && avoids_gap(offset + second);
        if !fits {
            return None;
        }
        let config = config(u16::from_le_bytes([mode[2], mode[3]])).with_block_size(block_size);
        Self::new(geometry, self.flags & ON_EEPROM != 0, start..start + span, config).ok()
    }
}

/// The format version of `header`, if it is one.
fn version(header: &Header) -> Option<u8> {
    (header[0][..2] == SIGNATURE && header[5] == header_crc(header)).then_some(header[0][2])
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
        /// The device at format, with the store's range as its capacity. On
        /// EEPROM the word size and the erase size are both the page size.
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
    match version(header)? {
        VERSION => {}
        other => return Some(Probe::UnsupportedVersion(other)),
    }
    let [_, mode, erase_size, block_size, capacity, _] = header.map(u32::from_le_bytes);
    let flags = header[0][3];
    let (word_size, eeprom) = (1 << (flags & WORD_BITS), flags & ON_EEPROM != 0);
    let geometry = Geometry { read_size: 1, word_size, erase_size, capacity };
    let config = config((mode >> 16) as u16).with_block_size(block_size);
    let shape = resolve::<()>(geometry, eeprom, .., config).ok()?;
    let offset = shape.block(Turn::new(flags & SECOND_BLOCK != 0, false));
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

//! Entry framing and the resume marker.

use nor_hal::for_stores::{Crc32c, bytes};

pub(super) const CRC_LEN: usize = 4;
pub(crate) const MARKER_LEN: usize = 8;
/// An `Uploaded` entry whose count is padded to this length starts a tally.
pub(crate) const TALLY_COUNT_LEN: usize = 8;

/// The longest body whose length fits in the tag. With 63, some tags would have only one zero bit,
/// and one flipped bit could make them blank.
const SHORT: usize = 62;
const LONG: u8 = 0xC0;
const WIDE: u8 = 0x08;

/// What an entry's body is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Raw,
    Fixed,
    Learned,
    Blocks,
    Table,
    Context,
    Uploaded,
    Cleared,
}

impl Kind {
    const ALL: [Self; 8] = [
        Self::Raw,
        Self::Fixed,
        Self::Learned,
        Self::Blocks,
        Self::Table,
        Self::Context,
        Self::Uploaded,
        Self::Cleared,
    ];

    pub const fn is_record(self) -> bool {
        self as u8 <= Self::Blocks as u8
    }

    /// Whether only the log with compression writes and reads such an entry.
    pub const fn needs_codec(self) -> bool {
        matches!(self, Self::Fixed | Self::Learned | Self::Blocks | Self::Table)
    }

    /// Whether such an entry is a *witness*, which proves that all entries before it were
    /// committed. These kinds prove that because they are never a later part of a batch.
    pub const fn is_witness(self) -> bool {
        self as u8 >= Self::Context as u8
    }
}

/// An entry's tag and the length bytes that it announces.
#[derive(Clone, Copy)]
pub(crate) struct Prefix {
    pub tag: u8,
    length: [u8; 2],
}

impl Prefix {
    /// Every tag is below this.
    pub const TAG_LIMIT: u8 = LONG + 2 * WIDE;

    /// The prefix for a body of `len` bytes. `len` must fit in 16 bits.
    pub fn new(kind: Kind, len: usize) -> Self {
        let tag = if kind as u8 <= Kind::Learned as u8 && len <= SHORT {
            (kind as u8) << 6 | len as u8
        } else if len <= u8::MAX.into() {
            LONG | kind as u8
        } else {
            LONG | WIDE | kind as u8
        };
        Self { tag, length: (len as u16).to_le_bytes() }
    }

    /// Decodes a tag and the two bytes that follow its word. `None` if no entry has this tag.
    pub fn decode(tag: u8, length: [u8; 2]) -> Option<Self> {
        let valid =
            if tag < LONG { usize::from(tag & 0x3F) <= SHORT } else { tag < Self::TAG_LIMIT };
        valid.then_some(Self { tag, length })
    }

    /// The length bytes.
    pub fn length(&self) -> &[u8] {
        let count = if self.tag < LONG { 0 } else { 1 + usize::from(self.tag & WIDE != 0) };
        bytes::front(&self.length, count)
    }

    pub fn kind(&self) -> Kind {
        Kind::ALL[usize::from(if self.tag < LONG { self.tag >> 6 } else { self.tag }) % 8]
    }

    pub fn body_len(&self) -> u32 {
        if self.tag < LONG {
            u32::from(self.tag & 0x3F)
        } else {
            decode_count(self.length()) as u32
        }
    }

    /// The checksum up to the start of the body.
    pub fn crc(&self, chain: Crc32c) -> Crc32c {
        chain.update(&[self.tag]).update(self.length())
    }
}

/// Where an entry starts, and the checksum that it continues.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub offset: u32,
    pub chain: Crc32c,
}

impl Position {
    /// The resume marker for this chain at this offset.
    pub fn marker(&self) -> [u8; MARKER_LEN] {
        // Clearing the lowest bit ensures that a marker is never blank.
        let half = u64::from(self.chain.update(&self.offset.to_le_bytes()).value() & !1);
        (half << 32 | half).to_le_bytes()
    }

    /// Whether either half of `bytes` is this position's marker.
    pub fn is_marker(&self, bytes: &[u8; MARKER_LEN]) -> bool {
        let difference = u64::from_le_bytes(*bytes) ^ u64::from_le_bytes(self.marker());
        difference as u32 == 0 || difference >> 32 == 0
    }
}

/// `count` without its leading zero bytes.
pub(crate) fn encode_count(count: u64, buffer: &mut [u8; 8]) -> &[u8] {
    *buffer = count.to_le_bytes();
    bytes::front(buffer, 8 - count.leading_zeros() as usize / 8)
}

/// A little-endian number of up to 8 bytes.
pub(crate) fn decode_count(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |count, &byte| count << 8 | u64::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_flipped_bit_never_blanks_a_tag() {
        let tags = || (0..=u8::MAX).filter(|&tag| Prefix::decode(tag, [0; 2]).is_some());
        assert_eq!(tags().count(), 205);
        assert!(tags().all(|tag| tag.count_zeros() >= 2));
    }

    #[test]
    fn every_kind_and_length_survives_encoding() {
        for kind in Kind::ALL {
            for len in [0, 1, 62, 63, 255, 256, 65_535] {
                let prefix = Prefix::new(kind, len);
                let mut length = [0xFF; 2];
                length[..prefix.length().len()].copy_from_slice(prefix.length());
                let decoded = Prefix::decode(prefix.tag, length).unwrap();
                assert_eq!((decoded.kind(), decoded.body_len()), (kind, len as u32));
            }
        }
    }
}

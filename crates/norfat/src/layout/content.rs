//! How a file's bytes are laid out.

use nor_hal::for_stores::{Crc32c, MAX_WORD};

use super::shape::{Block, Shape, Spot};
use crate::metadata::{Metadata, Timestamp};

/// The length of a *chunk*: some data, followed by the CRC of the file up to that point.
pub(crate) const CHUNK: u32 = 512;
pub(crate) const CHUNK_DATA: u32 = CHUNK - 4;

/// The bytes that `len` of data take with their CRCs.
pub(crate) fn stored_len(len: u32) -> u32 {
    len.saturating_add(len / CHUNK_DATA * 4)
}

/// The most data that `stored` bytes hold.
pub(crate) fn data_len(stored: u32) -> u32 {
    stored / CHUNK * CHUNK_DATA + (stored % CHUNK).min(CHUNK_DATA - 1)
}

/// One version of a file.
#[derive(Clone, Copy)]
pub(crate) struct Content {
    pub len: u32,
    pub crc: Crc32c,
    pub timestamp: Timestamp,
    /// The first of its whole blocks, if it has any.
    pub first: Block,
    pub tail: Option<Spot>,
    /// Whether the rest of the tail's block is reserved for this file to grow into.
    pub owns_rest: bool,
    /// The last stored bytes, which do not fill a word.
    pub partial: [u8; MAX_WORD],
}

impl Content {
    pub const EMPTY: Self = Self {
        len: 0,
        crc: Crc32c::resume(0),
        timestamp: Timestamp(0),
        first: Block::NONE,
        tail: None,
        owns_rest: false,
        partial: [0; MAX_WORD],
    };

    pub fn partial_len(&self, shape: &Shape) -> usize {
        (stored_len(self.len) & (shape.word - 1)) as usize
    }

    /// The stored bytes that are in blocks.
    #[inline(never)]
    pub fn placed(&self, shape: &Shape) -> u32 {
        stored_len(self.len) & !(shape.word - 1)
    }

    pub fn whole_blocks(&self, shape: &Shape) -> u32 {
        shape.blocks_in(self.placed(shape))
    }

    pub fn tail_len(&self, shape: &Shape) -> u32 {
        shape.within_block(self.placed(shape))
    }

    pub fn tail_end(&self, shape: &Shape) -> Option<Spot> {
        Some(self.tail?.plus(self.tail_len(shape)))
    }

    /// Where a tail packed behind this one would start, if there is room.
    pub fn after_tail(&self, shape: &Shape) -> Option<Spot> {
        Some(self.tail?.plus(shape.footprint(self.tail_len(shape))))
            .filter(|spot| spot.offset < shape.block_size)
    }

    pub fn metadata(&self) -> Metadata {
        Metadata { len: self.len, crc: self.crc.value(), timestamp: self.timestamp }
    }
}

//! Where things are, given the configuration and the device.

use nor_hal::Geometry;

use super::{Data, RECORDS_START, SPACE_LEN, chain_len};
use crate::ConfigError;

pub(crate) const MIN_BLOCK_SIZE: u32 = 512;
const MAX_BLOCK_SIZE: u32 = 256 * 1024;
const MIN_BLOCKS: u32 = 8;
pub(crate) const MAX_BLOCKS: u32 = 1 << 14;
const MAX_VOLUME: u32 = 1 << 30;
/// The index keeps offsets in 20 bits.
const MAX_TABLE: u32 = 1 << 20;
/// A block has at most this many units.
const UNITS: u32 = 2048;

/// A block's number. Block 0 is a head, so in a link or a list it means none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Block(pub u16);

impl Block {
    pub const NONE: Self = Self(0);

    pub fn some(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }
}

/// A place in a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Spot {
    pub block: Block,
    pub offset: u32,
}

impl Spot {
    pub const fn start(block: Block) -> Self {
        Self { block, offset: 0 }
    }

    pub const fn plus(self, bytes: u32) -> Self {
        Self { block: self.block, offset: self.offset + bytes }
    }
}

/// A valid block size on a given device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub word: u32,
    pub erase_size: u32,
    pub size: u32,
    pub block_size: u32,
    pub blocks: u16,
    pub heads: u16,
}

impl Shape {
    /// `geometry` has passed [`Geometry::sectors`].
    pub fn new(block_size: u32, geometry: Geometry) -> Result<Self, ConfigError> {
        if !block_size.is_power_of_two()
            || !(MIN_BLOCK_SIZE..=MAX_BLOCK_SIZE).contains(&block_size)
            || !block_size.is_multiple_of(geometry.erase_size)
        {
            return Err(ConfigError::BlockSize);
        }
        let blocks = geometry.capacity / block_size;
        if !(MIN_BLOCKS..=MAX_BLOCKS).contains(&blocks) || geometry.capacity > MAX_VOLUME {
            return Err(ConfigError::BlockCount);
        }
        let heads = match blocks {
            ..32 => 4,
            32..128 => 6,
            _ => (blocks / 128 * 2).clamp(8, 32),
        };
        let Geometry { word_size: word, erase_size, capacity: size, .. } = geometry;
        Ok(Self { word, erase_size, size, block_size, blocks: blocks as u16, heads: heads as u16 })
    }

    pub fn slots(&self) -> u16 {
        self.heads / 2
    }

    pub fn pool(&self) -> impl Iterator<Item = Block> + use<> {
        (self.heads..self.blocks).map(Block)
    }

    pub fn in_pool(&self, block: Block) -> bool {
        (self.heads..self.blocks).contains(&block.0)
    }

    /// The pool block after `block`, going round.
    pub fn after(&self, block: Block) -> Block {
        Some(Block(block.0.wrapping_add(1)))
            .filter(|&next| self.in_pool(next))
            .unwrap_or(Block(self.heads))
    }

    pub fn address(&self, spot: Spot) -> u32 {
        u32::from(spot.block.0) * self.block_size + spot.offset
    }

    pub fn padded(&self, len: u32) -> u32 {
        (len + self.word - 1) & !(self.word - 1)
    }

    /// Tails start on multiples of this.
    pub fn unit(&self) -> u32 {
        self.word.max(self.block_size / UNITS)
    }

    /// The room that a tail of `len` bytes takes.
    pub fn footprint(&self, len: u32) -> u32 {
        (len + self.unit() - 1) & !(self.unit() - 1)
    }

    /// The room for commits after a snapshot of `len` bytes. It holds any
    /// compaction's records, and grows with the snapshot so that swaps stay cheap.
    pub fn journal_len(&self, len: u32) -> u32 {
        let compaction = self.block_size / self.unit() * (Data::MAX_LEN + self.word);
        (self.size / 256).clamp(256, 4096).max(len.min(compaction)).max(len / 4)
    }

    /// The blocks in each copy of a table that holds `len` bytes of files' records,
    /// in a snapshot and one commit.
    pub fn blocks_for_records(&self, len: u32) -> u32 {
        let bare = RECORDS_START + len + 2 * (SPACE_LEN + self.word);
        (bare + 2 * chain_len(bare / self.block_size + 2)).div_ceil(self.block_size)
    }

    /// The same for a snapshot of `len` bytes and its journal, or `None` if no
    /// table is that large. Its own chains must fit its head.
    pub fn table_blocks(&self, len: u32) -> Option<u32> {
        let len = len.min(MAX_TABLE);
        Some(self.blocks_for_records(len + self.journal_len(len)))
            .filter(|&blocks| blocks <= self.max_table_blocks())
    }

    /// The blocks kept back to compact into. A larger volume can afford one to wear out.
    pub fn spare_blocks(&self) -> u32 {
        if self.blocks < 128 { 1 } else { 2 }
    }

    pub fn max_table_blocks(&self) -> u32 {
        (self.block_size / 9).min(MAX_TABLE / self.block_size)
    }
}

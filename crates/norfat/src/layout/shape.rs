//! Where things are, given the configuration and the device.

use nor_hal::Geometry;
use nor_hal::for_stores::bytes;

use super::sizes::{FRAMING, MAX_DATA_RECORD, RECORDS_START, SPACE_LEN, chain_len};

pub(crate) const MIN_BLOCK_SIZE: u32 = 512;
const MAX_BLOCK_SIZE: u32 = 256 * 1024;
const MIN_BLOCKS: u32 = 8;
pub(crate) const MAX_BLOCKS: u32 = 1 << 14;
const MAX_VOLUME: u32 = 1 << 30;
/// The index keeps offsets in 20 bits.
const MAX_TABLE: u32 = 1 << 20;
/// A block has at most this many units.
const UNITS: u32 = 2048;
/// The blocks that one long table in each pair adds up to, at least.
const LONG_ROUND: u32 = 18;
/// That sum grows by a block each time the anchors get this many more erases ahead of the pool.
const LEAD_PER_BLOCK: u32 = 32;
/// A table is lengthened to at most this many blocks, and this many times 4 KiB.
const LONG_TABLE: u32 = 6;

/// Why a [`Config`](crate::Config) cannot be used on a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ConfigError {
    /// The block is not a power of two from 512 B to 256 KiB, or not whole sectors.
    #[error(
        "a block must be a power of two from 512 B to 256 KiB, and a multiple of the erase size"
    )]
    BlockSize,
    /// The range is not 8 to 16,384 blocks, or is above 1 GiB.
    #[error("a volume must be 8 to 16,384 blocks, and at most 1 GiB")]
    BlockCount,
}

/// A block's number. Block 0 is an anchor, so in a link or a list it means none.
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

/// The sizes of a volume, which have been checked against each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub word: u32,
    pub erase_size: u32,
    pub size: u32,
    pub block_size: u32,
    pub blocks: u16,
    pub anchors: u16,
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
        let anchors = match blocks {
            ..32 => 4,
            32..128 => 6,
            _ => (blocks / 128 * 2).clamp(8, 32),
        };
        let Geometry { word_size: word, erase_size, capacity: size, .. } = geometry;
        Ok(Self {
            word,
            erase_size,
            size,
            block_size,
            blocks: blocks as u16,
            anchors: anchors as u16,
        })
    }

    /// The shape of a volume of `size` bytes with the same blocks, if there can be one.
    pub fn resized(&self, size: u32) -> Option<Self> {
        let Self { word: word_size, erase_size, .. } = *self;
        Self::new(self.block_size, Geometry { read_size: 1, word_size, erase_size, capacity: size })
            .ok()
    }

    pub fn pairs(&self) -> u16 {
        self.anchors / 2
    }

    /// The pair that is `steps` after `pair`. The first pair follows the last.
    pub fn pair_after(&self, pair: u16, steps: u16) -> u16 {
        bytes::remainder((pair + steps).into(), self.pairs().into()) as u16
    }

    pub fn pool(&self) -> impl Iterator<Item = Block> + use<> {
        (self.anchors..self.blocks).map(Block)
    }

    pub fn in_pool(&self, block: Block) -> bool {
        (self.anchors..self.blocks).contains(&block.0)
    }

    /// The pool block after `block`. The first one follows the last.
    pub fn after(&self, block: Block) -> Block {
        Some(Block(block.0.wrapping_add(1)))
            .filter(|&next| self.in_pool(next))
            .unwrap_or(Block(self.anchors))
    }

    pub fn address(&self, spot: Spot) -> u32 {
        u32::from(spot.block.0) * self.block_size + spot.offset
    }

    /// How many whole blocks fit in `len` bytes.
    pub fn blocks_in(&self, len: u32) -> u32 {
        bytes::quotient(len, self.block_size)
    }

    /// What is left of `len` bytes after their whole blocks.
    pub fn within_block(&self, len: u32) -> u32 {
        len & (self.block_size - 1)
    }

    /// How many whole [units](Self::unit) fit in `len` bytes.
    pub fn units_in(&self, len: u32) -> u32 {
        bytes::quotient(len, self.unit())
    }

    /// `len`, rounded up to whole words.
    pub fn padded(&self, len: u32) -> u32 {
        (len + self.word - 1) & !(self.word - 1)
    }

    /// The size of a *unit*. Tails start on multiples of it.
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
        let compaction = self.units_in(self.block_size) * (MAX_DATA_RECORD + self.word);
        (self.size / 256).clamp(256, 4096).max(len.min(compaction)).max(len / 4)
    }

    /// The blocks in each copy of a table that holds `len` bytes of files' records,
    /// in a snapshot and one commit.
    pub fn blocks_for_records(&self, len: u32) -> u32 {
        let bare = RECORDS_START + len + 2 * (SPACE_LEN + self.word);
        self.blocks_in(bare + 2 * chain_len(self.blocks_in(bare) + 2) + self.block_size - 1)
    }

    /// The blocks in each copy of a table with a snapshot of `len` bytes and room for commits,
    /// or `None` if no table can be that large.
    pub fn table_blocks(&self, len: u32) -> Option<u32> {
        let len = len.min(MAX_TABLE);
        Some(self.blocks_for_records(len + self.journal_len(len)))
            .filter(|&blocks| blocks <= self.max_table_blocks())
    }

    /// The blocks in each copy of a table that spares the anchors, when they have had `lead` more
    /// erases than the pool. A longer table lasts for more commits, and its extra blocks come from
    /// the pool. It also makes a swap and a mount slower, so it grows slowly and has a limit.
    pub fn long_table_blocks(&self, lead: u32) -> u32 {
        let round = LONG_ROUND + lead / LEAD_PER_BLOCK;
        let blocks = bytes::quotient(round, self.pairs().into()).min(LONG_TABLE);
        blocks.min(self.blocks_in(LONG_TABLE * 4096)).min(self.max_table_blocks())
    }

    /// The blocks kept back to compact into. A larger volume can afford one to wear out.
    pub fn spare_blocks(&self) -> u32 {
        if self.blocks < 128 { 1 } else { 2 }
    }

    /// A table is limited so that the records of its own chains fit in its anchor.
    pub fn max_table_blocks(&self) -> u32 {
        (self.block_size / 9).min(self.blocks_in(MAX_TABLE))
    }
}

/// An upper bound on the bytes of records that writing a file with `blocks` new whole blocks adds.
pub(crate) fn put_len(shape: &Shape, name_len: usize, blocks: u32) -> u32 {
    FRAMING + 2 + name_len as u32 + chain_len(blocks + 1) + MAX_DATA_RECORD + shape.word
}

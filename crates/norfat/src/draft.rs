//! A file being written: its buffer, and how far it has got.

use nor_hal::Aligned;

use crate::index::{NameHash, Pin};
use crate::layout::{Block, CHUNK_DATA, Content, Shape};

/// The longest program call for data: one program page of an SPI part.
pub(crate) const PIECE: usize = 256;

/// What a draft knows of the flash behind its tail.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rest {
    /// It is not the draft's to write.
    Foreign,
    /// It is the draft's, but an earlier writer may have left junk there.
    Unchecked,
    Erased,
}

pub(crate) struct Draft {
    /// `len` and `crc` count the buffered bytes too.
    pub content: Content,
    pub pin: u8,
    pub name: NameHash,
    /// The last of the whole blocks.
    pub last: Block,
    /// The stored bytes that are on flash.
    pub placed: u32,
    pub rest: Rest,
    /// The length that the table holds of this content, once it holds any.
    pub committed: Option<u32>,
    /// Whether the table holds, or may hold, some of its bytes.
    pub has_grown: bool,
    /// The stored bytes after those.
    pub buffer: Aligned<PIECE>,
    pub buffered: usize,
}

impl Draft {
    pub fn new(pin: u8, name: &str) -> Self {
        Self {
            content: Content::EMPTY,
            pin,
            name: NameHash::of(name),
            last: Block::NONE,
            placed: 0,
            rest: Rest::Foreign,
            committed: None,
            has_grown: false,
            buffer: Aligned::erased(),
            buffered: 0,
        }
    }

    /// Goes on from `content`, whose last whole block is `last`.
    pub fn extend(&mut self, content: &Content, last: Block, shape: &Shape) {
        (self.content, self.last, self.committed) = (*content, last, Some(content.len));
        (self.placed, self.buffered) = (content.placed(shape), content.partial_len(shape));
        self.buffer[..self.buffered].copy_from_slice(&content.partial[..self.buffered]);
        self.has_grown = content.len > 0;
        self.rest = if content.owns_rest { Rest::Unchecked } else { Rest::Foreign };
    }

    /// Pieces end on multiples of their size, so they never cross a chunk or a block.
    pub fn room(&self) -> usize {
        PIECE - self.placed as usize % PIECE - self.buffered
    }

    /// Buffers the start of `bytes`, and returns how much that was.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        let in_chunk = (CHUNK_DATA - self.content.len % CHUNK_DATA) as usize;
        let taken = &bytes[..bytes.len().min(self.room()).min(in_chunk)];
        self.content.len += taken.len() as u32;
        self.content.crc = self.content.crc.update(taken);
        let crc = self.content.crc.to_le_bytes();
        for part in [taken, if taken.len() == in_chunk { &crc } else { &[] }] {
            self.buffer[self.buffered..self.buffered + part.len()].copy_from_slice(part);
            self.buffered += part.len();
        }
        taken.len()
    }

    pub fn as_pin(&self, shape: &Shape) -> Pin {
        Pin {
            first: self.content.first,
            blocks: self.placed / shape.block_size,
            tail: self.content.tail.map_or(Block::NONE, |tail| tail.block),
            writing: Some(self.name),
        }
    }

    /// How many of its whole blocks the table has chained already.
    pub fn chained(&self, shape: &Shape) -> u32 {
        Content { len: self.committed.unwrap_or(0), ..Content::EMPTY }.whole_blocks(shape)
    }
}

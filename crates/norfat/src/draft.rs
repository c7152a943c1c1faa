//! A file being written: its buffer, and how far it has got.

use nor_hal::for_stores::{Aligned, Crc32c, bytes};

use crate::chain::{Chain, Run};
use crate::index::{Lease, NameHash};
use crate::layout::{Block, CHUNK_DATA, Content, Shape};

/// The longest program call for data: one program page of an SPI part.
pub(crate) const PIECE: usize = 256;

/// What a draft knows of the rest of its tail's block, after the tail.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rest {
    /// The draft may not write there.
    NotOwned,
    /// The draft owns it, but an earlier writer may have left junk there.
    Unchecked,
    /// The draft owns it, and it is known to be erased.
    Erased,
}

/// A version of a file that is being written, and that the table may not hold yet.
pub(crate) struct Draft {
    /// `len` and `crc` count the buffered bytes too.
    pub content: Content,
    pub lease: u8,
    pub name: NameHash,
    /// The last of the whole blocks.
    pub last: Block,
    /// How many stored bytes, which are the data and its CRCs, are on flash.
    pub placed: u32,
    pub rest: Rest,
    /// The file's length at the last commit of this content, if there has been one.
    pub committed: Option<u32>,
    /// How many of its whole blocks the table has chained already.
    pub chained: u32,
    /// Set if the committed version may go on differently after those blocks. The link in the map
    /// is then not the draft's to change, so this is the block that follows, or [`Block::NONE`]
    /// until there is one.
    pub fork: Option<Block>,
    /// Whether the table holds, or may hold, its tail as the end of the file.
    pub has_grown: bool,
    /// Whether it has ever been cut back to an earlier point.
    pub is_rewound: bool,
    /// The stored bytes that are not on flash yet.
    pub buffer: Aligned<PIECE>,
    pub buffered: usize,
    /// The file's length and CRC when the buffer last held less than a word.
    pub flushed: (u32, Crc32c),
    /// If the last write was refused as `Full`, the length that it would have given the file.
    pub refused: Option<u32>,
}

impl Draft {
    pub fn new(lease: u8, name: &str) -> Self {
        Self {
            content: Content::EMPTY,
            lease,
            name: NameHash::of(name),
            last: Block::NONE,
            placed: 0,
            rest: Rest::NotOwned,
            committed: None,
            chained: 0,
            fork: None,
            has_grown: false,
            is_rewound: false,
            buffer: Aligned::erased(),
            buffered: 0,
            flushed: (0, Content::EMPTY.crc),
            refused: None,
        }
    }

    /// Goes on from `content`, whose last whole block is `last`.
    pub fn extend(&mut self, content: &Content, last: Block, shape: &Shape) {
        (self.content, self.last) = (*content, last);
        (self.placed, self.buffered) = (content.placed(shape), content.partial_len(shape));
        bytes::copy(&mut self.buffer, bytes::front(&content.partial, self.buffered));
        (self.has_grown, self.flushed) = (content.len > 0, (content.len, content.crc));
        self.rest = if content.owns_rest { Rest::Unchecked } else { Rest::NotOwned };
    }

    /// Forgets the bytes that were taken after the last flush.
    pub fn drop_unflushed(&mut self, shape: &Shape) {
        (self.content.len, self.content.crc) = self.flushed;
        self.buffered = self.content.partial_len(shape);
        // A program that did not stick can leave a place for a tail that now has no bytes.
        if shape.within_block(self.placed) == 0 {
            (self.content.tail, self.rest) = (None, Rest::NotOwned);
        }
    }

    /// How many more bytes the buffer takes. It ends on a multiple of [`PIECE`], so that one
    /// program never crosses a chunk or a block.
    pub fn room(&self) -> usize {
        PIECE - self.placed as usize % PIECE - self.buffered
    }

    fn left_in_chunk(&self) -> usize {
        (CHUNK_DATA - self.content.len % CHUNK_DATA) as usize
    }

    /// The part of `bytes` that [`push`](Self::push) would take.
    pub fn next_piece<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        bytes::front(bytes, self.room().min(self.left_in_chunk()))
    }

    /// Buffers the start of `bytes`, and returns how much that was.
    pub fn push(&mut self, bytes: &[u8]) -> usize {
        let (in_chunk, taken) = (self.left_in_chunk(), self.next_piece(bytes));
        self.content.len += taken.len() as u32;
        self.content.crc = self.content.crc.update(taken);
        let crc = self.content.crc.to_le_bytes();
        for part in &[taken, if taken.len() == in_chunk { &crc } else { &[] }] {
            self.buffered += bytes::copy(bytes::after_mut(&mut self.buffer, self.buffered), part);
        }
        taken.len()
    }

    /// Its whole blocks.
    pub fn chain(&self, shape: &Shape) -> Chain {
        let (first, blocks) = (self.content.first, shape.blocks_in(self.placed));
        let Some(next) = self.fork else { return Chain::linked(first, blocks) };
        let runs = [Run::new(first, self.chained), Run::new(next, blocks - self.chained)];
        Chain { start: 0, runs }
    }

    pub fn as_lease(&self, shape: &Shape) -> Lease {
        Lease::new(&self.chain(shape), &self.content, Some(self.name))
    }

    /// Notes that the table now holds this content.
    pub fn mark_committed(&mut self, shape: &Shape) {
        (self.committed, self.fork) = (Some(self.content.len), None);
        self.chained = self.content.whole_blocks(shape);
    }
}

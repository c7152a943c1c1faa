//! Which whole blocks one version of a file has.
//!
//! The block map has one link for each block, and that belongs to the committed version. A version
//! that shares its first blocks with that one, and then goes another way, is two runs of links.

use crate::layout::Block;

/// `blocks` blocks that the map links, from `first` on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Run {
    pub first: Block,
    pub blocks: u16,
}

impl Run {
    /// No volume has more blocks than a `u16` can count.
    pub const fn new(first: Block, blocks: u32) -> Self {
        Self { first, blocks: blocks as u16 }
    }
}

/// The whole blocks of a version of a file, from the one with the index `start` on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Chain {
    pub start: u32,
    pub runs: [Run; 2],
}

impl Chain {
    /// A chain that the map has from end to end.
    pub fn linked(first: Block, blocks: u32) -> Self {
        Self { start: 0, runs: [Run::new(first, blocks), Run::default()] }
    }

    /// The index and the block that start the run which has `index`.
    pub fn run_with(&self, index: u32) -> (u32, Block) {
        let [front, back] = self.runs;
        let split = self.start + u32::from(front.blocks);
        if index < split { (self.start, front.first) } else { (split, back.first) }
    }
}

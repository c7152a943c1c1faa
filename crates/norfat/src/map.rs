//! The block map in memory: the chains, and what the last sweep found in use.
//!
//! Nothing is ever freed one by one. A sweep unmarks every block and marks what
//! files, open handles and the table refer to; the rest is free. Between sweeps
//! the map only errs toward in use.

use crate::layout::{Block, Shape};

// A cell is a 14-bit link and a mark, or else a summary of a block's tails. No
// link leads to a head, so their numbers serve as states.
const LINK: u16 = 0x3FFF;
const MARK: u16 = 0x4000;
const RETIRED: u16 = MARK | 1;
const IDLE: u16 = MARK | 2;
/// Free, and at mount it was so whether or not the table's last commit counted.
const SURELY_FREE: u16 = 3;
const TAILS: u16 = 0x8000;
const LIVE: u16 = 0x07FF;
const CLASS_SHIFT: u32 = 11;
/// A tail's class is its size in 32nds of a block. The last class has no upper bound.
const CLASSES: u32 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Usage {
    Free,
    /// In a chain, or held by an open file.
    Held,
    /// It holds only tails that may be moved.
    Tails {
        live: u32,
        /// No tail in it is larger.
        largest: u32,
    },
    /// It holds nothing, but a space record vouches for it.
    Idle,
    Retired,
}

/// Every `Block` passed in is below `shape.blocks`.
pub(crate) struct Map<'a> {
    pub cells: &'a mut [[u8; 2]],
    pub shape: &'a Shape,
}

impl Map<'_> {
    fn get(&self, block: Block) -> u16 {
        u16::from_ne_bytes(self.cells[usize::from(block.0)])
    }

    fn set(&mut self, block: Block, cell: u16) {
        self.cells[usize::from(block.0)] = cell.to_ne_bytes();
    }

    pub fn usage(&self, block: Block) -> Usage {
        match self.get(block) {
            ..MARK => Usage::Free,
            RETIRED => Usage::Retired,
            IDLE => Usage::Idle,
            MARK..TAILS => Usage::Held,
            cell => {
                let live = (u32::from(cell & LIVE) + 1) * self.shape.unit();
                let class = u32::from((cell & !TAILS) >> CLASS_SHIFT) + 1;
                Usage::Tails {
                    live,
                    largest: if class == CLASSES {
                        live
                    } else {
                        live.min(class * self.shape.block_size / 32)
                    },
                }
            }
        }
    }

    pub fn count(&self, usage: Usage) -> u32 {
        self.shape.pool().filter(|&block| self.usage(block) == usage).count() as u32
    }

    pub fn next(&self, block: Block) -> Option<Block> {
        let cell = self.get(block);
        Some(Block(cell & LINK)).filter(|&next| cell < TAILS && self.shape.in_pool(next))
    }

    /// The block `steps` links after `block`.
    pub fn walk(&self, block: Block, steps: u32) -> Option<Block> {
        (0..steps).try_fold(block, |block, _| self.next(block))
    }

    pub fn link(&mut self, block: Block, next: Block) {
        self.set(block, MARK | next.0);
    }

    pub fn retire(&mut self, block: Block) {
        self.set(block, RETIRED);
    }

    /// The first free block after `block` that is `wanted`, going round.
    pub fn next_free(&self, mut block: Block, wanted: &dyn Fn(Block) -> bool) -> Option<Block> {
        self.shape.pool().find_map(|_| {
            block = self.shape.after(block);
            (self.usage(block) == Usage::Free && wanted(block)).then_some(block)
        })
    }

    /// Remembers which blocks are free now. Later sweeps keep that, until a block is taken.
    pub fn note_surely_free(&mut self) {
        for block in self.shape.pool() {
            if self.usage(block) == Usage::Free {
                self.set(block, SURELY_FREE);
            }
        }
    }

    pub fn is_surely_free(&self, block: Block) -> bool {
        self.get(block) == SURELY_FREE
    }

    /// Begins a sweep. Links stay, for whatever turns out to be in use.
    pub fn unmark_all(&mut self) {
        for block in self.shape.pool() {
            match self.get(block) {
                RETIRED => {}
                IDLE | TAILS.. => self.set(block, 0),
                cell => self.set(block, cell & LINK),
            }
        }
    }

    pub fn hold(&mut self, block: Block) {
        if self.usage(block) == Usage::Free {
            self.set(block, self.get(block) | MARK);
        }
    }

    /// Holds `count` blocks from `first` on. `None` if the chain is shorter.
    pub fn hold_chain(&mut self, first: Block, count: u32) -> Option<()> {
        let mut block = Some(first);
        for _ in 0..count {
            self.hold(block?);
            block = self.next(block?);
        }
        Some(())
    }

    /// Counts a tail that takes `footprint` bytes, unless its block is held.
    pub fn add_tail(&mut self, block: Block, footprint: u32) {
        let (live, class) = match self.usage(block) {
            Usage::Free => (0, 0),
            Usage::Tails { live, .. } => (live, (self.get(block) & !TAILS) >> CLASS_SHIFT),
            _ => return,
        };
        let size = self.shape.block_size;
        let class = class.max(((footprint - 1) / (size / 32)).min(CLASSES - 1) as u16);
        let units = (live + footprint).min(size) / self.shape.unit();
        self.set(block, TAILS | class << CLASS_SHIFT | (units - 1) as u16);
    }

    pub fn mark_idle(&mut self, block: Block) {
        if self.usage(block) == Usage::Free {
            self.set(block, IDLE);
        }
    }
}

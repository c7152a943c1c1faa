//! The block map in memory: the chains, and what the last sweep found in use.
//!
//! Blocks are never freed one by one. Instead, a *sweep* first takes every block for free, and
//! then holds those that files, open handles and the table refer to. Between sweeps the map may
//! show a free block as in use, but never the other way round.

use crate::chain::{Chain, Run};
use crate::layout::{Block, Shape};

// A block's entry is either a 14-bit link to the next block with an in-use bit, or a summary of
// the tails in the block. No link leads to an anchor, so the anchors' numbers serve as states.
const LINK: u16 = 0x3FFF;
const IN_USE: u16 = 0x4000;
const RETIRED: u16 = IN_USE | 1;
const IDLE: u16 = IN_USE | 2;
/// The block is free, and was free at mount whether or not the table's last commit counted.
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
    /// It holds nothing, but a space record lists it as erased.
    Idle,
    /// It is worn out.
    Retired,
}

/// Every `Block` passed in is below `shape.blocks`.
pub(crate) struct BlockMap<'a> {
    pub entries: &'a mut [[u8; 2]],
    pub shape: &'a Shape,
}

impl BlockMap<'_> {
    fn get(&self, block: Block) -> u16 {
        self.entries.get(usize::from(block.0)).map_or(RETIRED, |entry| u16::from_ne_bytes(*entry))
    }

    fn set(&mut self, block: Block, entry: u16) {
        if let Some(stored) = self.entries.get_mut(usize::from(block.0)) {
            *stored = entry.to_ne_bytes();
        }
    }

    pub fn usage(&self, block: Block) -> Usage {
        match self.get(block) {
            ..IN_USE => Usage::Free,
            RETIRED => Usage::Retired,
            IDLE => Usage::Idle,
            IN_USE..TAILS => Usage::Held,
            entry => {
                let live = (u32::from(entry & LIVE) + 1) * self.shape.unit();
                let class = u32::from((entry & !TAILS) >> CLASS_SHIFT) + 1;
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
        let entry = self.get(block);
        Some(Block(entry & LINK)).filter(|&next| entry < TAILS && self.shape.in_pool(next))
    }

    /// The block `steps` links after `block`.
    pub fn walk(&self, block: Block, steps: u32) -> Option<Block> {
        (0..steps).try_fold(block, |block, _| self.next(block))
    }

    /// The block of `chain` that has `index`.
    pub fn block_at(&self, chain: &Chain, index: u32) -> Option<Block> {
        let (start, first) = chain.run_with(index);
        self.walk(first, index.checked_sub(start)?)
    }

    /// Where `block` is in `run`, if it is there.
    pub fn position(&self, run: Run, block: Block) -> Option<u32> {
        let mut found = run.first;
        for index in 0..run.blocks {
            if found == block {
                return Some(index.into());
            }
            found = self.next(found)?;
        }
        None
    }

    pub fn link(&mut self, block: Block, next: Block) {
        self.set(block, IN_USE | next.0);
    }

    pub fn retire(&mut self, block: Block) {
        self.set(block, RETIRED);
    }

    /// The first free block after `block` that is `wanted`. The search wraps at the end of the
    /// pool.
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

    /// Begins a sweep. The links are kept, because the chains that are in use still need them.
    pub fn assume_all_free(&mut self) {
        for block in self.shape.pool() {
            match self.get(block) {
                RETIRED => {}
                IDLE | TAILS.. => self.set(block, 0),
                entry => self.set(block, entry & LINK),
            }
        }
    }

    /// Records that `block` is in use, and keeps its link.
    pub fn hold(&mut self, block: Block) {
        if self.usage(block) == Usage::Free {
            self.set(block, self.get(block) | IN_USE);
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
        let class = class.max(self.shape.blocks_in((footprint - 1) * 32).min(CLASSES - 1) as u16);
        let units = self.shape.units_in((live + footprint).min(size));
        self.set(block, TAILS | class << CLASS_SHIFT | (units - 1) as u16);
    }

    pub fn set_idle(&mut self, block: Block) {
        if self.usage(block) == Usage::Free {
            self.set(block, IDLE);
        }
    }
}

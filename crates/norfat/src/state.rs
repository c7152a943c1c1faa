//! What a mounted volume remembers between calls, such as the progress of its longer jobs.

use crate::layout::{Block, Table};

/// No program call in a table crosses a multiple of this.
pub(crate) const TABLE_PIECE: usize = 128;

/// Whether the areas that the table lists as erased may be programmed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trust {
    /// An earlier boot erased them. They are used if they read blank.
    Inherited,
    /// An earlier boot erased them, and the write policy forbids their use. The next table lists
    /// none of them.
    Withdrawn,
    /// They have all been erased since the mount.
    Own,
}

/// Which volumes a mount takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fit {
    /// Only one that fills the range.
    Exact,
    /// Also one that ends before the range does.
    Within,
}

/// Another table that a later mount might take instead of the current one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Rival {
    pub pair: u16,
    pub kind: RivalKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RivalKind {
    /// A newer table that has only copy A's header.
    Unfinished,
    /// The table before the current one, which counts only because B's header is not blank.
    Predecessor,
    Other,
}

/// How far a swap has got.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Stage {
    /// The pair and the size are not chosen yet.
    #[default]
    Plan,
    Erase,
    /// Copy A has the files before `next`, up to the offset `end`.
    Snapshot {
        next: u16,
        end: u32,
    },
    /// Copy A is whole, and copy B has been written up to `at`.
    Mirror {
        at: u32,
    },
    Headers,
    Committed,
}

/// A swap that is under way. It lives in RAM, so after a reset it starts again.
#[derive(Clone, Copy, Default)]
pub(crate) struct Swap {
    pub table: Table,
    pub stage: Stage,
    /// The blocks of each copy that have been erased and chained, the anchor included.
    pub erased: [u16; 2],
    /// The bytes of files' records in the commit that the table must have room for.
    pub commit_len: u32,
    pub attempt: u16,
    /// How many pool blocks have failed to erase in this attempt.
    pub failed: u16,
    /// How many usable pool blocks an earlier attempt found, if it ran out of them.
    pub usable: Option<u16>,
}

impl Swap {
    /// The pool blocks that it has taken so far.
    pub fn share(&self) -> u16 {
        self.erased[0].saturating_sub(1) + self.erased[1].saturating_sub(1)
    }

    pub fn has_begun_snapshot(&self) -> bool {
        !matches!(self.stage, Stage::Plan | Stage::Erase)
    }
}

/// How much room the volume has.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// The number of free pool blocks.
    pub free: u32,
    /// An upper bound on the bytes that the files' records take in a snapshot.
    pub records: u32,
}

/// What a sweep has added up for the files before `next`.
#[derive(Clone, Copy)]
pub(crate) struct Sweep {
    pub next: u16,
    pub chained: u32,
    pub records: u32,
}

/// Why data is moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To gain space. Tails go to the frontier if they fit there.
    Compaction,
    /// To lengthen a hole. That frees no block, so the tail may go only to the frontier.
    Repacking,
    /// To level wear. The data goes to a block of its own.
    Levelling,
}

/// The job of emptying one block.
#[derive(Clone, Copy)]
pub(crate) struct Move {
    pub block: Block,
    /// The files before this one have been dealt with.
    pub next: u16,
    pub purpose: Purpose,
}

impl Move {
    pub const fn new(block: Block, purpose: Purpose) -> Self {
        Self { block, next: 0, purpose }
    }
}

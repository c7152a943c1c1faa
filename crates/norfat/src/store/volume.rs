//! A mounted volume's state.

use nor_hal::for_stores::{Freshness, bytes};

use super::{Flash, Programmer, Region, flavor};
use crate::Error;
use crate::error::Failure;
use crate::index::{FileIndex, Leases};
use crate::layout::{Block, Shape, Space, Spot, Table};
use crate::map::BlockMap;
use crate::pace::Pace;
use crate::state::{Budget, Move, Rival, Swap, Sweep, TABLE_PIECE, Trust};

pub(super) type Outcome<T, F> = Result<T, Failure<<F as Flash>::Error>>;

/// Turns an [`Outcome`] into the result of a public call.
pub(super) trait Explain<T, E> {
    /// `volume` is the one that has just given this outcome.
    fn or_explain<F, M>(self, volume: &Volume<F, M>) -> Result<T, Error<E>>;
}

impl<T, E> Explain<T, E> for Result<T, Failure<E>> {
    fn or_explain<F, M>(self, volume: &Volume<F, M>) -> Result<T, Error<E>> {
        self.map_err(|failure| failure.into_error(volume.failure_number))
    }
}

pub(super) struct Volume<F, M> {
    pub region: Region<F>,
    pub shape: Shape,
    pub memory: M,
    /// The blocks that the map in `memory` has room for, or 0 until that has been cleared.
    pub map_blocks: u16,
    /// The pool blocks before this one are about to become anchors, because the volume is growing.
    /// Those that held files have been copied, and the map links each of them to its copy.
    pub vacated_end: Block,
    pub index_len: usize,
    /// Whether the table has used an id that the index has no row for. The index is then
    /// incomplete until the files have been renumbered.
    pub has_high_ids: bool,
    /// The files that were open when this call began. Some may have been closed since.
    pub leases: Leases,
    pub pace: Pace,

    pub table: Table,
    /// Where the next commit goes; while the snapshot is being loaded, how far that has got.
    pub end: u32,
    /// Where the last commit starts.
    pub last_commit: u32,
    /// The highest generation in any header, committed or not.
    pub newest_generation: u32,
    pub rival: Option<Rival>,
    /// Whether flash may hold commits after `end`.
    pub has_unread_commits: bool,
    /// Whether the table must be replaced before anything else is written.
    pub closed: bool,
    /// Whether one copy is known to be incomplete or damaged.
    pub degraded: bool,
    /// Whether this state agrees with the table on flash. Commits and swaps take its guard.
    /// File data needs none, because it means nothing until a commit refers to it.
    pub freshness: Freshness,
    pub swap: Option<Swap>,
    /// The bytes on their way to copy A. They wait here while a swap is paused.
    pub programmer: Programmer<TABLE_PIECE>,
    pub trust: Trust,

    /// The allocator's current state.
    pub space: Space,
    /// The allocator's state as the table has it, which is what a mount would find.
    pub durable: Space,
    /// Whether this boot knows the frontier to be blank.
    pub frontier_checked: bool,
    /// The end of the tail that was written last, if this boot knows the rest of its block to
    /// be blank.
    pub erased_rest: Option<Spot>,
    /// How many of the last blocks in `space.erased` this boot erased.
    pub erased_this_boot: usize,
    /// What the last sweep found, less what has been used since. `None` if a sweep is due.
    pub budget: Option<Budget>,
    /// How far the last sweep has got, if nothing has changed since it began.
    pub sweep: Option<Sweep>,
    /// The block that `maintain` is in the middle of emptying.
    pub moving: Option<Move>,
    /// Where a program or erase in the pool failed last, until that block has been tested.
    pub suspect: Option<Spot>,
    /// Whether a write has had to erase a block since the last levelling step.
    pub owes_levelling: bool,
    /// Whether this call may take a spare block, because its commit will free another.
    pub is_spare_lent: bool,
    /// The number that goes with the last failure, if that is of a kind that has one.
    pub failure_number: u32,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    pub fn new(region: Region<F>, shape: Shape, memory: M) -> Self {
        Self {
            region,
            shape,
            memory,
            map_blocks: 0,
            vacated_end: Block::NONE,
            index_len: 0,
            has_high_ids: false,
            leases: Leases::default(),
            table: Table::default(),
            end: 0,
            last_commit: 0,
            newest_generation: 0,
            closed: false,
            degraded: false,
            freshness: Freshness::STALE,
            space: Space::default(),
            durable: Space::default(),
            frontier_checked: false,
            erased_this_boot: 0,
            budget: None,
            owes_levelling: false,
            pace: Pace::Unlimited,
            rival: None,
            has_unread_commits: false,
            swap: None,
            programmer: Programmer::new(0),
            trust: Trust::Inherited,
            sweep: None,
            moving: None,
            suspect: None,
            erased_rest: None,
            is_spare_lent: false,
            failure_number: 0,
        }
    }

    /// Clears the working memory for a volume that fills the range. No table may have been
    /// loaded yet.
    pub fn clear_memory(&mut self) -> Outcome<(), F> {
        self.map_blocks = self.shape.blocks_in(self.region.geometry().capacity) as u16;
        let needed = crate::index::memory(self.map_blocks, 0);
        match self.memory.as_mut().get_mut(..needed) {
            Some(memory) => memory.fill(0),
            None => return Err(self.fail_with(Failure::MemoryTooSmall, needed as u32)),
        }
        Ok(())
    }

    /// Keeps the `number` that goes with `failure`, for [`Explain`].
    pub fn fail_with(&mut self, failure: Failure<F::Error>, number: u32) -> Failure<F::Error> {
        self.failure_number = number;
        failure
    }

    /// Makes a new sweep due.
    pub fn forget_sweep(&mut self) {
        (self.budget, self.sweep) = (None, None);
    }

    // This and `index` have dozens of callers, and a call is shorter than their bounds checks.
    #[inline(never)]
    pub fn map(&mut self) -> BlockMap<'_> {
        let entries = bytes::front_mut(self.memory.as_mut(), 2 * usize::from(self.map_blocks))
            .as_chunks_mut()
            .0;
        BlockMap { entries, shape: &self.shape }
    }

    #[inline(never)]
    pub fn index(&mut self) -> FileIndex<'_> {
        let rows = bytes::after_mut(self.memory.as_mut(), 2 * usize::from(self.map_blocks))
            .as_chunks_mut()
            .0;
        FileIndex { rows, len: &mut self.index_len, leases: self.leases }
    }

    pub async fn is_blank(&mut self, spot: Spot, len: u32) -> Outcome<bool, F> {
        let start = self.shape.address(spot);
        Ok(self
            .region
            .is_blank(start..start + len.min(self.shape.block_size - spot.offset))
            .await?)
    }

    /// Gives up the frontier and the erased blocks, and any swap that may have listed them.
    pub fn distrust_blank_space(&mut self) {
        (self.space.frontier, self.space.erased, self.swap) = (None, Default::default(), None);
        self.forget_sweep();
    }
}

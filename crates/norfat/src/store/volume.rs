//! A mounted volume's state.

use super::collect::Move;
use super::hal::Programmer;
use super::locate::Rival;
use super::swap::Swap;
use super::sweep::{Budget, Sweep};
use super::table::TABLE_PIECE;
use super::{Flash, Region, flavor};
use crate::Error;
use crate::index::{Index, Pins};
use crate::layout::{Shape, Space, Spot, Table};
use crate::map::Map;
use crate::pace::Pace;

pub(super) type Outcome<T, F> = Result<T, Error<<F as Flash>::Error>>;

pub(super) struct Volume<F, M> {
    pub region: Region<F>,
    pub shape: Shape,
    pub memory: M,
    pub index_len: usize,
    /// The files that were open when this call began. Others can only have closed since.
    pub pins: Pins,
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
    /// Set while flash may differ from this state. An error or a dropped future
    /// leaves it set, and the next call recovers.
    pub stale: bool,
    pub swap: Option<Swap>,
    /// The bytes on their way to copy A. They wait here while a swap is paused.
    pub programmer: Programmer<TABLE_PIECE>,
    pub trust: Trust,

    pub space: Space,
    /// What a mount would find in place of `space`.
    pub durable: Space,
    /// Whether this boot knows the frontier to be blank.
    pub frontier_checked: bool,
    /// The end of the tail that was written last, if this boot knows the rest of its block to be blank.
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
}

/// Where the blank areas that the table vouches for come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    /// From an earlier boot, and they are used if they read blank.
    Inherited,
    /// From an earlier boot, and the write policy forbids them. The next table lists none.
    Withdrawn,
    /// They have all been erased since the mount.
    Own,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    pub fn new(region: Region<F>, shape: Shape, mut memory: M) -> Outcome<Self, F> {
        let needed = crate::index::memory(shape.blocks, 0);
        memory.as_mut().get_mut(..needed).ok_or(Error::MemoryTooSmall { needed })?.fill(0);
        Ok(Self {
            region,
            shape,
            memory,
            index_len: 0,
            pins: Pins::default(),
            table: Table::default(),
            end: 0,
            last_commit: 0,
            newest_generation: 0,
            closed: false,
            degraded: false,
            stale: true,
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
        })
    }

    pub fn map(&mut self) -> Map<'_> {
        let cells = self.memory.as_mut()[..2 * usize::from(self.shape.blocks)].as_chunks_mut().0;
        Map { cells, shape: &self.shape }
    }

    pub fn index(&mut self) -> Index<'_> {
        let rows = self.memory.as_mut()[2 * usize::from(self.shape.blocks)..].as_chunks_mut().0;
        Index { rows, len: &mut self.index_len, pins: self.pins }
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

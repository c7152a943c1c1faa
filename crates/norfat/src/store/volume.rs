//! A mounted volume's state.

use super::{Flash, Region, flavor};
use crate::Error;
use crate::index::{Index, Pins};
use crate::layout::{Block, Shape, Space, Spot, Table};
use crate::map::Map;

pub(super) type Outcome<T, F> = Result<T, Error<<F as Flash>::Error>>;

pub(super) struct Volume<F, M> {
    pub region: Region<F>,
    pub shape: Shape,
    pub memory: M,
    pub index_len: usize,
    /// The files that were open when this call began. Others can only have closed since.
    pub pins: Pins,

    pub table: Table,
    /// Where the next commit goes; 0 until the snapshot has been loaded.
    pub end: u32,
    /// Where the last commit starts.
    pub last_commit: u32,
    /// The highest generation in any header, committed or not.
    pub newest_generation: u32,
    /// Whether the table's end is not fit to be programmed.
    pub closed: bool,
    /// Whether one copy is known to be incomplete or damaged.
    pub degraded: bool,
    /// Set while flash may differ from this state. An error or a dropped future
    /// leaves it set, and the next call recovers.
    pub stale: bool,

    pub space: Space,
    /// What a mount would find in place of `space`.
    pub durable: Space,
    /// Whether this boot knows the frontier to be blank.
    pub frontier_checked: bool,
    /// How many of the last blocks in `space.erased` this boot erased.
    pub erased_this_boot: usize,
    /// What the last sweep found, less what has been used since. `None` if a sweep is due.
    pub budget: Option<Budget>,
    /// Whether a write has had to erase a block since the last levelling step.
    pub owes_levelling: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Budget {
    pub free: u32,
    /// At least the bytes that the files' records take in a snapshot.
    pub records: u32,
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

    /// Whether `block` erased, at the first try or the second.
    pub async fn erase(&mut self, block: Block) -> Outcome<bool, F> {
        let start = self.shape.address(Spot::start(block));
        for _ in 0..2 {
            if nor_hal::stuck(self.region.erase(start..start + self.shape.block_size).await)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

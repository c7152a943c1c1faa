//! What is free, what must be kept back, and taking a block.

use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::draft::Rest;
use crate::layout::{Block, Spot};
use crate::map::Usage;
use crate::state::Budget;

/// What a write takes.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub blocks: u32,
    pub tail: u32,
    /// Bytes of table records.
    pub records: u32,
    /// Whether the write can do without this room, which is then not worth repacking for.
    pub is_optional: bool,
}

impl Need {
    /// Only `records` bytes of table records.
    pub const fn records(records: u32) -> Self {
        Self { blocks: 0, tail: 0, records, is_optional: false }
    }
}

/// Which free block is taken next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    /// The one after the cursor, which moves on.
    Cursor,
    /// As `Cursor`, for a new table. It passes over blocks that a commit in doubt may need.
    Table,
    /// The one after this block. The cursor stays.
    After(Block),
}

/// What compaction could do, just after a sweep.
#[derive(Default)]
pub(super) struct Survey {
    /// Blocks that a commit of the allocator's state would free.
    pub idle: u32,
    /// The bytes that no tail uses in blocks of tails.
    pub dead: u32,
    /// The part of that which compaction is sure to gain, in any order.
    pub certain: u32,
    /// No tail in those blocks is larger.
    pub largest: u32,
    /// The longest run of free bytes that compacting one block leaves.
    pub longest: u32,
    /// The greatest gain that compacting one block is sure to give, and that block.
    pub best: Option<(u32, Block)>,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// The pool blocks that an unfinished swap holds. They are part of the reserve.
    pub fn swap_share(&self) -> u32 {
        self.swap.as_ref().map_or(0, |swap| swap.share().into())
    }

    /// The pool blocks that the current table holds.
    fn table_share(&self) -> u32 {
        2 * self.table.blocks.saturating_sub(1)
    }

    /// How many free blocks are left beside the reserve, for a table with `records` more bytes.
    ///
    /// The reserve is the spare blocks, and enough for the next table and the one after it.
    pub fn surplus(&self, budget: Budget, records: u32) -> Option<u32> {
        let spare = self.shape.spare_blocks() - u32::from(self.is_spare_lent);
        self.beside_tables(budget, records)?.checked_sub(spare)
    }

    /// As [`surplus`](Self::surplus), with the spare blocks counted as free.
    pub fn beside_tables(&self, budget: Budget, records: u32) -> Option<u32> {
        let next = 2 * (self.shape.table_blocks(budget.records.saturating_add(records))? - 1);
        // A swap that is under way may have planned a longer table than the files need.
        let planned = self.swap.as_ref().map_or(0, |swap| 2 * swap.table.blocks.saturating_sub(1));
        (budget.free + self.swap_share())
            .checked_sub(next.max(planned) + next.saturating_sub(self.table_share()))
    }

    /// The [`surplus`](Self::surplus) after `gained` blocks have been freed, and the table has
    /// shrunk to the size that it needs.
    pub fn eventual_surplus(&self, budget: Budget, records: u32, gained: u32) -> Option<u32> {
        let next = 2 * (self.shape.table_blocks(budget.records.saturating_add(records))? - 1);
        (budget.free + gained + self.table_share() + self.swap_share())
            .checked_sub(self.shape.spare_blocks() + 2 * next)
    }

    /// The bytes from the frontier to the end of its block.
    pub fn frontier_room(&self) -> u32 {
        self.space.frontier.map_or(0, |spot| self.shape.block_size - spot.offset)
    }

    /// Makes `spot` the frontier if it has more room than the present one, and tells whether it
    /// did.
    pub fn offer_frontier(&mut self, spot: Option<Spot>, rest: Rest) -> bool {
        let better =
            spot.is_some_and(|spot| self.shape.block_size - spot.offset > self.frontier_room());
        if better {
            (self.space.frontier, self.frontier_checked) = (spot, rest == Rest::Erased);
        }
        better
    }

    /// Works out what compaction could gain. Call it just after a sweep.
    pub async fn survey(&mut self) -> Outcome<Survey, F> {
        if let Some(spot) = self.space.frontier
            && !self.frontier_checked
            && !self.is_blank(spot, self.shape.block_size).await?
        {
            self.space.frontier = None;
        }
        self.frontier_checked = true;
        let (size, room) = (self.shape.block_size, self.frontier_room());
        let frontier = self.space.frontier.map(|spot| spot.block);
        let mut survey = Survey { longest: room, ..Survey::default() };
        for block in self.shape.pool() {
            match self.map().usage(block) {
                Usage::Idle => survey.idle += 1,
                Usage::Tails { live, largest } => {
                    let dead = size - live;
                    // Filling the frontier first wastes less than its room, and less than one tail.
                    let (waste, certain) = match frontier == Some(block) {
                        true => (room, room),
                        false => (
                            if live <= room { 0 } else { room.min(largest) },
                            dead.saturating_sub(largest),
                        ),
                    };
                    survey.dead += dead;
                    survey.certain += certain;
                    survey.largest = survey.largest.max(largest);
                    survey.longest = survey.longest.max(dead);
                    survey.best = survey.best.max(
                        Some((dead.saturating_sub(waste), block)).filter(|(gain, _)| *gain > 0),
                    );
                }
                _ if frontier == Some(block) => survey.dead += room,
                _ => {}
            }
        }
        Ok(survey)
    }

    /// Takes a free block, which may come out of the reserve. The suspect is taken last.
    pub fn take_free(&mut self, order: Order) -> Option<Block> {
        let budget = self.budget?;
        let from = if let Order::After(block) = order { block } else { self.space.cursor };
        let suspect = self.suspect.map(|spot| spot.block);
        let is_in_doubt = order == Order::Table && self.closed;
        let map = self.map();
        let is_sound = |block| Some(block) != suspect;
        let is_best = |block| is_sound(block) && (!is_in_doubt || map.is_surely_free(block));
        let choices: [&dyn Fn(Block) -> bool; 3] = [&is_best, &is_sound, &|_| true];
        let block = choices.into_iter().find_map(|wanted| map.next_free(from, wanted))?;
        self.map().link(block, Block::NONE);
        self.budget = Some(Budget { free: budget.free.saturating_sub(1), ..budget });
        self.sweep = None;
        if !matches!(order, Order::After(_)) {
            self.space.advance_to(block);
        }
        Some(block)
    }

    /// Takes a free block and erases it. `None` if there is none, or if it did not erase.
    pub async fn erase_free(&mut self, order: Order) -> Outcome<Option<Block>, F> {
        let Some(block) = self.take_free(order) else { return Ok(None) };
        Ok(self.erase(block).await?.then_some(block))
    }

    /// An erased block for a file, after `make_room`. `None` if the next block was not usable.
    pub async fn take_block(&mut self) -> Outcome<Option<Block>, F> {
        let (count, block) = (self.space.erased_count(), self.space.erased[0]);
        if count == 0 {
            self.owes_levelling = true;
            return self.erase_free(Order::Cursor).await;
        }
        let blank = self.erased_this_boot >= count
            || self.is_blank(Spot::start(block), self.shape.block_size).await?;
        // If it holds junk, it stays idle until the table no longer lists it as erased.
        self.space.withdraw(block);
        self.erased_this_boot = self.erased_this_boot.min(count - 1);
        self.map().link(block, Block::NONE);
        Ok(blank.then_some(block))
    }
}

//! What is free, what must be kept back, and taking a block.

use super::commit::put_len;
use super::volume::Budget;
use super::{Flash, Outcome, Volume, flavor};
use crate::layout::{Block, Content, Copy, FRAMING, Spot, chain_len, data_len};
use crate::map::Usage;
use crate::{Error, MAX_NAME};

/// What a write takes.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub blocks: u32,
    pub tail: u32,
    /// Bytes of table records.
    pub records: u32,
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
    /// The longest run of free bytes that compacting one block leaves.
    pub longest: u32,
    /// The block whose compaction gains most at least, and that gain.
    pub best: Option<(u32, Block)>,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Marks what is in use, so that all the rest is free.
    pub async fn sweep(&mut self) -> Outcome<Budget, F> {
        self.budget = None;
        let (shape, table) = (self.shape, self.table);
        self.map().unmark_all();
        // Open files first: a block that they hold is not listed as movable.
        for number in self.pins.iter() {
            let pin = self.index().pin(number);
            self.map().hold_chain(pin.first, pin.blocks);
            pin.tail.some().inspect(|&tail| self.map().hold(tail));
        }
        for copy in [Copy::A, Copy::B] {
            self.map().hold_chain(table.head(copy), table.blocks).ok_or(Error::Corrupt)?;
        }
        let (mut records, mut chained) = (self.map().count(Usage::Retired) * (FRAMING + 2), 0);
        let mut content = Content::EMPTY;
        for id in self.index().ids() {
            let (Some(row), Some(len)) = (self.index().get(id), self.load(id, &mut content).await?)
            else {
                continue;
            };
            let blocks = content.whole_blocks(&shape);
            chained += blocks;
            if chained > shape.blocks.into() {
                return Err(Error::Corrupt);
            }
            self.map().hold_chain(content.first, blocks).ok_or(Error::Corrupt)?;
            if let Some(tail) = content.tail {
                self.map().add_tail(tail.block, shape.footprint(content.tail_len(&shape)));
            }
            records += FRAMING + 2 + u32::from(row.name_len) + chain_len(blocks) + len;
        }
        for block in self.space.vouched_for().chain(self.durable.vouched_for()) {
            self.map().mark_idle(block);
        }
        let budget = Budget { free: self.map().count(Usage::Free), records };
        Ok(*self.budget.insert(budget))
    }

    pub async fn budget(&mut self) -> Outcome<Budget, F> {
        match self.budget {
            Some(budget) => Ok(budget),
            None => self.sweep().await,
        }
    }

    /// The pool blocks that the current table holds.
    fn table_share(&self) -> u32 {
        2 * self.table.blocks.saturating_sub(1)
    }

    /// How many free blocks are left beside the reserve, for a table with `records` more bytes.
    ///
    /// The reserve is the spare blocks, and enough for the next table and the one after it.
    pub fn surplus(&self, budget: Budget, records: u32) -> Option<u32> {
        let next = 2 * (self.shape.table_blocks(budget.records.saturating_add(records))? - 1);
        budget
            .free
            .checked_sub(self.shape.spare_blocks() + next + next.saturating_sub(self.table_share()))
    }

    /// The same, once idle blocks, `gained` others and an oversized table have been given back.
    fn eventual_surplus(&self, budget: Budget, records: u32, gained: u32) -> Option<u32> {
        let next = 2 * (self.shape.table_blocks(budget.records.saturating_add(records))? - 1);
        (budget.free + gained + self.table_share())
            .checked_sub(self.shape.spare_blocks() + 2 * next)
    }

    /// The bytes from the frontier to the end of its block.
    pub fn frontier_room(&self) -> u32 {
        self.space.frontier.map_or(0, |spot| self.shape.block_size - spot.offset)
    }

    /// Just after a sweep.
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

    /// Compacts until `need` can be met, and returns the blocks left over.
    pub async fn make_room(&mut self, need: Need) -> Outcome<u32, F> {
        let mut fresh = self.budget.is_none();
        // Every step gains space, so this bound is only a backstop.
        for _ in 0..4 * u32::from(self.shape.blocks) + 16 {
            let budget = self.budget().await?;
            let blocks = need.blocks + u32::from(need.tail > self.frontier_room());
            let surplus = self
                .surplus(budget, need.records)
                .map(|surplus| surplus + self.space.erased_count() as u32);
            if let Some(spare) = surplus.and_then(|surplus| surplus.checked_sub(blocks)) {
                return Ok(spare);
            }
            if fresh {
                let survey = self.survey().await?;
                // Refuse, before any erase, what perfect packing would not fit.
                let size = self.shape.block_size;
                let gained = (survey.idle * size + survey.dead + size)
                    .checked_sub(need.tail)
                    .map(|bytes| bytes / size);
                let at_best =
                    gained.and_then(|gained| self.eventual_surplus(budget, need.records, gained));
                if at_best.is_none_or(|blocks| blocks <= need.blocks)
                    || !self.reclaim(&survey, budget, 0).await?
                {
                    break;
                }
            }
            (self.budget, fresh) = (None, true);
        }
        Err(Error::Full)
    }

    /// A file length that [`make_room`](Self::make_room) is sure to find room for. Just after a sweep.
    pub async fn certain_room(&mut self, budget: Budget) -> Outcome<u32, F> {
        let survey = self.survey().await?;
        let size = self.shape.block_size;
        let surplus = |blocks, gained| {
            self.eventual_surplus(
                budget,
                put_len(&self.shape, MAX_NAME, blocks),
                survey.idle + gained,
            )
        };
        // Compaction needs somewhere to start, which wear can have taken.
        let gained = if budget.free + survey.idle > 0 { survey.certain / size } else { 0 };
        let most = surplus(0, gained).unwrap_or(0);
        Ok(data_len(
            match (1..=most).rev().find(|&blocks| surplus(blocks, gained) >= Some(blocks)) {
                Some(blocks) => blocks * size,
                None if self.surplus(budget, put_len(&self.shape, MAX_NAME, 0)).is_some() => {
                    survey.longest
                }
                None => 0,
            },
        ))
    }

    /// Erases and takes the next free block, which may come out of the reserve.
    /// It follows `after` if that is given, and otherwise moves the cursor.
    pub async fn erase_free(&mut self, after: Option<Block>) -> Outcome<Option<Block>, F> {
        while self.budget.is_some() {
            let from = after.unwrap_or(self.space.cursor);
            let Some(block) = self.map().next_free(from) else { break };
            self.map().link(block, Block::NONE);
            self.budget =
                self.budget.map(|budget| Budget { free: budget.free.saturating_sub(1), ..budget });
            if after.is_none() {
                self.space.advance_to(block);
            }
            if self.erase(block).await? {
                return Ok(Some(block));
            }
            self.map().retire(block);
            self.space.last_retired = block;
            self.budget = self
                .budget
                .map(|budget| Budget { records: budget.records + FRAMING + 2, ..budget });
        }
        Ok(None)
    }

    /// An erased block for a file, after `make_room`. `None` if the one on offer was no good.
    pub async fn take_block(&mut self) -> Outcome<Option<Block>, F> {
        let (count, block) = (self.space.erased_count(), self.space.erased[0]);
        if count == 0 {
            self.owes_levelling = true;
            return self.erase_free(None).await;
        }
        let blank = self.erased_this_boot >= count
            || self.is_blank(Spot::start(block), self.shape.block_size).await?;
        // If it holds junk, it stays idle until the table no longer vouches for it.
        self.space.withdraw(block);
        self.erased_this_boot = self.erased_this_boot.min(count - 1);
        self.map().link(block, Block::NONE);
        Ok(blank.then_some(block))
    }
}

//! Makes room for a write, and predicts how much room can be made.

use super::space::Need;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::MAX_NAME;
use crate::error::Failure;
use crate::layout::{data_len, put_len};
use crate::state::Budget;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// The blocks that are left over if `need` can be met without compaction.
    pub fn left_after(&self, budget: Budget, need: Need) -> Option<u32> {
        let blocks = need.blocks + u32::from(need.tail > self.frontier_room());
        (self.surplus(budget, need.records)? + self.space.erased_count() as u32).checked_sub(blocks)
    }

    /// Compacts until `need` can be met, and returns the blocks left over.
    pub async fn make_room(&mut self, need: Need) -> Outcome<u32, F> {
        // Every step gains space, so this bound is only a guard against an endless loop.
        for _ in 0..4 * u32::from(self.shape.blocks) + 16 {
            self.examine_suspect().await?;
            let fresh = self.budget.is_none();
            let budget = self.budget().await?;
            if let Some(spare) = self.left_after(budget, need) {
                return Ok(spare);
            }
            if fresh {
                let survey = self.survey().await?;
                // Refuse, before any erase, what perfect packing would not fit.
                let size = self.shape.block_size;
                let gained = (survey.idle * size + survey.dead + size)
                    .checked_sub(need.tail)
                    .map(|bytes| self.shape.blocks_in(bytes));
                let at_best =
                    gained.and_then(|gained| self.eventual_surplus(budget, need.records, gained));
                if at_best.is_none_or(|blocks| blocks <= need.blocks) {
                    break;
                }
                if !self.reclaim(&survey, budget, 0).await?
                    && (need.is_optional || budget.free == 0 || !self.repack().await?)
                {
                    break;
                }
            }
            self.forget_sweep();
        }
        Err(Failure::Full)
    }

    /// As [`make_room`](Self::make_room), for a tail whose final length is not known.
    ///
    /// Once that tail is at the frontier, its block cannot be compacted, and the tail may outgrow
    /// it. So this first tries to free a block for the tail to move to. If there is none to be
    /// had, it makes the frontier as long as it can.
    pub async fn make_room_to_grow(&mut self, need: Need) -> Outcome<u32, F> {
        let mut wanted = Need { blocks: 1, tail: 0, is_optional: true, ..need };
        loop {
            match self.make_room(wanted).await {
                Err(Failure::Full) if wanted.blocks == 1 => {
                    self.sweep().await?;
                    (wanted.blocks, wanted.tail) = (0, self.survey().await?.longest.max(need.tail));
                }
                Err(Failure::Full) if wanted.is_optional => wanted = need,
                other => return other.map(|spare| spare + wanted.blocks),
            }
        }
    }

    /// A file length that is sure to find room, whether it is written whole or in pieces.
    /// Call it just after a sweep.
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
        // Compaction needs one free block to start with, and wear may have left none.
        // A stream that outgrows the frontier turns its room into a hole, and compacting that
        // may waste as much as one tail.
        let certain = survey.certain.saturating_sub(survey.largest);
        let gained = if budget.free + survey.idle > 0 { self.shape.blocks_in(certain) } else { 0 };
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
}

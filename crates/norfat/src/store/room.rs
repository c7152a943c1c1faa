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
    /// Compacts until `need` can be met, and returns the blocks left over.
    pub async fn make_room(&mut self, need: Need) -> Outcome<u32, F> {
        // Every step gains space, so this bound is only a guard against an endless loop.
        for _ in 0..4 * u32::from(self.shape.blocks) + 16 {
            self.examine_suspect().await?;
            let fresh = self.budget.is_none();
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
                    .map(|bytes| self.shape.blocks_in(bytes));
                let at_best =
                    gained.and_then(|gained| self.eventual_surplus(budget, need.records, gained));
                if at_best.is_none_or(|blocks| blocks <= need.blocks) {
                    break;
                }
                if !self.reclaim(&survey, budget, 0).await?
                    && (budget.free == 0 || !self.repack().await?)
                {
                    break;
                }
            }
            self.forget_sweep();
        }
        Err(Failure::Full)
    }

    /// A file length that [`make_room`](Self::make_room) is sure to find room for.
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
        let gained =
            if budget.free + survey.idle > 0 { self.shape.blocks_in(survey.certain) } else { 0 };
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

//! Decides what idle work is next.

use super::commit::Change;
use super::space::Order;
use super::swap::Sealing;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::layout::SPACE_LEN;

/// The bytes of commits that may arrive while the next table erases one block of each copy.
const COMMITS_PER_BLOCK: u32 = 128;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Whether it is time to begin the next table.
    fn is_nearly_full(&self) -> bool {
        let (len, snapshot_end) = (self.table_len(), self.shape.padded(self.table.snapshot_end));
        // Room for one file with a long name, but never so much that a new table lacks it.
        let one_write = (self.shape.journal_len(0) / 2).min(192) + SPACE_LEN + self.shape.word;
        // A long table takes many steps, and writes may come between them.
        let meanwhile = (COMMITS_PER_BLOCK * self.table.blocks.saturating_sub(1))
            .min(len.saturating_sub(snapshot_end) / 8);
        self.end + one_write + meanwhile > len && self.end > snapshot_end
    }

    /// One step of idle work, if any is due. It may pause.
    pub async fn maintain(&mut self) -> Outcome<bool, F> {
        if self.swap.is_some() || self.closed || self.degraded || self.is_nearly_full() {
            self.swap(0, Sealing::Open).await?;
            return Ok(true);
        }
        if self.suspect.is_some() {
            self.examine_suspect().await?;
            return Ok(true);
        }
        if let Some(job) = self.moving {
            self.sweep().await?;
            self.empty_block(job).await?;
            return Ok(true);
        }
        if self.space.erased_count() > 0 && self.level().await? {
            return Ok(true);
        }
        let erased = self.space.erased_count();
        if erased < self.space.erased.len() {
            let mut budget = self.budget().await?;
            if self.surplus(budget, 0).unwrap_or(0) == 0 {
                budget = self.sweep().await?;
            }
            self.pace.pause_if_spent()?;
            if self.surplus(budget, 0).unwrap_or(0) > 0 {
                if let Some(block) = self.erase_free(Order::Cursor).await?
                    && let Some(entry) = self.space.erased.get_mut(erased)
                {
                    *entry = block;
                    self.erased_this_boot = self.erased_this_boot.min(erased) + 1;
                }
                self.commit(&Change::Space, 0).await?;
                return Ok(true);
            }
            // Space is short. Compact ahead of need only where that is cheap for what it gains.
            let survey = self.survey().await?;
            if erased == 0 && self.reclaim(&survey, budget, self.shape.block_size / 4).await? {
                return Ok(true);
            }
        }
        self.level().await
    }
}

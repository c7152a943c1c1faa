//! Reports how full the store is, and what is damaged.

use nor_hal::for_stores::ERASED;

use super::block::{Commit, Repair};
use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use crate::layout::COMMIT_FLAG;
use crate::state::{Generation, StateBit};
use crate::{Error, Health, Stats};

#[flavor]
impl<D: Medium> Shadow<D> {
    /// The payload's length, and how full the current block is. It never writes.
    ///
    /// # Errors
    /// [`Error::Corrupt`] or [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<D::Error>> {
        let version = self.current_version().await?;
        let free = self.free_slot().await.map_err(Error::Device)?;
        Ok(Stats {
            mode: self.shape.mode(),
            block_size: self.shape.block_size,
            block_offset: self.shape.block(self.state.generation()) - self.shape.start,
            len: (version.length as usize).checked_sub(1),
            max_payload: self.max_payload(),
            slots: self.shape.slots,
            slots_free: free.map_or(0, |index| self.shape.slots - index),
            sealed: self.is_sealed().await.map_err(Error::Device)?,
        })
    }

    /// Verifies the header and every version of both blocks. It never writes.
    ///
    /// # Errors
    /// [`Error::Corrupt`] if no version is intact, or [`Error::Device`].
    pub async fn check(&mut self) -> Result<Health, Error<D::Error>> {
        self.current_version().await?;
        let mut health = Health { fell_back: self.fell_back(), ..Health::default() };
        let current = self.state.generation();
        for place in [current, current.next()] {
            if place != current && self.state.has(StateBit::SpareDiscarded) {
                break;
            }
            let block = self.read_block(place).await.map_err(Error::Device)?;
            let Some(block) = block.filter(|it| place == current || it.commit != Commit::Doubtful)
            else {
                let start = self.shape.block(current.next());
                let blank = self.is_blank(start..start + self.shape.block_size).await;
                health.spare_damage = (!blank.map_err(Error::Device)?).then_some(start);
                break;
            };
            let damage = self
                .check_block(block.generation, &mut health.versions)
                .await
                .map_err(Error::Device)?;
            if block.generation == current {
                health.damage = damage;
            } else if block.commit == Commit::Exact && block.generation == current.next() {
                health.damage = damage.or(health.damage);
            } else {
                health.spare_damage = damage;
            }
        }
        // The block that held the lost version may have been erased already.
        let lost = health.fell_back.then(|| self.shape.block(current.next()));
        let in_range = |address| address - self.shape.start;
        health.damage = health.damage.or(lost).map(in_range);
        health.spare_damage = health.spare_damage.map(in_range);
        Ok(health)
    }

    /// Counts a block's intact versions, and returns where its first damage is.
    async fn check_block(
        &mut self,
        generation: Generation,
        versions: &mut u32,
    ) -> Result<Option<u32>, D::Error> {
        let has_header = self.has_header(generation).await?;
        let mut damage = (!has_header).then(|| self.shape.block(generation));
        for index in 0..self.shape.slots {
            let flag = self.effective_flag(generation, index).await?;
            if flag != ERASED && self.read_version(generation, index, Repair::Off).await?.is_some()
            {
                *versions += 1;
            } else if flag == COMMIT_FLAG {
                damage.get_or_insert(self.shape.slot(generation, index));
            }
        }
        Ok(damage)
    }
}

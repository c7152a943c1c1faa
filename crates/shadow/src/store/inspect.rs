//! Reports fill and damage.

use nor_hal::ERASED;

use super::block::{Commit, Repair};
use super::{Medium, Shadow, flavor};
use crate::layout::MARK;
use crate::state::{Flag, Turn};
use crate::{Error, Health, Stats};

#[flavor]
impl<D: Medium> Shadow<D> {
    /// The payload's length, and the fill of the current block. It never writes.
    ///
    /// # Errors
    /// [`Error::Corrupt`] or [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<D::Error>> {
        let version = self.current().await?;
        let free = self.free_slot().await.map_err(Error::Device)?;
        Ok(Stats {
            mode: self.shape.mode(),
            block_size: self.shape.block_size,
            block_offset: self.shape.block(self.state.turn()) - self.shape.start,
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
        self.current().await?;
        let mut health = Health { fell_back: self.fell_back(), ..Health::default() };
        let current = self.state.turn();
        for place in [current, current.next()] {
            if place != current && self.state.has(Flag::SpareVoid) {
                break;
            }
            let block = self.block(place).await.map_err(Error::Device)?;
            let Some(block) = block.filter(|it| place == current || it.commit != Commit::Doubtful)
            else {
                let start = self.shape.block(current.next());
                let blank = self.is_blank(start, self.shape.block_size).await;
                health.spare_damage = (!blank.map_err(Error::Device)?).then_some(start);
                break;
            };
            let damage =
                self.survey(block.turn, &mut health.versions).await.map_err(Error::Device)?;
            if block.turn == current {
                health.damage = damage;
            } else if block.commit == Commit::Exact && block.turn == current.next() {
                health.damage = damage.or(health.damage);
            } else {
                health.spare_damage = damage;
            }
        }
        // The lost block may be erased already.
        let lost = health.fell_back.then(|| self.shape.block(current.next()));
        let in_range = |address| address - self.shape.start;
        health.damage = health.damage.or(lost).map(in_range);
        health.spare_damage = health.spare_damage.map(in_range);
        Ok(health)
    }

    /// Counts a block's intact versions, and returns where its first damage is.
    async fn survey(&mut self, turn: Turn, versions: &mut u32) -> Result<Option<u32>, D::Error> {
        let has_header = self.has_header(turn).await?;
        let mut damage = (!has_header).then(|| self.shape.block(turn));
        for index in 0..self.shape.slots {
            let mark = self.commit_mark(turn, index).await?;
            if mark != ERASED && self.version(turn, index, Repair::None).await?.is_some() {
                *versions += 1;
            } else if mark == MARK {
                damage.get_or_insert(self.shape.slot(turn, index));
            }
        }
        Ok(damage)
    }
}

//! Decides which blocks are worn out.
//!
//! One failure proves nothing about a block: while the supply sags, every block fails. So a
//! failure only makes the block a suspect, which is tested when the volume next has time.

use nor_hal::for_stores::stuck;

use super::commit::Change;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::layout::{Block, Spot};
use crate::map::Usage;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Whether the block of `spot` is free, and yet cannot be erased and then programmed there.
    /// The program matters because a worn block that is blank seems to erase.
    async fn fails_test(&mut self, spot: Spot) -> Outcome<bool, F> {
        self.budget().await?;
        if self.map().usage(spot.block) != Usage::Free {
            return Ok(false);
        }
        let address = self.shape.address(spot) & !(self.shape.word - 1);
        Ok(!(self.erase(spot.block).await? && stuck(self.region.write(address, &[0]).await)?))
    }

    /// Tests the suspect, if there is one. It is retired only if it fails, a commit sticks, it
    /// fails twice more, and the commit that retires it sticks too. A single supply sag cannot
    /// cause that sequence, even if a later write fails once.
    pub async fn examine_suspect(&mut self) -> Outcome<(), F> {
        if self.suspect.is_none() {
            return Ok(());
        }
        self.swap_if_required().await?;
        self.sweep().await?;
        self.pace.pause_if_spent()?;
        let Some(spot) = self.suspect.take() else { return Ok(()) };
        if !self.fails_test(spot).await? {
            return Ok(());
        }
        self.commit(&Change::Space, 0).await?;
        let is_worn = self.fails_test(spot).await? && self.fails_test(spot).await?;
        self.suspect = None;
        if !is_worn {
            return Ok(());
        }
        // The budget now counts one block too many, which is harmless: this commit needs none.
        self.map().retire(spot.block);
        let earlier = core::mem::replace(&mut self.space.last_retired, spot.block);
        let result = self.commit(&Change::Space, 0).await;
        if self.durable.last_retired != spot.block {
            // If the commit counts after all, replaying it retires the block again.
            self.space.last_retired = earlier;
            self.map().link(spot.block, Block::NONE);
        }
        self.forget_sweep();
        result
    }
}

//! Erases blocks, and decides which of them are worn out.
//!
//! One failure proves nothing about a block: while the supply sags, every block fails. So a
//! failure only makes the block a suspect, which is tested when the volume next has time.

use nor_hal::{IoError, stuck};

use super::commit::Change;
use super::{Flash, Outcome, Volume, flavor};
use crate::layout::{Block, Spot};
use crate::map::Usage;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Whether `block` erased.
    pub async fn erase(&mut self, block: Block) -> Outcome<bool, F> {
        self.pace.count_erase(self.shape.block_size);
        let start = self.shape.address(Spot::start(block));
        let erased = stuck(self.region.erase(start..start + self.shape.block_size).await)?;
        if !erased {
            self.note_failure(Spot::start(block));
        }
        Ok(erased)
    }

    /// Whether `block` erased, at the first try or the second.
    pub async fn erase_with_retry(&mut self, block: Block) -> Outcome<bool, F> {
        Ok(self.erase(block).await? || self.erase(block).await?)
    }

    /// Passes on the `result` of a program at `spot`, and notes it if it did not stick.
    pub fn check_program(
        &mut self,
        spot: Spot,
        result: Result<(), IoError<F::Error>>,
    ) -> Outcome<(), F> {
        if matches!(result, Err(IoError::Verify)) {
            self.note_failure(spot);
        }
        Ok(result?)
    }

    fn note_failure(&mut self, spot: Spot) {
        if self.shape.in_pool(spot.block) {
            self.suspect = Some(spot);
        }
    }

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
    /// fails again, and the commit that retires it sticks too. No one sag explains that.
    pub async fn examine_suspect(&mut self) -> Outcome<(), F> {
        if self.suspect.is_none() {
            return Ok(());
        }
        self.settle().await?;
        self.sweep().await?;
        self.pace.pause_if_spent()?;
        let Some(spot) = self.suspect.take() else { return Ok(()) };
        if !self.fails_test(spot).await? {
            return Ok(());
        }
        self.commit(&Change::Space, 0).await?;
        let is_worn = self.fails_test(spot).await?;
        self.suspect = None;
        if !is_worn {
            return Ok(());
        }
        // The budget is only out by this block, and a commit of the allocator's state takes none.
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

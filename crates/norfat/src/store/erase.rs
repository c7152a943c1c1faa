//! Erases and copies blocks, and notes where that fails, so that `retire` can test the block.

use nor_hal::for_stores::{Aligned, IoError, bytes, stuck};

use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::draft::PIECE;
use crate::layout::{Block, Spot};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Erases `block`, and returns whether that stuck.
    pub async fn erase(&mut self, block: Block) -> Outcome<bool, F> {
        self.pace.count_erase(self.shape.block_size);
        let start = self.shape.address(Spot::start(block));
        let erased = stuck(self.region.erase(start..start + self.shape.block_size).await)?;
        if !erased {
            self.note_failure(Spot::start(block));
        }
        Ok(erased)
    }

    /// As [`erase`](Self::erase), with a second attempt.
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

    /// Copies whole words exactly as they are, so that the file's checksums still reveal damage.
    pub async fn copy(&mut self, from: Spot, to: Spot, len: u32) -> Outcome<(), F> {
        let mut piece = Aligned::<PIECE>::erased();
        let mut done = 0;
        while done < len {
            let step = (PIECE - (to.offset + done) as usize % PIECE).min((len - done) as usize);
            self.region
                .read_confirmed(
                    self.shape.address(from.plus(done)),
                    bytes::front_mut(&mut piece, step),
                )
                .await?;
            let result =
                self.region.write_words(self.shape.address(to.plus(done)), &piece, step).await;
            self.check_program(to.plus(done), result)?;
            done += step as u32;
        }
        Ok(())
    }
}

//! Replaces whatever the blocks hold with an empty store.
//!
//! An empty version is swapped in as any other version is. So an old store stays whole until the
//! first swap commits, and the second swap erases what is left of it.

use super::write::{Appends, Place};
use super::{Medium, Shadow, flavor};
use crate::State;
use crate::error::Failure;
use crate::layout::Shape;
use crate::state::Turn;

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Writes an empty version to each block, so that one damaged block is survived from the start.
    pub(super) async fn create(&mut self) -> Result<(), Failure<D::Error>> {
        let shape = self.shape;
        let mut first_error = None;
        let (mut replaces, swaps) = loop {
            self.shape = shape;
            match (self.find_old_store(shape).await, first_error) {
                (Ok(plan), None) => break plan,
                (Ok(_), Some(error)) => return Err(Failure::Device(error)),
                (Err(error), None) => first_error = Some(error),
                // Flash with ECC may refuse to read a torn word until it is erased.
                (Err(_), Some(_)) => break (0, 2),
            }
        };
        for swaps_left in (0..swaps).rev() {
            if swaps_left < 2 {
                self.shape = shape;
            }
            self.erase_spare().await?;
            // A block that is about to be superseded must never take appends.
            let appends = if swaps_left == 0 { Appends::Allowed } else { Appends::Refused };
            self.save(Place::swap(core::mem::take(&mut replaces)), None, appends).await?;
        }
        Ok(())
    }

    /// Takes on the shape and the turn of the store that the blocks hold, if any. Returns the
    /// slot of its current version, and how many swaps the format needs.
    async fn find_old_store(&mut self, ours: Shape) -> Result<(u32, u8), D::Error> {
        // With no old store, the first swap starts the cycle.
        self.state = State::at(Turn::new(true, true));
        if let Some(version) = self.find().await? {
            return Ok((version.index, 2));
        }
        if let Some(other) = self.other_header().await?
            && let Some(shape) = ours.enclosed(self.device.sizes(), &other.header, other.address)
        {
            // A store of another shape is first emptied in that shape, since a torn erase of its
            // current block could bring back an older version.
            self.shape = shape;
            if let Some(version) = self.find().await? {
                return Ok((version.index, 4));
            }
        }
        Ok((0, 2))
    }
}

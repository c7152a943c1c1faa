//! Replaces whatever the blocks hold with an empty store.
//!
//! An empty version is swapped in as any other version is. So an old store stays whole until the
//! first swap commits, and the second swap erases what is left of it.

use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use super::write::{Appends, Destination};
use crate::error::Failure;
use crate::layout::Shape;
use crate::state::{Generation, State};

/// The swaps that a format has yet to make.
#[derive(Clone, Copy)]
struct Plan {
    /// The slot of the version that the next swap replaces.
    replaces: u32,
    /// The last two are in the new shape. Any before them empty an old store in its own shape.
    swaps: u8,
}

impl Plan {
    const NO_OLD_STORE: Self = Self { replaces: 0, swaps: 2 };
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Writes an empty version to each block, so that even a new store survives the loss of one.
    pub(super) async fn create(&mut self) -> Result<(), Failure<D::Error>> {
        let shape = self.shape;
        let mut first_error = None;
        let Plan { mut replaces, swaps } = loop {
            self.shape = shape;
            match (self.prepare_format(&shape).await, first_error) {
                (Err(Failure::Device(error)), None) => first_error = Some(error),
                // An error that repeats may last until the next erase. Flash with ECC can refuse
                // to read a torn word, or to program a word that was written with all ones.
                (Err(Failure::Device(_)), Some(_)) => break Plan::NO_OLD_STORE,
                (_, Some(error)) => return Err(Failure::Device(error)),
                (plan, None) => break plan?,
            }
        };
        for swaps_left in (0..swaps).rev() {
            if swaps_left < 2 {
                self.shape = shape;
            }
            self.erase_spare().await?;
            // A block that is about to be superseded must never take appends.
            let appends = if swaps_left == 0 { Appends::Allowed } else { Appends::Refused };
            self.save(Destination::swap(core::mem::take(&mut replaces)), None, appends).await?;
        }
        Ok(())
    }

    /// Takes on the shape and the generation of the store that the blocks hold. If they hold
    /// none, it begins a first format.
    async fn prepare_format(&mut self, ours: &Shape) -> Result<Plan, Failure<D::Error>> {
        // With no old store, the first swap goes to block 0.
        self.state = State::at(Generation::LAST);
        if let Some(version) = self.find_version().await? {
            return Ok(Plan { replaces: version.index, swaps: 2 });
        }
        let Some(other) = self.conflicting_header().await? else {
            self.begin_first_format().await?;
            return Ok(Plan::NO_OLD_STORE);
        };
        if let Some(shape) = ours.enclosed(self.device.sizes(), &other.header, other.address) {
            // A store of another shape is first emptied in that shape, since a torn erase of its
            // current block could bring back an older version.
            self.shape = shape;
            if let Some(version) = self.find_version().await? {
                return Ok(Plan { replaces: version.index, swaps: 4 });
            }
        }
        Ok(Plan::NO_OLD_STORE)
    }
}

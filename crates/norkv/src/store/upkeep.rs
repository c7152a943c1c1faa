//! Work that changes no key: compacting ahead of time, wiping and sealing.

use nor_hal::for_stores::stuck;

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv};
use super::plan::Spares;
use super::sector::Purpose;
use crate::change::Changes;
use crate::layout::MAX_FRAME;
use crate::log::{Head, Leaving};
use crate::{Error, IndexEntry};

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Compacts one sector if the next write might have to, and returns whether it did. Calling
    /// it is optional. One step erases one sector, and one more for each worn one that it meets.
    ///
    /// Once it returns `false`, the next write erases nothing, if it is no larger than the largest
    /// since the mount or than [`reserve`](Self::reserve) asked for. That needs a store with room
    /// for such a write beside the value that it replaces, without taking a spare sector.
    ///
    /// # Errors
    /// [`Error::WornOut`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn maintain(&mut self) -> Result<bool, Error<F::Error>> {
        self.refresh().await?;
        let shape = self.shape();
        // Before the first write, the last one of the previous boot is the best guess.
        let guess = if self.head == Head::Firm { 0 } else { shape.frame_size(&self.last_commit) };
        self.reserve = self.reserve.max(guess).max(shape.checkpoint_size());
        if self.can_append(self.reserve) {
            return Ok(false);
        }
        // The new head must also do for the first write of a later boot, or each boot would erase.
        let size = self.reserve + shape.checkpoint_size() + self.reserve.min(MAX_FRAME);
        let plan = match size <= shape.sector_capacity() {
            true => self.plan(&Changes::NONE, size, Spares::Take).await?,
            false => None,
        };
        // Taking a spare sector can fail every time, so that is left to the write that needs it.
        let leaving = match plan.filter(|plan| !self.takes_spare(plan.last)) {
            Some(mut plan) => plan.next_step(self.log).0,
            None if self.can_keep_head() => return Ok(false),
            None => Leaving::HEAD,
        };
        if self.can_keep_head() && !stuck(self.append(None).await)? {
            // The head is closed now, and the next step replaces it.
            return Ok(true);
        }
        self.open_head(leaving, &Changes::NONE, Purpose::Compact).await?;
        Ok(true)
    }

    /// Tells [`maintain`](Self::maintain) to keep room for a value of this length, until the next
    /// mount. The end of each sector is then left unused, up to that length.
    pub fn reserve(&mut self, value_len: usize) {
        self.reserve = self.reserve.max(self.shape().value_size(value_len));
    }

    /// Destroys every value that has been replaced or removed. It copies the whole log and then
    /// erases every free sector. No key changes, and if it is interrupted it can be called again.
    ///
    /// It also rewrites frames that have a flipped bit, and clears [`fell_back`](Self::fell_back).
    ///
    /// # Errors
    /// [`Error::WornOut`] if a sector could not be erased, so that old values may be left there.
    /// [`Error::Corrupt`] or [`Error::Device`].
    pub async fn wipe(&mut self) -> Result<(), Error<F::Error>> {
        self.refresh().await?;
        if self.head != Head::Firm && self.log.sectors > 1 {
            self.replace_head(Purpose::Compact).await?;
        }
        for left in (0..self.log.sectors).rev() {
            let purpose = if left == 0 { Purpose::ForgetDamage } else { Purpose::Compact };
            self.open_head(Leaving::oldest(1, self.log), &Changes::NONE, purpose).await?;
        }
        self.fell_back = false;
        if self.erase_free_sectors().await? { Ok(()) } else { Err(Error::WornOut) }
    }

    /// Returns whether every erase stuck.
    pub(super) async fn erase_free_sectors(&mut self) -> Io<bool, F> {
        let (shape, mut all_stuck) = (self.shape(), true);
        for index in 0..shape.sectors() {
            let sector = index * shape.sector_size;
            if !self.is_in_log(sector).await? {
                all_stuck &= self.erase_sector(sector).await?;
            }
        }
        Ok(all_stuck)
    }

    /// Prepares the store for being copied to a device by a programmer that also writes the blank
    /// words. The next write then erases before it programs, and ends the sealed state.
    ///
    /// It costs one erase, unless the store is sealed already.
    ///
    /// # Errors
    /// [`Error::WornOut`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn seal(&mut self) -> Result<(), Error<F::Error>> {
        self.refresh().await?;
        if !self.is_sealed().await? {
            self.replace_head(Purpose::Seal).await?;
        }
        Ok(())
    }

    pub(super) async fn is_sealed(&mut self) -> Io<bool, F> {
        let head = self.shape().sector_before(self.log.end);
        Ok(self.read_header(head).await?.is_ok_and(|header| header.is_sealed))
    }
}

//! Several stores on one chip.

use core::ops::{Range, RangeBounds};

use super::traits::{ErrorType, MultiwriteNorFlash, NorFlash, ReadNorFlash};
use super::{Lock, flavor};
use crate::{Geometry, GeometryError, PartitionError};

/// A chip that hands out [`Partition`]s.
///
/// It serves one thread or one executor, and is not `Sync`. Each access holds
/// the chip for its own length only.
pub struct SharedFlash<F> {
    chip: Lock<F>,
    geometry: Geometry,
}

impl<F: NorFlash> SharedFlash<F> {
    /// Takes over `flash`.
    pub fn new(flash: F) -> Self {
        Self { geometry: super::Flash::geometry(&flash), chip: Lock::new(flash) }
    }

    /// The sectors in `range`, as a flash of their own that starts at 0.
    /// Keeping partitions from overlapping is up to the caller.
    ///
    /// # Errors
    /// If `range` is not whole sectors of the chip.
    pub fn partition(
        &self,
        range: impl RangeBounds<u32>,
    ) -> Result<Partition<'_, F>, GeometryError> {
        Ok(Partition { chip: &self.chip, range: self.geometry.sectors(range)? })
    }

    /// Gives the chip back.
    pub fn release(self) -> F {
        self.chip.into_inner()
    }
}

/// Part of a [`SharedFlash`]. It is a `NorFlash`, so other crates can use it too.
pub struct Partition<'a, F> {
    chip: &'a Lock<F>,
    range: Range<u32>,
}

impl<F: NorFlash> Partition<'_, F> {
    fn locate(&self, offset: u32, len: usize) -> Result<u32, PartitionError<F::Error>> {
        match (self.range.end - self.range.start).checked_sub(offset) {
            Some(room) if len <= room as usize => Ok(self.range.start + offset),
            _ => Err(PartitionError::OutOfBounds),
        }
    }
}

impl<F: NorFlash> ErrorType for Partition<'_, F> {
    type Error = PartitionError<F::Error>;
}

#[flavor(AFIT)]
impl<F: NorFlash> ReadNorFlash for Partition<'_, F> {
    const READ_SIZE: usize = F::READ_SIZE;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        let address = self.locate(offset, bytes.len())?;
        let mut chip = self.chip.acquire().await.ok_or(PartitionError::Busy)?;
        chip.read(address, bytes).await.map_err(PartitionError::Device)
    }

    fn capacity(&self) -> usize {
        (self.range.end - self.range.start) as usize
    }
}

#[flavor(AFIT)]
impl<F: NorFlash> NorFlash for Partition<'_, F> {
    const WRITE_SIZE: usize = F::WRITE_SIZE;
    const ERASE_SIZE: usize = F::ERASE_SIZE;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        let len = to.checked_sub(from).ok_or(PartitionError::OutOfBounds)?;
        let address = self.locate(from, len as usize)?;
        let mut chip = self.chip.acquire().await.ok_or(PartitionError::Busy)?;
        chip.erase(address, address + len).await.map_err(PartitionError::Device)
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let address = self.locate(offset, bytes.len())?;
        let mut chip = self.chip.acquire().await.ok_or(PartitionError::Busy)?;
        chip.write(address, bytes).await.map_err(PartitionError::Device)
    }
}

impl<F: MultiwriteNorFlash> MultiwriteNorFlash for Partition<'_, F> {}

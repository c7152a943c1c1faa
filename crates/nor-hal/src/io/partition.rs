//! Several stores on one chip.

use core::marker::PhantomData;
use core::ops::{Range, RangeBounds};

use super::traits::{ErrorType, MultiwriteNorFlash, NorFlash, ReadNorFlash};
use super::{ChipMutex, DefaultMutex, flavor};
use crate::{Geometry, GeometryError, PartitionError};

/// A chip that hands out [`Partition`]s.
///
/// Each access holds the chip for its own length only. By default it serves one thread or one
/// executor. To share the chip more widely, choose a mutex with [`with_mutex`](Self::with_mutex).
pub struct SharedFlash<F, M = DefaultMutex<F>> {
    chip: M,
    geometry: Geometry,
    flash: PhantomData<fn() -> F>,
}

impl<F: NorFlash> SharedFlash<F> {
    /// Takes over `flash`, for one thread or one executor.
    pub fn new(flash: F) -> Self {
        Self::with_mutex(flash)
    }
}

impl<F: NorFlash, M: ChipMutex<F>> SharedFlash<F, M> {
    /// Takes over `flash`, and keeps it in a mutex of the type `M`, as in
    /// `SharedFlash::<_, Mutex<CriticalSectionRawMutex, _>>::with_mutex(flash)`.
    /// If that mutex is `Sync`, the partitions are `Send`.
    pub fn with_mutex(flash: F) -> Self {
        let geometry = super::Flash::geometry(&flash);
        Self { chip: M::new(flash), geometry, flash: PhantomData }
    }

    /// The sectors in `range`, as a flash of their own that starts at 0.
    /// Keeping partitions from overlapping is up to the caller.
    ///
    /// # Errors
    /// If `range` is not whole sectors of the chip.
    pub fn partition(
        &self,
        range: impl RangeBounds<u32>,
    ) -> Result<Partition<'_, F, M>, GeometryError> {
        Ok(Partition { chip: &self.chip, range: self.geometry.sectors(range)?, flash: PhantomData })
    }

    /// Gives the chip back.
    pub fn release(self) -> F {
        self.chip.into_inner()
    }
}

/// Part of a [`SharedFlash`]. It is a `NorFlash`, so other crates can use it too.
pub struct Partition<'a, F, M = DefaultMutex<F>> {
    chip: &'a M,
    range: Range<u32>,
    flash: PhantomData<fn() -> F>,
}

impl<F: NorFlash, M: ChipMutex<F>> Partition<'_, F, M> {
    fn locate(&self, offset: u32, len: usize) -> Result<u32, PartitionError<F::Error>> {
        match (self.range.end - self.range.start).checked_sub(offset) {
            Some(room) if len <= room as usize => Ok(self.range.start + offset),
            _ => Err(PartitionError::OutOfBounds),
        }
    }
}

impl<F: NorFlash, M: ChipMutex<F>> ErrorType for Partition<'_, F, M> {
    type Error = PartitionError<F::Error>;
}

#[flavor(AFIT)]
impl<F: NorFlash, M: ChipMutex<F>> ReadNorFlash for Partition<'_, F, M> {
    const READ_SIZE: usize = F::READ_SIZE;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        let address = self.locate(offset, bytes.len())?;
        let result = with_chip!(self.chip, |chip| chip.read(address, bytes));
        result.ok_or(PartitionError::Busy)?.map_err(PartitionError::Device)
    }

    fn capacity(&self) -> usize {
        (self.range.end - self.range.start) as usize
    }
}

#[flavor(AFIT)]
impl<F: NorFlash, M: ChipMutex<F>> NorFlash for Partition<'_, F, M> {
    const WRITE_SIZE: usize = F::WRITE_SIZE;
    const ERASE_SIZE: usize = F::ERASE_SIZE;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        let len = to.checked_sub(from).ok_or(PartitionError::OutOfBounds)?;
        let address = self.locate(from, len as usize)?;
        let result = with_chip!(self.chip, |chip| chip.erase(address, address + len));
        result.ok_or(PartitionError::Busy)?.map_err(PartitionError::Device)
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let address = self.locate(offset, bytes.len())?;
        let result = with_chip!(self.chip, |chip| chip.write(address, bytes));
        result.ok_or(PartitionError::Busy)?.map_err(PartitionError::Device)
    }
}

impl<F: MultiwriteNorFlash, M: ChipMutex<F>> MultiwriteNorFlash for Partition<'_, F, M> {}

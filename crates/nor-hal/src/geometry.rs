//! The shape of a device.

use core::ops::{Bound, Range, RangeBounds};

use crate::for_stores::{MAX_WORD, bytes};

/// The sizes of a flash device, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Geometry {
    /// Reads start and end on multiples of this.
    pub read_size: u32,
    /// Programs start and end on multiples of this: one word.
    pub word_size: u32,
    /// Erases start and end on multiples of this: one sector.
    pub erase_size: u32,
    /// The whole device.
    pub capacity: u32,
}

/// The sizes of an EEPROM, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct EepromGeometry {
    /// What one write cycle rewrites.
    pub page_size: u32,
    /// The whole device.
    pub capacity: u32,
}

/// Why a device, or a range of it, cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum GeometryError {
    /// The read size or word size is not 1, 2, 4, 8, 16 or 32.
    #[error("the read size and word size must be 1, 2, 4, 8, 16 or 32 bytes")]
    WordSize,
    /// The erase size is zero, or not a multiple of the read and word sizes.
    #[error("the erase size must be a non-zero multiple of the read size and word size")]
    EraseSize,
    /// The range is empty or leaves the device.
    #[error("the range is empty or leaves the device")]
    OutOfBounds,
    /// The range starts or ends inside a sector.
    #[error(
        "the range must start and end on a multiple of the erase size, or of an EEPROM's page size"
    )]
    Unaligned,
}

impl Geometry {
    /// Checks the sizes, and resolves `range` to whole sectors of this device.
    ///
    /// # Errors
    /// The first rule of [`GeometryError`] that is broken.
    #[inline]
    pub fn sectors(&self, range: impl RangeBounds<u32>) -> Result<Range<u32>, GeometryError> {
        let supported = |size: u32| size.is_power_of_two() && size <= MAX_WORD as u32;
        if !supported(self.read_size) || !supported(self.word_size) {
            return Err(GeometryError::WordSize);
        }
        let unit = self.read_size.max(self.word_size);
        if self.erase_size == 0 || !self.erase_size.is_multiple_of(unit) {
            return Err(GeometryError::EraseSize);
        }
        let after = |at: u32| at.checked_add(1).ok_or(GeometryError::OutOfBounds);
        let start = match range.start_bound() {
            Bound::Included(&at) => at,
            Bound::Excluded(&at) => after(at)?,
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&at) => after(at)?,
            Bound::Excluded(&at) => at,
            Bound::Unbounded => self.capacity,
        };
        if start >= end || end > self.capacity {
            return Err(GeometryError::OutOfBounds);
        }
        if !start.is_multiple_of(self.erase_size) || !end.is_multiple_of(self.erase_size) {
            return Err(GeometryError::Unaligned);
        }
        Ok(start..end)
    }
}

/// How many of `len` bytes at `address` lie before the next multiple of `unit`.
pub(crate) fn before_edge(address: u32, len: usize, unit: u32) -> usize {
    usize::try_from(unit - bytes::remainder(address, unit)).map_or(len, |room| room.min(len))
}

/// Whether `len` bytes at `address` lie within `capacity`.
pub(crate) fn fits(address: u32, len: usize, capacity: u32) -> bool {
    capacity
        .checked_sub(address)
        .zip(u32::try_from(len).ok())
        .is_some_and(|(room, len)| len <= room)
}

//! The sizes of a store, and the arithmetic that follows from them.

use nor_hal::Geometry;
use nor_hal::for_stores::bytes;

use super::frame::{FRAME_OVERHEAD, Frame, MAX_BODY, MAX_FRAME, key_len};
use super::header::HEADERS_LEN;
use crate::change::Change;
use crate::{Error, MAX_NAME_LEN};

/// The smallest sector that a store can use, in bytes.
pub const MIN_SECTOR_SIZE: u32 = 512;

/// The largest sector that a store can use, in bytes.
pub const MAX_SECTOR_SIZE: u32 = 256 * 1024;

/// The checkpoints that follow a sector's base.
const CHECKPOINTS: u32 = 3;

const MAX_KEY_LEN: u32 = 1 + MAX_NAME_LEN as u32;

/// The sizes of a store, in bytes. With a real driver all but `size` are constants.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shape {
    pub word_size: u32,
    pub sector_size: u32,
    /// The whole range.
    pub size: u32,
}

impl Shape {
    #[inline(always)]
    pub fn of(geometry: Geometry) -> Self {
        let Geometry { word_size, erase_size: sector_size, capacity: size, .. } = geometry;
        Self { word_size, sector_size, size }
    }

    #[inline(always)]
    pub fn check<E>(self) -> Result<(), Error<E>> {
        if !(MIN_SECTOR_SIZE..=MAX_SECTOR_SIZE).contains(&self.sector_size) {
            return Err(Error::SectorSize);
        }
        if !(2..=u16::MAX.into()).contains(&self.sectors()) {
            return Err(Error::SectorCount);
        }
        Ok(())
    }

    /// Whether `other` has the same words and sectors.
    #[inline(always)]
    pub fn has_device_of(self, other: Self) -> bool {
        self.word_size == other.word_size && self.sector_size == other.sector_size
    }

    #[inline(always)]
    pub fn sectors(self) -> u32 {
        bytes::quotient(self.size, self.sector_size)
    }

    /// The most sectors that the log can have. Compaction needs one more.
    #[inline(always)]
    pub fn max_log_sectors(self) -> u32 {
        self.sectors().saturating_sub(1)
    }

    /// The most sectors that the log has while there is no shortage. The rest stand in for worn ones.
    #[inline(always)]
    pub fn usual_log_sectors(self) -> u32 {
        self.max_log_sectors().saturating_sub(self.sectors().div_ceil(4)).max(1)
    }

    /// Where the sector starts whose frames end at `end`.
    #[inline(always)]
    pub fn sector_before(self, end: u32) -> u32 {
        let last = end.saturating_sub(1);
        last - bytes::remainder(last, self.sector_size)
    }

    /// The bytes from `end` to the end of that sector.
    #[inline(always)]
    pub fn room_after(self, end: u32) -> u32 {
        self.sector_size - 1 - bytes::remainder(end.saturating_sub(1), self.sector_size)
    }

    /// What the CRC of a frame at `address` starts from. It differs from place to place, so that
    /// a value that holds a copy of some frames cannot be taken for them.
    #[inline(always)]
    pub fn salt(self, address: u32) -> u32 {
        let offset = bytes::remainder(address, self.sector_size).saturating_sub(HEADERS_LEN);
        offset.wrapping_mul(0x9E37_79B1)
    }

    /// The flash that `frame` takes.
    #[inline(always)]
    pub fn frame_size(self, frame: &Frame) -> u32 {
        bytes::round_up(frame.len(), self.word_size)
    }

    #[inline(always)]
    pub fn checkpoint_size(self) -> u32 {
        bytes::round_up(FRAME_OVERHEAD, self.word_size)
    }

    /// The flash that must be left after a sector's base.
    #[inline(always)]
    pub fn checkpoints_size(self) -> u32 {
        CHECKPOINTS * self.checkpoint_size()
    }

    /// The flash that one sector has for entries.
    #[inline(always)]
    pub fn sector_capacity(self) -> u32 {
        self.sector_size - HEADERS_LEN - self.checkpoints_size()
    }

    /// The flash that an entry takes whose key and value have `len` bytes together.
    #[inline(always)]
    fn entry_size(self, len: u32) -> u32 {
        let last = bytes::round_up(len % MAX_BODY + FRAME_OVERHEAD, self.word_size);
        len / MAX_BODY * MAX_FRAME + last
    }

    /// The flash that `change` takes.
    ///
    /// # Errors
    /// If its key or its value can never be stored.
    #[inline(always)]
    pub fn change_size<E>(self, change: &Change<'_>) -> Result<u32, Error<E>> {
        let (len, max) = (change.value.map_or(0, <[u8]>::len), self.max_value_len());
        if !change.key.is_valid() {
            Err(Error::InvalidKey)
        } else if len > max {
            Err(Error::TooLarge { max })
        } else {
            Ok(self.entry_size(key_len(change.key) + len as u32))
        }
    }

    /// The flash that a value of `len` bytes takes with the longest key.
    pub fn value_size(self, len: usize) -> u32 {
        self.entry_size(MAX_KEY_LEN + len.min(self.max_value_len()) as u32)
    }

    /// The longest value that fits `room` bytes of flash with the longest key.
    #[inline(always)]
    pub fn longest_value(self, room: u32) -> Option<usize> {
        let in_full_frames = room / MAX_FRAME * MAX_BODY;
        let len = match (room % MAX_FRAME).checked_sub(FRAME_OVERHEAD) {
            Some(in_last_frame) => in_full_frames + in_last_frame,
            // A full frame would need a continuation after it.
            None => in_full_frames.checked_sub(1)?,
        };
        len.checked_sub(MAX_KEY_LEN).map(|len| len as usize)
    }

    #[inline(always)]
    pub fn max_value_len(self) -> usize {
        self.longest_value(self.sector_capacity()).unwrap_or(0)
    }
}

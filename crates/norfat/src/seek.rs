//! Positions in a file.

use crate::SeekFrom;

/// Where `to` leads from `position` in a file of `len` bytes. `None` if that is before the start
/// or beyond 4 GiB.
pub(crate) fn resolve(to: SeekFrom, position: u32, len: u32) -> Option<u32> {
    let position = match to {
        SeekFrom::Start(offset) => offset,
        SeekFrom::End(offset) => u64::from(len).checked_add_signed(offset)?,
        SeekFrom::Current(offset) => u64::from(position).checked_add_signed(offset)?,
    };
    position.try_into().ok()
}

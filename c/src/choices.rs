//! Enums that several stores share.

use nor_hal::WritePolicy;

use crate::error::*;

/// Whether a store may write to flash that it finds blank. The choice is not stored.
///
/// A power cut in the first microseconds of a program can leave a "faint tear": cells that read
/// blank on one boot and programmed on the next.
#[repr(C)]
pub enum norkit_write_policy {
    /// Go on writing where the last boot stopped. A write on top of a faint tear can be lost.
    NORKIT_TRUST_BLANK = 0,
    /// Write only to flash that was erased since the mount. This survives faint tears, and costs at
    /// least one erase in each boot that writes.
    NORKIT_ERASE_FIRST = 1,
}

pub(crate) fn write_policy(number: u32) -> Result<WritePolicy> {
    use norkit_write_policy::*;
    match number {
        _ if number == NORKIT_TRUST_BLANK as u32 => Ok(WritePolicy::TrustBlank),
        _ if number == NORKIT_ERASE_FIRST as u32 => Ok(WritePolicy::EraseFirst),
        _ => Err(NORKIT_ERR_INVALID.into()),
    }
}

/// What one change in `norfat_commit` or `norkv_commit` does.
#[repr(C)]
pub enum norkit_change_kind {
    /// Creates or replaces a file or a value.
    NORKIT_WRITE = 1,
    /// Removes a file or a key.
    NORKIT_REMOVE = 2,
    /// Renames a file. It is for norfat only.
    NORKIT_RENAME = 3,
}

//! What goes wrong below a store's own errors.

/// Why a read, write or erase through a region failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum IoError<E> {
    /// The driver failed, having done all, some or none of the work.
    #[error("flash driver error: {0:?}")]
    Device(E),
    /// The driver reported success, but the flash reads back differently. A region that takes
    /// dead sectors for worn ones gives this for those too.
    #[error("the flash did not keep what was written or erased")]
    Verify,
    /// The access leaves the region, or a write or erase is not aligned.
    #[error("access outside the region, or not aligned")]
    OutOfRange,
}

/// Whether a write or erase stuck, for callers that can try elsewhere.
///
/// # Errors
/// Every error but [`IoError::Verify`].
pub fn stuck<E>(result: Result<(), IoError<E>>) -> Result<bool, IoError<E>> {
    match result {
        Err(IoError::Verify) => Ok(false),
        other => other.map(|()| true),
    }
}

/// Why some bytes are not a header that a store can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// They are blank, torn, damaged or foreign.
    Absent,
    /// They are a header in this format version, which the store does not know.
    Version(u8),
    /// Their checksum is valid, but their values are impossible.
    Corrupt,
}

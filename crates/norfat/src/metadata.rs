//! What the table says of a file.

/// A time in whatever unit and epoch the caller uses. Smaller numbers take less flash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Timestamp(pub u64);

/// What the table says of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Metadata {
    /// The length in bytes.
    pub len: u32,
    /// The CRC-32C of the content.
    pub crc: u32,
    /// The time, as last given to `set_time`, when the content was written.
    pub timestamp: Timestamp,
}

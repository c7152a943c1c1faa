//! What the volume tells of its files and of itself.

use nor_hal::for_stores::bytes;

use crate::layout::MAX_NAME;
use crate::metadata::Metadata;

/// One file in a listing.
#[derive(Clone)]
pub struct Entry {
    name: [u8; MAX_NAME],
    name_len: u8,
    metadata: Metadata,
}

impl Entry {
    /// `name` has at most [`MAX_NAME`] bytes.
    pub(crate) fn new(name: &str, metadata: Metadata) -> Self {
        let mut entry = Self { name: [0; MAX_NAME], name_len: name.len() as u8, metadata };
        bytes::copy(&mut entry.name, name.as_bytes());
        entry
    }

    /// The file's name.
    pub fn name(&self) -> &str {
        str::from_utf8(bytes::front(&self.name, self.name_len.into())).unwrap_or_default()
    }

    /// The file's length, checksum and time.
    pub const fn metadata(&self) -> Metadata {
        self.metadata
    }
}

impl core::fmt::Debug for Entry {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("Entry").field(&self.name()).field(&self.metadata).finish()
    }
}

/// The state of a volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// The number of files.
    pub files: u32,
    /// Their total length.
    pub file_bytes: u32,
    /// A length that is sure to be accepted under any name, by `write` or in pieces by a writer
    /// from `create`, unless a block wears out. 0 may mean that not even an empty file fits.
    pub free: u32,
    /// The unit of allocation, in bytes.
    pub block_size: u32,
    /// The blocks in the volume.
    pub blocks: u32,
    /// The blocks that hold no file and no table.
    pub blocks_free: u32,
    /// The blocks that are worn out.
    pub blocks_retired: u32,
    /// An estimate of the erases of the most worn data block: one for each time that the
    /// allocator has gone round the volume. Levelling keeps the true figure below it.
    pub data_wear: u32,
    /// The mean erases of the blocks in which tables start.
    pub table_wear: u32,
    /// How often the table has been rewritten in a new place. A `format` over a volume of the same
    /// block size goes on counting.
    pub swaps: u32,
    /// How many blocks compaction and levelling have moved.
    pub collections: u32,
    /// Whether the volume has had no write since `seal`.
    pub sealed: bool,
}

/// Something that `check` found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Damage<'a> {
    /// The file that cannot be read in full. `None` is one copy of the table,
    /// which loses nothing, and which the next write or `maintain` repairs.
    pub file: Option<&'a str>,
    /// Where the first failing piece starts, from the start of the volume.
    pub offset: u32,
}

/// The result of reading a whole volume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Health {
    /// The files that read back.
    pub files: u32,
    /// The files that do not.
    pub damaged_files: u32,
    /// Whether one copy of the table is damaged.
    pub table_degraded: bool,
}

impl Health {
    /// Whether nothing is damaged.
    pub const fn is_healthy(&self) -> bool {
        self.damaged_files == 0 && !self.table_degraded
    }
}

//! What `stats` and `check` return.

use crate::Config;

/// How full a volume is. Sizes are in bytes, and include record headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// The configuration from `format` or `mount`.
    pub config: Config,
    /// The pages in the volume, the swap page included.
    pub pages: u32,
    /// The live records.
    pub records: u32,
    /// What all data pages can hold.
    pub capacity: u32,
    /// What the live records take.
    pub bytes_used: u32,
    /// What a collection of every page would win back.
    pub bytes_dirty: u32,
    /// What reservations hold.
    pub bytes_reserved: u32,
    /// The longest data that a record can have.
    pub max_record: usize,
    /// The longest data that `write` accepts now, or `None` if not even an empty record fits.
    pub free: Option<usize>,
    /// Whether the next write or `maintain` has an interrupted operation to clear up.
    pub needs_repair: bool,
}

/// The result of reading a whole volume. Addresses count from its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Health {
    /// The records that read back.
    pub records: u32,
    /// Headers left by an interrupted write or delete. Rot that clears a bit of a key, or sets
    /// a bit of a file id, looks the same. A second swap page counts too.
    pub torn: u32,
    /// The address of the first of those.
    pub first_torn: Option<u32>,
    /// Records that fail their CRC, lengths that leave their page, and tags with a wrong bit.
    pub damaged: u32,
    /// The address of the first of those.
    pub first_damage: Option<u32>,
}

impl Health {
    /// Whether nothing is damaged. What a cut leaves is not damage.
    pub const fn is_healthy(&self) -> bool {
        self.damaged == 0
    }

    pub(crate) fn add_torn(&mut self, at: u32) {
        self.torn += 1;
        self.first_torn.get_or_insert(at);
    }

    pub(crate) fn add_damage(&mut self, at: u32) {
        self.damaged += 1;
        self.first_damage.get_or_insert(at);
    }
}

//! What `stats` and `check` return.

use crate::config::Mode;

/// The state of a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// How a block is used.
    pub mode: Mode,
    /// The size of each block.
    pub block_size: u32,
    /// Where the block with the current version lies, from the start of the range.
    pub block_offset: u32,
    /// The current payload's length, or `None` if there is none.
    pub len: Option<usize>,
    /// The longest payload.
    pub max_payload: usize,
    /// The versions that a block holds: 1 in the classic mode.
    pub slots: u32,
    /// How many more saves can append before one must erase. Torn slots can make it fewer.
    pub slots_free: u32,
    /// Whether an image of the store can go through a programmer that writes blank words too.
    /// That holds from `seal` until the next save, and always in the classic mode. It is
    /// `false` on EEPROM, which needs no sealing.
    pub sealed: bool,
}

/// The result of reading both blocks. Offsets count from the start of the range, and give
/// the start of the first header or version that is not as it was written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Health {
    /// The versions that are intact, empty ones included.
    pub versions: u32,
    /// Whether the newest version is lost, so that an older one is current.
    pub fell_back: bool,
    /// Damage in the current block, or in a newer one that is lost.
    pub damage: Option<u32>,
    /// Damage in the spare block, if that block is older or its age cannot be read. An
    /// interrupted save also causes this, and the next swap clears it.
    pub spare_damage: Option<u32>,
}

impl Health {
    /// Whether there is no [`damage`](Self::damage).
    pub const fn is_healthy(&self) -> bool {
        self.damage.is_none()
    }
}

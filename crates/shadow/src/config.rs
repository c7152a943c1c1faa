//! The choices that a store records when it is formatted.

/// How a block is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Mode {
    /// One version fills a block, so each save costs an erase.
    #[default]
    Classic,
    /// Versions are appended in equal slots, and the blocks swap when one is full.
    Slots {
        /// The longest payload.
        max_payload: u16,
    },
}

/// Why a [`Config`] cannot be used on a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ConfigError {
    /// The range does not hold two blocks of whole sectors or EEPROM pages.
    #[error("the size must hold two equal blocks of whole sectors or EEPROM pages")]
    BlockSize,
    /// A block cannot hold its header and one version.
    #[error("the block is too small for its header and one version")]
    BlockTooSmall,
    /// The longest payload of a slot is not 1 to 65,534 bytes.
    #[error("a slot must hold 1 to 65,534 bytes")]
    SlotSize,
    /// The EEPROM's page is not a power of two from 8 to 256 bytes.
    #[error("the EEPROM page must be a power of two from 8 to 256 bytes")]
    PageSize,
}

/// The shape of a store. `format` records it, and `mount` must be given the same.
/// `mount_or_migrate` changes the mode or the slot size of a store that exists.
///
/// The default is the classic mode, with half of the range for each block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Config {
    mode: Mode,
    block_size: Option<u32>,
}

impl Config {
    /// The classic mode, with half of the range for each block.
    pub const fn new() -> Self {
        Self { mode: Mode::Classic, block_size: None }
    }

    /// Chooses slot mode, for payloads of up to `max_payload` bytes.
    #[must_use]
    pub const fn with_slots(mut self, max_payload: u16) -> Self {
        self.mode = Mode::Slots { max_payload };
        self
    }

    /// Makes the blocks the first and the last `bytes` of the range. What lies
    /// between them is never read or written, and is free for other uses.
    #[must_use]
    pub const fn with_block_size(mut self, bytes: u32) -> Self {
        self.block_size = Some(bytes);
        self
    }

    /// How a block is used.
    pub const fn mode(&self) -> Mode {
        self.mode
    }

    /// The size of a block, or `None` for half of the range.
    pub const fn block_size(&self) -> Option<u32> {
        self.block_size
    }
}

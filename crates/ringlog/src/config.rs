//! What is chosen at format.

use crate::Seq;

/// What an append does when the ring is full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum WhenFull {
    /// Drop the oldest page.
    Overwrite,
    /// Drop it only if all its records are uploaded or cleared, and otherwise
    /// return [`Error::Full`](crate::Error::Full).
    Refuse,
}

/// Why a [`Config`] cannot be used on a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ConfigError {
    /// The page is not a multiple of the erase size, or is above 1 MiB.
    #[error("the page size must be a multiple of the erase size, and at most 1 MiB")]
    PageSize,
    /// The range is not whole pages, or is fewer than three.
    #[error("the size must be a whole number of pages, and at least 3")]
    PageCount,
    /// The window is not a power of two from 512 to 32,768.
    #[error("the window must be a power of two from 512 B to 32 KiB")]
    Window,
    /// A page cannot hold its headers, a full context and a short record.
    #[error("the page is too small for its headers, the context and a record")]
    PageTooSmall,
    /// `mount_or_grow` was given only one more page. It needs two to move the log.
    #[error("a log grows by at least 2 pages")]
    TooFewAddedPages,
}

/// The shape of a log. `format` stores it, and `mount` reads it back.
///
/// The default is 32 KiB pages, a 4 KiB window, 256 bytes of context, and
/// overwriting when full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Config {
    pub(crate) page_size: u32,
    pub(crate) window: u32,
    pub(crate) context_capacity: u16,
    pub(crate) when_full: WhenFull,
    pub(crate) first_seq: Seq,
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

impl Config {
    /// The default.
    pub const fn new() -> Self {
        Self {
            page_size: 32 * 1024,
            window: 4096,
            context_capacity: 256,
            when_full: WhenFull::Overwrite,
            first_seq: Seq(0),
        }
    }

    /// Sets the page size: any multiple of the erase size, up to 1 MiB. Larger
    /// pages compress better; smaller ones mount faster and lose less to damage.
    #[must_use]
    pub const fn with_page_size(mut self, bytes: u32) -> Self {
        self.page_size = bytes;
        self
    }

    /// Sets how far back compression looks: a power of two from 512 to 32,768.
    /// It decides the memory that writing and reading need.
    #[must_use]
    pub const fn with_window_size(mut self, bytes: u32) -> Self {
        self.window = bytes;
        self
    }

    /// Sets the room for the context. Each key takes 3 bytes beside itself and its value.
    #[must_use]
    pub const fn with_context_capacity(mut self, bytes: u16) -> Self {
        self.context_capacity = bytes;
        self
    }

    /// Sets what happens when the ring is full.
    #[must_use]
    pub const fn with_when_full(mut self, policy: WhenFull) -> Self {
        self.when_full = policy;
        self
    }

    /// Sets the first record's number, as when a unit takes over from another.
    /// It is not stored, so a mounted log's `Config` has 0 here.
    #[must_use]
    pub const fn with_first_seq(mut self, seq: Seq) -> Self {
        self.first_seq = seq;
        self
    }

    /// The page size in bytes.
    pub const fn page_size(&self) -> u32 {
        self.page_size
    }

    /// The window size, which is also the memory that a [`Cursor`](crate::Cursor) needs.
    pub const fn window_size(&self) -> usize {
        self.window as usize
    }

    /// The room for the context, in bytes.
    pub const fn context_capacity(&self) -> u16 {
        self.context_capacity
    }

    /// What happens when the ring is full.
    pub const fn when_full(&self) -> WhenFull {
        self.when_full
    }
}

//! What `stats` and `check` return.

use crate::{Config, Gap, Seq};

/// The state of a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// The configuration from `format`.
    pub config: Config,
    /// The oldest record that is kept. Equal to `next_seq` if there is none.
    pub first_seq: Seq,
    /// The number that the next append gets.
    pub next_seq: Seq,
    /// The first record after the upload mark: where an uploader resumes.
    pub next_upload: Seq,
    /// The pages in the ring.
    pub pages: u32,
    /// The pages from the oldest to the newest.
    pub pages_used: u32,
    /// The bytes of flash that those take, up to the end of the last entry.
    pub bytes_used: u32,
    /// How many pages have been opened since `format`, or since the log grew. Divided by `pages`,
    /// it is about the erase count of each sector in that time.
    pub pages_opened: u64,
    /// The longest record that this log can hold.
    pub max_record: usize,
    /// The longest record that an append is sure to accept now, or `None` if
    /// not even an empty one. Below `max_record` only in refuse mode.
    pub free: Option<usize>,
    /// Whether the newest page is damaged. The context, the upload mark and the
    /// effect of `clear` may then be older than their last change. The next
    /// write opens a new page, which makes them current.
    pub head_damaged: bool,
    /// Whether the newest page is sealed, so that the next write opens a new one.
    pub sealed: bool,
}

/// The result of reading a whole log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Health {
    /// The records that read back.
    pub records: u64,
    /// Their total length.
    pub record_bytes: u64,
    /// The runs of records lost to damage.
    pub gaps: u32,
    /// The first such run.
    pub first_gap: Option<Gap>,
}

impl Health {
    /// Whether nothing is lost to damage.
    pub const fn is_healthy(&self) -> bool {
        self.gaps == 0
    }
}

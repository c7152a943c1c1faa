//! The settings that `format` stores in the headers.

use crate::layout::v2::SHORT_RECORD_PAGES;

/// Why a [`Config`] cannot be used on a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ConfigError {
    /// The device's page size is not a power of two from 8 to 256.
    #[error("the page size must be a power of two from 8 to 256 bytes")]
    PageSize,
    /// The range is below 256 B or above 256 KiB.
    #[error("the size must be from 256 B to 256 KiB")]
    Size,
    /// A transaction would hold no page, or would use every buffer.
    #[error("a transaction must hold at least one page, and fewer pages than there are buffers")]
    Buffers,
    /// The headers and buffers leave no page for data.
    #[error("too few pages: the headers and buffers leave none for data")]
    PageCount,
    /// In version 2, a transaction would hold more than 16 pages, or leave too few buffers.
    #[error(
        "in format version 2 a transaction holds 1 to 16 pages, and needs two buffers \
         for each and two more"
    )]
    TransactionPages,
    /// `upgrade` was not asked for version 2, or that layout leaves it no room to work in.
    #[error("an upgrade needs format version 2, and enough buffers to displace the old overhead")]
    Upgrade,
}

/// How a store lies on the device. `mount` opens every version.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum FormatVersion {
    /// It has the most room for data, and every release reads it. Each commit wears the pages
    /// that it changes, a worn page ends all writing, and its CRCs have 16 bits.
    #[default]
    V1,
    /// It levels the wear of pages that are written often, replaces worn pages, and has CRCs of
    /// 32 bits. Choose it for a new store.
    V2,
}

impl FormatVersion {
    /// The version as the header stores it.
    pub const fn number(self) -> u8 {
        match self {
            Self::V1 => 1,
            Self::V2 => 2,
        }
    }
}

/// What a read does with a page that looks as if one of its bits has flipped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Correction {
    /// It corrects the bit, and gives [`Integrity::Corrected`](crate::Integrity::Corrected).
    #[default]
    OneBit,
    /// It gives [`Error::InvalidRead`](crate::Error::InvalidRead), so no page is ever guessed.
    Off,
}

/// The format version, the number of write buffers and the size of a transaction. `format`
/// stores them, and `mount` reads them back.
///
/// The defaults follow the size of the range:
///
/// | Version | Buffers | On 512 pages | Pages in a transaction |
/// |---|---|---|---|
/// | 1, the default | 2 to 16 | 6 | One fewer than the buffers |
/// | 2 | 4 to 64 | 26 | As many as the buffers allow, up to 6 |
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Config {
    pub(crate) version: FormatVersion,
    pub(crate) buffers: Option<u8>,
    transaction_pages: Option<u8>,
}

impl Config {
    /// The bytes of working memory that `format` and `mount` need on a device with this page size.
    /// It is the same for every format version.
    pub const fn memory(&self, page_size: u32) -> usize {
        (page_size as usize).saturating_mul(2)
    }

    /// The default settings.
    pub const fn new() -> Self {
        Self { version: FormatVersion::V1, buffers: None, transaction_pages: None }
    }

    /// Sets the format version. Version 2 has fewer pages for data than version 1.
    #[must_use]
    pub const fn with_format_version(mut self, version: FormatVersion) -> Self {
        self.version = version;
        self
    }

    /// Sets the number of write buffers, at least 2, or 4 in version 2. Each takes three pages,
    /// or more where a version 2 record takes several. They share the wear of all transactions.
    #[must_use]
    pub const fn with_buffers(mut self, buffers: u8) -> Self {
        self.buffers = Some(buffers);
        self
    }

    /// Sets how many pages one transaction can write. The default number of buffers grows to
    /// allow it. Version 1 needs one buffer more than this. Version 2 allows up to 16 pages, and
    /// needs two buffers for each and two more.
    #[must_use]
    pub const fn with_transaction_pages(mut self, pages: u8) -> Self {
        self.transaction_pages = Some(pages);
        self
    }

    /// The number of buffers and the most pages in a transaction, on a range of `total` pages.
    pub(crate) fn resolve(self, total: u32) -> (u8, u8) {
        if self.version == FormatVersion::V2 {
            // On large parts the ring takes 13 buffers in 256 pages. With 32-byte pages, that
            // brings the overhead to a quarter.
            let usual = (total / 10).clamp(4, 8).max((total * 13 / 256).min(64)) as u8;
            let needed = self.transaction_pages.unwrap_or(0).saturating_add(1).saturating_mul(2);
            let buffers = self.buffers.unwrap_or(usual.max(needed));
            let allowed = (buffers / 2).saturating_sub(1).min(SHORT_RECORD_PAGES);
            return (buffers, self.transaction_pages.unwrap_or(allowed));
        }
        let usual = (total / 10).clamp(2, 5).max((total / 80).min(16)) as u8;
        let needed = self.transaction_pages.unwrap_or(0).saturating_add(1);
        let buffers = self.buffers.unwrap_or(usual.max(needed));
        (buffers, self.transaction_pages.unwrap_or(buffers.saturating_sub(1)))
    }
}

//! The settings that `format` stores in the headers.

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
}

/// The number of write buffers and the size of a transaction. `format` stores them, and `mount`
/// reads them back.
///
/// By default there are 2 to 16 buffers, by the size of the range (6 for 512
/// pages), and a transaction can use all but one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Config {
    buffers: Option<u8>,
    transaction_pages: Option<u8>,
}

impl Config {
    /// The bytes of working memory that `format` and `mount` need on a device with this page size.
    pub const fn memory(&self, page_size: u32) -> usize {
        (page_size as usize).saturating_mul(2)
    }

    /// The default settings.
    pub const fn new() -> Self {
        Self { buffers: None, transaction_pages: None }
    }

    /// Sets the number of write buffers, at least 2. Each takes three pages, and
    /// they share the wear of all transactions evenly.
    #[must_use]
    pub const fn with_buffers(mut self, buffers: u8) -> Self {
        self.buffers = Some(buffers);
        self
    }

    /// Sets how many pages one transaction can write. It must be below the number
    /// of buffers, whose default grows to allow it.
    #[must_use]
    pub const fn with_transaction_pages(mut self, pages: u8) -> Self {
        self.transaction_pages = Some(pages);
        self
    }

    /// The number of buffers and the most pages in a transaction, on a range of `total` pages.
    pub(crate) fn resolve(self, total: u32) -> (u8, u8) {
        let usual = (total / 10).clamp(2, 5).max((total / 80).min(16)) as u8;
        let needed = self.transaction_pages.unwrap_or(0).saturating_add(1);
        let buffers = self.buffers.unwrap_or(usual.max(needed));
        (buffers, self.transaction_pages.unwrap_or(buffers.saturating_sub(1)))
    }
}

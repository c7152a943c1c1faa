//! Where everything lies. Addresses count bytes from the start of the store.
//!
//! ```text
//! | header | main array | check array | staged data, staged check, record | ... | header |
//!                                      \----------- one buffer ----------/
//! ```
//!
//! That is version 1. `v2` has the addresses that differ in version 2.

use nor_hal::EepromGeometry;

use crate::config::{Config, ConfigError, FormatVersion};

pub(crate) const HEADER_LEN: usize = 16;
const MAX_SIZE: u32 = 256 << 10;

/// The sizes from which every address in a store follows.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub page_size: u32,
    pub size: u32,
    /// The pages of the main array.
    pub pages: u32,
    pub buffers: u8,
    pub transaction_pages: u8,
    pub version: FormatVersion,
}

impl Shape {
    /// The shape of a range whose headers have not been read. It has no data pages or buffers yet.
    pub fn headers_only(page_size: u32, size: u32) -> Result<Self, ConfigError> {
        if !page_size.is_power_of_two() || !matches!(page_size, 8..=256) {
            return Err(ConfigError::PageSize);
        }
        if !matches!(size, 256..=MAX_SIZE) {
            return Err(ConfigError::Size);
        }
        let version = FormatVersion::V1;
        Ok(Self { page_size, size, pages: 0, buffers: 0, transaction_pages: 0, version })
    }

    /// The shape that `config` gives this range.
    pub fn configured(self, config: Config) -> Result<Self, ConfigError> {
        let (buffers, transaction_pages) = config.resolve(self.pages_in(self.size));
        Self { version: config.version, ..self }.with_buffers(buffers, transaction_pages)
    }

    pub fn is_v2(&self) -> bool {
        self.version == FormatVersion::V2
    }

    /// Adds the buffers, and divides the remaining pages between the main array and the check array.
    pub fn with_buffers(self, buffers: u8, transaction_pages: u8) -> Result<Self, ConfigError> {
        if self.is_v2() {
            return Self { buffers, transaction_pages, ..self }.with_v2_arrays();
        }
        if transaction_pages == 0 || transaction_pages >= buffers {
            return Err(ConfigError::Buffers);
        }
        let taken = 2 * self.header_size() + 3 * u32::from(buffers) * self.page_size;
        let left = self.pages_in(self.size.saturating_sub(taken));
        // A check page of P bytes covers P/2 - 1 data pages, so one page in each P/2 is a check page.
        let pages = left - self.pages_in(2 * left + self.page_size - 1);
        if pages == 0 {
            return Err(ConfigError::PageCount);
        }
        Ok(Self { pages, buffers, transaction_pages, ..self })
    }

    /// The page size, with the store's size as the capacity.
    pub fn geometry(&self) -> EepromGeometry {
        EepromGeometry { page_size: self.page_size, capacity: self.size }
    }

    /// The whole pages in `bytes`.
    pub fn pages_in(&self, bytes: u32) -> u32 {
        bytes >> self.page_size.trailing_zeros()
    }

    pub fn header_size(&self) -> u32 {
        self.page_size.max(HEADER_LEN as u32)
    }

    pub fn last_header(&self) -> u32 {
        self.size - self.header_size()
    }

    pub fn data_page(&self, page: u32) -> u32 {
        self.header_size() + page * self.page_size
    }

    /// The address of the check page that covers `page`, and the offset of the page's CRC in it.
    pub fn check_entry(&self, page: u32) -> (u32, usize) {
        let (entries, len) =
            if self.is_v2() { (self.page_size / 4, 4) } else { (self.page_size / 2 - 1, 2) };
        let entries = entries.max(1);
        (self.data_page(self.pages + page / entries), len * (page % entries) as usize)
    }

    /// The address of the staged data page of a buffer. Numbers past the last buffer wrap.
    pub fn staged_data(&self, buffer: u32) -> u32 {
        let buffers = u32::from(self.buffers).max(1);
        self.last_header() - 3 * (buffers - buffer % buffers) * self.page_size
    }

    pub fn staged_check(&self, buffer: u32) -> u32 {
        self.staged_data(buffer) + self.page_size
    }

    pub fn record(&self, buffer: u32) -> u32 {
        self.staged_data(buffer) + 2 * self.page_size
    }
}

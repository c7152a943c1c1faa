//! Where everything lies. Addresses count bytes from the start of the store.
//!
//! ```text
//! | header | main array | check array | data, image, record | ... | header |
//!                                      \---- one buffer ----/
//! ```

use super::HEADER_LEN;
use crate::ConfigError;

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub page_size: u32,
    pub size: u32,
    /// The pages of the main array.
    pub pages: u32,
    pub buffers: u8,
    pub transaction_pages: u8,
}

impl Shape {
    /// A shape that knows only where its headers are.
    pub fn bare(page_size: u32, size: u32) -> Result<Self, ConfigError> {
        if !page_size.is_power_of_two() || !(8..=256).contains(&page_size) {
            return Err(ConfigError::PageSize);
        }
        if !(256..=256 << 10).contains(&size) {
            return Err(ConfigError::Size);
        }
        Ok(Self { page_size, size, pages: 0, buffers: 0, transaction_pages: 0 })
    }

    /// Divides what the headers and buffers leave between the two arrays.
    pub fn divide(self, buffers: u8, transaction_pages: u8) -> Result<Self, ConfigError> {
        if transaction_pages == 0 || transaction_pages >= buffers {
            return Err(ConfigError::Buffers);
        }
        let taken = 2 * self.header_size() + 3 * u32::from(buffers) * self.page_size;
        let left = self.pages_in(self.size.saturating_sub(taken));
        // A check page and the pages that it covers are half as many as its bytes.
        let pages = left - self.pages_in(2 * left + self.page_size - 1);
        if pages == 0 {
            return Err(ConfigError::PageCount);
        }
        Ok(Self { pages, buffers, transaction_pages, ..self })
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

    pub fn main(&self, page: u32) -> u32 {
        self.header_size() + page * self.page_size
    }

    /// The check page that covers `page`, and the offset of its CRC there.
    pub fn check(&self, page: u32) -> (u32, usize) {
        let entries = (self.page_size / 2 - 1).max(1);
        (self.main(self.pages + page / entries), 2 * (page % entries) as usize)
    }

    /// The data page of a buffer. Numbers past the last buffer wrap.
    pub fn data(&self, buffer: u32) -> u32 {
        let buffers = u32::from(self.buffers).max(1);
        self.last_header() - 3 * (buffers - buffer % buffers) * self.page_size
    }

    pub fn image(&self, buffer: u32) -> u32 {
        self.data(buffer) + self.page_size
    }

    pub fn record(&self, buffer: u32) -> u32 {
        self.data(buffer) + 2 * self.page_size
    }
}

//! The settings of a volume, which the format does not record on flash.

use core::ops::Range;

use nor_hal::Geometry;

use crate::RecordId;

/// What the CRC field of a record holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CrcMode {
    /// The record's CRC.
    On,
    /// Zero, as in stock configurations.
    Off,
    /// Either, for a volume whose firmware changed the setting. New records get zero.
    Mixed,
}

/// The settings of a volume. Pass the same page size and CRC mode to every `mount`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Config {
    pub(crate) page_size: u32,
    pub(crate) crc: CrcMode,
    pub(crate) first_id: RecordId,
}

/// Why a configuration does not fit a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ConfigError {
    /// The device cannot program 4 bytes by themselves.
    #[error("the word size must be 1, 2 or 4 bytes")]
    WordSize,
    /// The page size is out of range, or not whole words and sectors.
    #[error("the page size must be 64 B to 256 KiB, and a multiple of 4 and of the erase size")]
    PageSize,
    /// The range is not a whole number of pages, or has fewer than two.
    #[error("the range must be a whole number of pages, and at least 2")]
    PageCount,
}

impl Config {
    /// Pages of 1,024 words, with the CRC on.
    pub const fn new() -> Self {
        Self { page_size: 4096, crc: CrcMode::On, first_id: RecordId(1) }
    }

    /// Sets the virtual page size, in bytes.
    #[must_use]
    pub const fn with_page_size(self, page_size: u32) -> Self {
        Self { page_size, ..self }
    }

    /// Sets what the CRC field holds.
    #[must_use]
    pub const fn with_crc(self, crc: CrcMode) -> Self {
        Self { crc, ..self }
    }

    /// Sets the id of the first record in an empty volume; 1 by default.
    #[must_use]
    pub const fn with_first_id(self, first_id: RecordId) -> Self {
        Self { first_id, ..self }
    }

    /// The virtual page size, in bytes.
    pub const fn page_size(&self) -> u32 {
        self.page_size
    }

    /// What the CRC field holds.
    pub const fn crc(&self) -> CrcMode {
        self.crc
    }

    pub(crate) fn fit(&self, geometry: Geometry) -> Result<(), ConfigError> {
        let page = self.page_size;
        if geometry.word_size > 4 {
            Err(ConfigError::WordSize)
        } else if !(64..=256 << 10).contains(&page)
            || !page.is_multiple_of(4)
            || !page.is_multiple_of(geometry.erase_size)
        {
            Err(ConfigError::PageSize)
        } else if !geometry.capacity.is_multiple_of(page) || geometry.capacity / 2 < page {
            Err(ConfigError::PageCount)
        } else {
            Ok(())
        }
    }

    /// As `fit`, for a volume in `part` of a larger one. Their pages must coincide.
    pub(crate) fn fit_part(
        &self,
        geometry: Geometry,
        part: &Range<u32>,
    ) -> Result<(), ConfigError> {
        self.fit(Geometry { capacity: part.end - part.start, ..geometry })?;
        if part.start.is_multiple_of(self.page_size) { Ok(()) } else { Err(ConfigError::PageCount) }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

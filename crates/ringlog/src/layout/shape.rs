//! Where things are, given the configuration and the device.

use core::ops::Range;

use nor_hal::Geometry;

use super::entry::{CRC_LEN, Kind, Lead, MARKER_LEN};
use super::header::{HEADER_LEN, HEADER_SLOT, Link, PageNo};
use crate::codec::{MAX_RECORD, WINDOWS};
use crate::{Config, ConfigError, Seq};

/// The head, its predecessor, and the page being opened.
pub(crate) const MIN_PAGES: u32 = 3;
/// The longest program call: one program page of an SPI part.
pub(crate) const MAX_CHUNK: usize = 256;
const MAX_PAGE: u32 = 1 << 20;
/// Every page has room for a record of this length.
const MIN_RECORD: usize = 32;

/// In a larger log, `format` leaves most of the first page's erase to the first write.
const MAX_EAGER_FORMAT: u32 = 2 << 20;

/// One of a page's two headers.
#[derive(Clone, Copy)]
pub(crate) enum Copy {
    First,
    Second,
}

impl Copy {
    pub const fn offset(self) -> u32 {
        self as u32 * HEADER_SLOT
    }
}

/// A trailer word, which is set if it is not blank.
#[derive(Clone, Copy)]
pub(crate) enum Flag {
    /// This page is committed, though its predecessor's link did not stick.
    Seal,
    /// With `ClaimAgain`: the next slot's old records are given up.
    Claim,
    /// The second half of the claim, so that one flipped bit drops no page.
    ClaimAgain,
    /// The next slot has been erased.
    Erased,
    /// The next slot has been touched since.
    Taken,
}

const FLAGS: u32 = Flag::Taken as u32 + 1;

/// A valid configuration on a given device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub config: Config,
    pub word: u32,
    pub erase_size: u32,
    pub pages: u32,
}

impl Shape {
    /// `geometry` has passed [`Geometry::sectors`].
    pub fn new(config: Config, geometry: Geometry) -> Result<Self, ConfigError> {
        let page = config.page_size;
        if page == 0 || page > MAX_PAGE || !page.is_multiple_of(geometry.erase_size) {
            return Err(ConfigError::PageSize);
        }
        if !geometry.capacity.is_multiple_of(page) || geometry.capacity / page < MIN_PAGES {
            return Err(ConfigError::PageCount);
        }
        if !config.window.is_power_of_two() || !WINDOWS.contains(&config.window_size()) {
            return Err(ConfigError::Window);
        }
        let shape = Self {
            config: config.with_first_seq(Seq(0)),
            word: geometry.word_size,
            erase_size: geometry.erase_size,
            pages: geometry.capacity / page,
        };
        if shape.overhead() + shape.entry_len(Kind::Raw, MIN_RECORD) > page {
            return Err(ConfigError::PageTooSmall);
        }
        Ok(shape)
    }

    pub fn padded(&self, len: u32) -> u32 {
        len.next_multiple_of(self.word)
    }

    /// No program call crosses a multiple of this.
    pub fn chunk(&self) -> u32 {
        (1 << (self.config.page_size / 16).ilog2()).clamp(32, MAX_CHUNK as u32)
    }

    /// The first chunk boundary at or after `offset`.
    pub fn boundary(&self, offset: u32) -> u32 {
        offset.checked_next_multiple_of(self.chunk()).unwrap_or(u32::MAX)
    }

    pub fn slot(&self, page: PageNo) -> u32 {
        (page.0 % u64::from(self.pages)) as u32
    }

    pub fn start(&self, page: PageNo) -> u32 {
        self.slot(page) * self.config.page_size
    }

    pub fn end(&self, page: PageNo) -> u32 {
        self.start(page) + self.config.page_size
    }

    pub fn entries_start(&self, page: PageNo) -> u32 {
        self.start(page) + 2 * HEADER_SLOT
    }

    pub fn entries_end(&self, page: PageNo) -> u32 {
        self.end(page) - self.trailer_len()
    }

    pub fn flag(&self, page: PageNo, flag: Flag) -> u32 {
        self.entries_end(page) + flag as u32 * self.word
    }

    pub fn link(&self, page: PageNo) -> u32 {
        self.entries_end(page) + FLAGS * self.word
    }

    /// The words of a committed page that mean nothing: the padding after each header, and
    /// `Seal`, which only says again that the page is committed.
    pub fn spare_words(&self, page: PageNo) -> impl Iterator<Item = u32> + use<> {
        let (start, padding) = (self.start(page), self.padded(HEADER_LEN as u32));
        (padding..2 * HEADER_SLOT)
            .step_by(self.word as usize)
            .filter(move |offset| offset % HEADER_SLOT >= padding)
            .map(move |offset| start + offset)
            .chain([self.flag(page, Flag::Seal)])
    }

    /// Where the entries end in a page that holds only an empty context.
    pub fn empty_end(&self, page: PageNo) -> u32 {
        self.entries_start(page) + self.entry_len(Kind::Context, 0)
    }

    /// The sectors of an empty page that `format` does not erase if they read blank. They lie
    /// between its first entries and its trailer.
    pub fn deferred_sectors(&self, page: PageNo) -> Option<Range<u32>> {
        let first_entries = self.empty_end(page) + self.entry_len(Kind::Raw, 0);
        let start = first_entries.checked_next_multiple_of(self.erase_size)?;
        let end = self.entries_end(page) / self.erase_size * self.erase_size;
        (self.pages * self.config.page_size > MAX_EAGER_FORMAT && start < end).then_some(start..end)
    }

    fn trailer_len(&self) -> u32 {
        FLAGS * self.word + self.padded(Link::LEN as u32)
    }

    pub fn marker_len(&self) -> u32 {
        self.padded(MARKER_LEN as u32)
    }

    /// The flash that an entry takes. `len` is at most [`MAX_RECORD`].
    pub fn entry_len(&self, kind: Kind, len: usize) -> u32 {
        self.word + self.padded((Lead::new(kind, len).length().len() + len + CRC_LEN) as u32)
    }

    /// All of a page that records cannot count on.
    fn overhead(&self) -> u32 {
        2 * HEADER_SLOT
            + self.trailer_len()
            + self.entry_len(Kind::Context, self.config.context_capacity.into())
    }

    /// The room for entries that every new page has.
    pub fn page_room(&self) -> u32 {
        self.config.page_size - self.overhead()
    }

    /// The longest raw record that fits in `room` bytes.
    pub fn longest_record(&self, room: u32) -> Option<usize> {
        let most = (room.checked_sub(self.word + CRC_LEN as u32)? as usize).min(MAX_RECORD);
        (0..=most).rev().find(|&len| self.entry_len(Kind::Raw, len) <= room)
    }

    pub fn max_record(&self) -> usize {
        self.longest_record(self.page_room()).unwrap_or(0)
    }

    /// At least as many records as can start in `bytes`.
    pub fn most_records(&self, bytes: u32) -> u64 {
        u64::from(bytes / self.entry_len(Kind::Raw, 0)) + 1
    }
}

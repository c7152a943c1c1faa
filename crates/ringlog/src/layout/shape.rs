//! Where things are, given the configuration and the device.

use core::ops::{Range, RangeInclusive};

use nor_hal::Geometry;
use nor_hal::for_stores::bytes::{quotient, remainder, round_up};

use super::entry::{CRC_LEN, Kind, MARKER_LEN, Prefix};
use super::link::Link;
use super::page::{HEADER_LEN, HEADER_ROOM, Page, PageNo};
use crate::{Config, ConfigError, Seq};

/// A ring needs room for the head, its predecessor, and the page that is being opened.
pub(crate) const MIN_PAGES: u32 = 3;
/// The longest program call: one program page of an SPI part.
pub(crate) const MAX_CHUNK: usize = 256;
const MIN_CHUNK: u32 = 32;
/// The longest record: what the two length bytes of an entry can state.
pub(crate) const MAX_RECORD: usize = u16::MAX as usize;
/// The window sizes that a header can state. A window is also a power of two.
pub(crate) const WINDOWS: RangeInclusive<usize> = 512..=32 * 1024;
const MAX_PAGE: u32 = 1 << 20;
/// Every page has room for a record of this length.
const MIN_RECORD: usize = 32;

/// In a larger log, `format` leaves most of the first page's erase to the first write.
const MAX_EAGER_FORMAT: u32 = 2 << 20;

/// One of a page's two headers.
#[derive(Clone, Copy)]
pub(crate) enum HeaderCopy {
    First,
    Second,
}

impl HeaderCopy {
    pub const fn offset(self) -> u32 {
        self as u32 * HEADER_ROOM
    }
}

/// A trailer word, which is set if it is not blank.
#[derive(Clone, Copy)]
pub(crate) enum Flag {
    /// This page is committed, though its predecessor's link did not stick.
    SelfCommit,
    /// Together with `ClaimAgain`, this says that the old records in the next frame are dropped.
    Claim,
    /// The second half of the claim, so that one flipped bit drops no page.
    ClaimAgain,
    /// The next frame has been erased.
    Erased,
    /// The next frame may have been written to since its erase.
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
    /// Checks `config` against `geometry`, which must have passed [`Geometry::sectors`].
    pub fn new(config: Config, geometry: Geometry) -> Result<Self, ConfigError> {
        let page = config.page_size;
        if page == 0 || page > MAX_PAGE || !page.is_multiple_of(geometry.erase_size) {
            return Err(ConfigError::PageSize);
        }
        if !geometry.capacity.is_multiple_of(page) || quotient(geometry.capacity, page) < MIN_PAGES
        {
            return Err(ConfigError::PageCount);
        }
        if !config.window.is_power_of_two() || !WINDOWS.contains(&config.window_size()) {
            return Err(ConfigError::Window);
        }
        let shape = Self {
            config: config.with_first_seq(Seq(0)),
            word: geometry.word_size,
            erase_size: geometry.erase_size,
            pages: quotient(geometry.capacity, page),
        };
        if shape.overhead() + shape.entry_len(Kind::Raw, MIN_RECORD) > page {
            return Err(ConfigError::PageTooSmall);
        }
        Ok(shape)
    }

    /// Whether `page` is an anchor that `format` has put ahead of an old log. The anchor that
    /// starts a log has a lower number, because it lies in the first lap of the ring.
    pub const fn retires_a_log(&self, page: &Page) -> bool {
        page.is_anchor() && page.number.0 >= self.pages as u64
    }

    pub fn padded(&self, len: u32) -> u32 {
        round_up(len, self.word)
    }

    /// No program call crosses a multiple of this.
    pub fn chunk(&self) -> u32 {
        let most = (self.config.page_size / 16).min(MAX_CHUNK as u32);
        1 << most.checked_ilog2().unwrap_or(0).max(MIN_CHUNK.ilog2())
    }

    /// The first chunk boundary at or after `offset`.
    pub fn boundary(&self, offset: u32) -> u32 {
        offset.checked_next_multiple_of(self.chunk()).unwrap_or(u32::MAX)
    }

    /// The frame that holds `page`: its number modulo the number of pages.
    pub fn frame(&self, page: PageNo) -> u32 {
        if let Ok(number) = u32::try_from(page.0) {
            return remainder(number, self.pages);
        }
        // Long division, because a 64-bit `%` links a large routine on 32-bit chips.
        let (mut frame, mut digits) = (0, page.0);
        for _ in 0..u64::BITS {
            frame = remainder(frame << 1 | (digits >> 63) as u32, self.pages);
            digits <<= 1;
        }
        frame
    }

    pub fn start(&self, page: PageNo) -> u32 {
        self.frame(page) * self.config.page_size
    }

    pub fn end(&self, page: PageNo) -> u32 {
        self.start(page) + self.config.page_size
    }

    pub fn entries_start(&self, page: PageNo) -> u32 {
        self.start(page) + 2 * HEADER_ROOM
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

    /// The words of a committed page whose values do not matter. They are the padding after each
    /// header, and `SelfCommit`, which only repeats that the page is committed.
    pub fn spare_words(&self, page: PageNo) -> impl Iterator<Item = u32> + use<> {
        let (start, padding) = (self.start(page), self.padded(HEADER_LEN as u32));
        steps(padding..2 * HEADER_ROOM, self.word)
            .filter(move |offset| offset % HEADER_ROOM >= padding)
            .map(move |offset| start + offset)
            .chain([self.flag(page, Flag::SelfCommit)])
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
        let end = quotient(self.entries_end(page), self.erase_size) * self.erase_size;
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
        self.word + self.padded((Prefix::new(kind, len).length().len() + len + CRC_LEN) as u32)
    }

    /// The bytes of a page that are not available for records.
    fn overhead(&self) -> u32 {
        2 * HEADER_ROOM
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

    /// An upper bound on how many records can start within `bytes` bytes.
    pub fn most_records(&self, bytes: u32) -> u64 {
        u64::from(quotient(bytes, self.entry_len(Kind::Raw, 0))) + 1
    }
}

/// Every `step`-th offset in `range`. Unlike `step_by`, this links no panic.
pub(crate) fn steps(mut range: Range<u32>, step: u32) -> impl Iterator<Item = u32> {
    core::iter::from_fn(move || {
        let offset = range.start;
        range.start = offset.saturating_add(step.max(1));
        (offset < range.end).then_some(offset)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_division_finds_the_frame_of_any_page_number() {
        for pages in [3, 7, 128, 1000, (1 << 24) - 1] {
            let shape = Shape { config: Config::new(), word: 1, erase_size: 256, pages };
            for number in [0, 5, u32::MAX.into(), 1 << 32, 0x1234_5678_9ABC_DEF1, u64::MAX] {
                assert_eq!(u64::from(shape.frame(PageNo(number))), number % u64::from(pages));
            }
        }
    }
}

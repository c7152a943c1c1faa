//! A reader's position, and what it finds.

use crate::Seq;
use crate::codec::Table;
use crate::layout::{Page, Position};

/// What a read found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Item<'a> {
    /// A record, verified against its checksum.
    Record {
        /// Its number.
        seq: Seq,
        /// Its bytes, in the caller's buffer.
        data: &'a [u8],
    },
    /// Records that cannot be read. The next read goes on after them.
    Gap(Gap),
}

/// A run of missing records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Gap {
    /// The first missing number.
    pub start: Seq,
    /// The first number after the gap. Damage can hide how many records there
    /// were, so some numbers before this may never have been used.
    pub end: Seq,
    /// Why they are missing.
    pub loss: Loss,
}

/// Why records are missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Loss {
    /// The ring overwrote them, or `clear` dropped them.
    Dropped,
    /// The flash no longer holds what was written.
    Damaged {
        /// Where the damage starts, from the start of the log's range.
        offset: u32,
    },
}

/// A position in a log, with the memory to decompress from there.
///
/// It does not borrow the log, so appends may come between reads. `W` is any
/// buffer of at least [`Config::window_size`](crate::Config::window_size) bytes.
/// For the log [without compression](crate::uncompressed) it may be empty.
pub struct Cursor<W> {
    pub(crate) window: W,
    /// The next record to return; `None` is the oldest.
    pub(crate) next: Option<Seq>,
    /// A read takes this out while it works, so that the read after an interrupted one seeks again.
    pub(crate) place: Option<Place>,
    pub(crate) table: Table,
}

/// How far a page has been decoded.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub position: Position,
    pub page: Page,
    /// The page after this one, once there is one.
    pub successor: Option<Page>,
    /// The number of the next record in the page.
    pub seq: Seq,
    /// How many bytes have passed through the window.
    pub inflated: u32,
}

impl Place {
    /// The first number after this page, in a log whose next record will be `next_seq`.
    #[inline(always)]
    pub fn end(&self, next_seq: Seq) -> Seq {
        self.successor.map_or(next_seq, |next| next.first_seq)
    }
}

impl<W: AsMut<[u8]>> Cursor<W> {
    /// A cursor at whichever record is the oldest when it first reads.
    pub const fn oldest(window: W) -> Self {
        Self { window, next: None, place: None, table: Table::NONE }
    }

    /// A cursor at `seq`. If that record is gone, the first read reports the gap.
    /// Finding it takes O(log pages) headers and at most one page.
    pub const fn at(seq: Seq, window: W) -> Self {
        Self { window, next: Some(seq), place: None, table: Table::NONE }
    }

    /// The number that the next read starts from, once that is known.
    pub const fn position(&self) -> Option<Seq> {
        self.next
    }

    /// Gives the window back.
    pub fn release(self) -> W {
        self.window
    }
}

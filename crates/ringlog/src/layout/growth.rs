//! What the headers that `mount_or_grow` writes say about the unfinished move.
//!
//! Only the head's header needs the upload mark and the first uncleared record, so a page that is
//! never the head of a usable log can keep other things in those two fields.

use super::page::{Page, PageNo, Progress};
use crate::Seq;

/// Added to `first_uncleared`. No log has records whose numbers lie this far apart.
const GROWING: u64 = 1 << 63;
/// Set in `upload` if the page was copied from a parked page. No page number has this bit.
const FROM_PARKED: u64 = 1 << 63;

/// The page that another was copied from.
#[derive(Clone, Copy)]
pub(crate) enum Origin {
    /// A page of the smaller ring.
    Old(PageNo),
    /// A page of the larger ring, which was parked there to make room.
    Parked(PageNo),
}

impl Progress {
    /// Turns the log's own progress into what its plan holds, or back again.
    pub const fn toggle_growing(self) -> Self {
        Self { first_uncleared: self.first_uncleared.plus(GROWING), ..self }
    }

    /// What a copy holds in place of its progress. `first_record` is the number of its first record.
    pub const fn of_copy(origin: Origin, first_record: Seq) -> Self {
        let upload = match origin {
            Origin::Old(number) => Seq(number.0),
            Origin::Parked(number) => Seq(number.0 | FROM_PARKED),
        };
        Self { upload, first_uncleared: first_record }.toggle_growing()
    }
}

impl Page {
    /// Whether this is the plan or a copy. While such a page is the head, the move is unfinished.
    pub const fn is_from_growth(&self) -> bool {
        self.first_seq.since(self.progress.first_uncleared).wrapping_add(GROWING / 2) >= GROWING
    }

    /// Where this copy came from.
    pub const fn origin(&self) -> Origin {
        match self.progress.upload.0 {
            number if number & FROM_PARKED == 0 => Origin::Old(PageNo(number)),
            number => Origin::Parked(PageNo(number & !FROM_PARKED)),
        }
    }

    /// The number of the first record in this copy.
    pub const fn first_copied_record(&self) -> Seq {
        self.progress.toggle_growing().first_uncleared
    }

    /// Whether this is a copy that must be moved again. Its `first_seq` is that of the log's oldest
    /// page, so if it outlives the move, readers take it for a page without records.
    pub fn is_parked(&self) -> bool {
        self.is_from_growth() && !self.is_anchor() && self.first_seq != self.first_copied_record()
    }
}

//! What a page header says about its own page.

use crate::Seq;

pub(crate) const HEADER_LEN: usize = 60;
/// The room for each copy of the header. It is a whole number of words of any size.
pub(super) const HEADER_ROOM: u32 = 64;
/// No flash survives this many erases, so page numbers never overflow.
const PAGE_LIMIT: u64 = 1 << 62;

/// A page's number, which counts up for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PageNo(pub u64);

impl PageNo {
    pub const fn plus(self, pages: u32) -> Self {
        Self(self.0 + pages as u64)
    }

    pub const fn minus(self, pages: u32) -> Self {
        Self(self.0.saturating_sub(pages as u64))
    }

    pub const fn is_exhausted(self) -> bool {
        self.0 >= PAGE_LIMIT
    }
}

/// How far the records have been uploaded and cleared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Progress {
    /// The first record that is not uploaded.
    pub upload: Seq,
    /// The first record that is not cleared.
    pub first_uncleared: Seq,
}

/// What a header says of its own page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Page {
    pub number: PageNo,
    /// This page's number minus its predecessor's. It is 0 in an anchor, which has no predecessor.
    pub back: u16,
    pub first_seq: Seq,
    pub progress: Progress,
    /// Whether the predecessor's link could not be used, so that only this page's own `SelfCommit`
    /// flag commits it.
    pub commits_itself: bool,
}

impl Page {
    pub const fn is_anchor(&self) -> bool {
        self.back == 0
    }

    pub const fn predecessor(&self) -> PageNo {
        self.number.minus(self.back as u32)
    }
}

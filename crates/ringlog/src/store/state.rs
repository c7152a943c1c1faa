//! What a handle knows about its log.

use crate::Seq;
use crate::layout::{Page, Position, Progress};

/// What recovery learns from flash.
pub(super) struct State {
    pub head: Page,
    pub oldest: Page,
    /// Whether the oldest page's predecessor should be there, and is not.
    pub lost_oldest: bool,
    /// The end of the head's last good entry, or of the junk after it.
    pub position: Position,
    pub ending: Ending,
    pub next_seq: Seq,
    pub progress: Progress,
    pub context_len: usize,
    /// How far past the head the next page may be opened, at least.
    pub next_distance: u32,
    pub next_frame: NextFrame,
    /// Whether the next frame is known to hold nothing that must be kept.
    pub spare_is_free: bool,
    /// What may be written to the head, once a write has had to know.
    pub access: Option<Access>,
    /// From this offset on, the head has been read as blank only once, so a write must check again.
    pub checked_end: u32,
    /// Whether the head has an entry with a torn tag, and no witness entry after it.
    pub needs_witness: bool,
    /// Whether the head is empty, so that its deferred sectors may never have been erased.
    pub is_unerased: bool,
    /// Whether the head is known to have more than the link to prove that it is committed.
    pub is_complete: bool,
}

/// What follows the head's last good entry. *Junk* is what an unfinished write has left.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Blank,
    /// An unfinished write, which the next one skips with a resume marker.
    Junk,
    /// Junk that may be several whole entries whose first tag is a faint tear. If that tag appears
    /// at a later boot, they would hide any records that were written after them.
    Doubtful,
    /// A tally of upload marks, which counts on from `base`. The page takes no more entries.
    Tally {
        base: Seq,
    },
    /// Damage, or no header: the page takes no more entries.
    Damaged,
}

/// What this boot has done to the frame after the head's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NextFrame {
    Unknown,
    Erased,
    /// It did not erase, so `maintain` need not try again.
    Bad,
}

impl State {
    /// The state at the start of `head`, before its entries.
    pub fn at(head: Page, position: Position) -> Self {
        Self {
            head,
            oldest: head,
            lost_oldest: false,
            position,
            ending: Ending::Blank,
            next_seq: head.first_seq,
            progress: head.progress,
            context_len: 0,
            next_distance: 1,
            next_frame: NextFrame::Unknown,
            spare_is_free: false,
            access: None,
            checked_end: 0,
            needs_witness: false,
            is_unerased: false,
            is_complete: false,
        }
    }

    /// Takes note of a page that was begun and never committed. Its words may be weak, so the next
    /// page must replace it or lie beyond it.
    pub fn note_abandoned(&mut self, newest: &Page) {
        if newest.predecessor() == self.head.number {
            self.next_distance = newest.back.max(1).into();
        }
    }

    /// How many records ago `seq` was. Unlike the numbers, this does not wrap.
    pub fn age(&self, seq: Seq) -> u64 {
        self.next_seq.since(seq)
    }

    pub fn later(&self, a: Seq, b: Seq) -> Seq {
        if self.age(a) < self.age(b) { a } else { b }
    }

    pub fn first_seq(&self) -> Seq {
        self.later(self.progress.first_uncleared, self.oldest.first_seq)
    }
}

/// What may be written to the head.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    All,
    /// Only the trailer may be written. Each of its words is always programmed with the same value,
    /// so programming one again on top of a faint tear does no harm.
    Trailer,
    /// Nothing may be written, because words that read blank may be programmed or half erased.
    Nothing,
}

/// What is known of the head when a page is opened after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OldHead {
    Good,
    /// Writes to it fail while writes elsewhere stick.
    Bad,
}

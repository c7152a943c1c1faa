//! What a handle knows about the log, and a position in it.

use core::ops::Range;

/// The extent of the log.
#[derive(Clone, Copy)]
pub(crate) struct Log {
    /// Where the head's last commit ends.
    pub end: u32,
    /// How many sectors it has. 0 if there is no log.
    pub sectors: u32,
    /// The head's sequence number.
    pub sequence: u32,
}

impl Log {
    pub const NONE: Self = Self { end: 0, sectors: 0, sequence: 0 };
}

/// What the next write may do with the head.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Head {
    /// This handle wrote the last frame and read it back. The write can follow it.
    Firm,
    /// The last commit was there at the mount, and may be weak. The write must repeat it first.
    Unsettled,
    /// Nothing more may be programmed there. The write must replace it by a copy.
    Closed,
}

/// A position in the log, and what the walk to it has met.
#[derive(Clone, Copy)]
pub(crate) struct Cursor {
    /// Where the next frame should start.
    pub next: u32,
    /// Where the frames of this sector end.
    pub end: u32,
    /// How many sectors of the log are newer than this one.
    pub depth: u32,
    /// Where the latest frame starts, or the latest bytes that are neither a frame nor blank.
    pub at: u32,
    /// Where the first gap starts that no interrupted write accounts for, or 0.
    pub damage: u32,
    /// How many frames had a wrong bit.
    pub corrected: u32,
}

impl Cursor {
    /// A walk over `frames`, as if they were in the head.
    pub const fn over(frames: Range<u32>) -> Self {
        Self { next: frames.start, end: frames.end, depth: 0, at: 0, damage: 0, corrected: 0 }
    }

    /// A walk over the newest `sectors` sectors of the log.
    pub const fn newest(sectors: u32) -> Self {
        Self { depth: sectors, ..Self::over(0..0) }
    }

    pub const fn met_damage(&self) -> bool {
        self.damage != 0
    }

    pub const fn note_damage(&mut self, address: u32) {
        if self.damage == 0 {
            self.damage = address;
        }
    }
}

/// Some neighbouring sectors that leave the log when a new one is opened.
#[derive(Clone, Copy)]
pub(crate) struct Leaving {
    /// The depth of the newest. The head has depth 0.
    pub depth: u32,
    pub count: u32,
}

impl Leaving {
    pub const NONE: Self = Self { depth: 0, count: 0 };
    pub const HEAD: Self = Self { depth: 0, count: 1 };

    pub const fn oldest(count: u32, log: Log) -> Self {
        Self { depth: log.sectors.saturating_sub(count), count }
    }

    /// Whether older sectors stay in the log. Removals must then be copied, or the values that
    /// they hide would come back.
    pub const fn needs_removals(self, log: Log) -> bool {
        self.depth + self.count < log.sectors
    }
}

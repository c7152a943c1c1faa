//! Record numbers.

use core::fmt;

/// A record's sequence number. Numbers count up by one, wrap at 2⁶⁴, and are
/// never given to another record once `append` has returned them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Seq(pub u64);

impl Seq {
    /// The number `count` records later.
    #[must_use]
    pub const fn plus(self, count: u64) -> Self {
        Self(self.0.wrapping_add(count))
    }

    /// How many records lie from `earlier` up to this one.
    pub const fn since(self, earlier: Self) -> u64 {
        self.0.wrapping_sub(earlier.0)
    }

    /// Whether this number comes before `other`, across the wrap too.
    pub const fn precedes(self, other: Self) -> bool {
        (other.since(self) as i64) > 0
    }
}

impl fmt::Display for Seq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

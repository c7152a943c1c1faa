//! Keeps one step of `maintain` short.
//!
//! The store has no clock, so it adds up what its work would take on a common SPI part, in
//! microseconds. Long jobs save their progress and stop when the step's allowance is spent.

use crate::error::Failure;

/// The microseconds after which a step begins no more work. What it has begun by then is at
/// most one erase and the copy of one block.
const STEP: u32 = 30_000;

/// How much more work the current call may begin.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pace {
    /// The call runs until it is done.
    Unlimited,
    /// This many microseconds are left.
    Limited(u32),
}

impl Pace {
    pub const ONE_STEP: Self = Self::Limited(STEP);

    fn spend(&mut self, micros: u32) {
        if let Self::Limited(left) = self {
            *left = left.saturating_sub(micros);
        }
    }

    pub fn count_read(&mut self, len: u32) {
        self.spend(2 + len / 6);
    }

    /// Counts a program and its read-back.
    pub fn count_program(&mut self, len: u32) {
        self.spend(30 + 3 * len);
    }

    pub fn count_erase(&mut self, len: u32) {
        self.spend(11 * len);
    }

    pub fn is_spent(self) -> bool {
        self == Self::Limited(0)
    }

    /// Ends the step if its allowance is spent. Call it only where all progress has been saved.
    ///
    /// A pause travels up as a failure, which `maintain` turns into "there is more to do".
    pub fn pause_if_spent<E>(self) -> Result<(), Failure<E>> {
        if self.is_spent() { Err(Failure::Paused) } else { Ok(()) }
    }
}

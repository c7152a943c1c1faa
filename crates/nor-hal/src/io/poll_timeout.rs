//! The pauses between polls of a busy chip.

use super::hal::delay::DelayNs;
use super::{flavor, yield_now};

const SHORTEST_PAUSE_US: u32 = 20;
const LONGEST_PAUSE_US: u32 = 20_000;

/// Paces the polls of a busy chip, and ends them when the chip has taken too long.
///
/// It counts its own pauses and needs no clock, so it may last longer than its
/// limit but never shorter. The poll after the last pause comes after the limit.
pub(super) struct PollTimeout {
    waited_us: u32,
    limit_us: u32,
}

#[flavor]
impl PollTimeout {
    /// Allows twice `max_us`, the longest that the datasheet gives.
    pub fn new(max_us: u32) -> Self {
        Self { waited_us: 0, limit_us: max_us.saturating_mul(2) }
    }

    pub fn waited_us(&self) -> u32 {
        self.waited_us
    }

    /// Pauses and returns true, unless the time is up. Pauses grow with the
    /// wait, which then overshoots by a sixteenth at most and needs few polls.
    pub async fn pause(&mut self, delay: &mut impl DelayNs) -> bool {
        if self.waited_us >= self.limit_us {
            return false;
        }
        let pause_us = (self.waited_us / 16).clamp(SHORTEST_PAUSE_US, LONGEST_PAUSE_US);
        delay.delay_us(pause_us).await;
        // Some async delays spin.
        yield_now().await;
        self.waited_us = self.waited_us.saturating_add(pause_us);
        true
    }
}

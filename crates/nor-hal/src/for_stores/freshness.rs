//! Remembers that a call was interrupted, so that the next one recovers.

/// Whether a store's RAM is known to agree with the device.
///
/// Every call that writes goes through [`guard`](Self::guard) and [`finish`](Self::finish). If an
/// error or a dropped future comes between the two, the store stays stale, and its next call
/// recovers as a mount would. So bus errors and cancellation need no recovery code of their own.
#[derive(Debug)]
pub struct Freshness {
    is_stale: bool,
}

/// A write in progress. Dropping it leaves the store stale.
#[must_use = "the store stays stale unless this goes to `finish`"]
#[derive(Debug)]
pub struct WriteGuard {
    was_stale: bool,
}

impl Freshness {
    /// A store that has yet to read the device.
    pub const STALE: Self = Self { is_stale: true };

    /// Whether the store must recover before it trusts its RAM.
    pub const fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// Records that the store has just rebuilt its RAM from the device.
    pub const fn recovered(&mut self) {
        self.is_stale = false;
    }

    /// Begins a change to the device, or to RAM that the device does not reflect yet.
    pub const fn guard(&mut self) -> WriteGuard {
        WriteGuard { was_stale: core::mem::replace(&mut self.is_stale, true) }
    }

    /// Ends that change, with RAM up to date. Guards nest: the store is as stale as it was before.
    pub const fn finish(&mut self, guard: WriteGuard) {
        self.is_stale = guard.was_stale;
    }
}

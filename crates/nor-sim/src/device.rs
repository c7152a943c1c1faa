//! What the harness needs from any simulated device.

use crate::Injection;

/// A rule of the device that the code under test broke. The call fails, and the
/// first violation is remembered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each `address` is where it happened")]
pub enum Violation {
    /// The access leaves the device.
    #[error("access at {address:#x} leaves the device")]
    OutOfBounds { address: u32 },
    /// The address or length is not a multiple of the unit for that call.
    #[error("access at {address:#x} is not aligned")]
    Unaligned { address: u32 },
    /// The buffer in RAM is not 4-byte aligned.
    #[error("the buffer for {address:#x} is not 4-byte aligned")]
    UnalignedBuffer { address: u32 },
    /// A word was programmed more often than the device allows.
    #[error("the word at {address:#x} was written too often")]
    Rewritten { address: u32 },
    /// A sector was programmed after an erase that did not finish.
    #[error("programmed {address:#x}, whose last erase did not finish")]
    NotErased { address: u32 },
    /// An EEPROM write does not lie within one page.
    #[error("the write at {address:#x} crosses a page")]
    CrossesPage { address: u32 },
}

/// What faults have done to a device's writes. Compare two readings to judge one call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trouble {
    /// The programs and erases that returned `Ok` and did not stick.
    pub ignored_writes: u64,
    /// The programs and erases that a dead sector answered with an error.
    pub rejected_writes: u64,
    /// The programs and erases that had changed something when the power was cut.
    pub tears: u64,
    /// Whether a [`Fault::SupplySag`](crate::Fault::SupplySag) is going on.
    pub sagging: bool,
}

/// A handle to a simulated device. Clones share the device, so the test keeps
/// one while the store owns another.
pub trait Device: Clone {
    /// Everything that survives a power cut.
    type Snapshot;

    /// Saves the device.
    fn snapshot(&self) -> Self::Snapshot;

    /// Goes back to `snapshot`: powered, with nothing armed and no violation.
    fn restore(&self, snapshot: &Self::Snapshot);

    /// Schedules a fault, in place of any that has not struck.
    fn arm(&self, injection: Injection);

    /// Withdraws the armed fault, and tells whether it had struck.
    fn disarm(&self) -> bool;

    /// Turns the device off and on. `seed` decides how weak bits read.
    fn power_cycle(&self, seed: u64);

    /// The first rule that was broken.
    fn violation(&self) -> Option<Violation>;

    /// How many programs and erases have been started.
    fn mutations(&self) -> u64;

    /// Makes the device panic after `calls` more calls, to expose endless loops.
    fn limit_calls(&self, calls: u64);

    /// What faults have done since the last [`restore`](Self::restore).
    /// [`Harness::strict`](crate::Harness::strict) needs it. By default, nothing.
    fn trouble(&self) -> Trouble {
        Trouble::default()
    }

    /// Ends a [`Fault::SupplySag`](crate::Fault::SupplySag), if one is going on.
    fn end_sag(&self) {}
}

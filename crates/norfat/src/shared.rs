//! The parts of a volume's handle that change without its lock.
//!
//! They use only atomic loads and stores, because some targets have no compare-and-swap.

use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicBool, AtomicU32};

use crate::index::Leases;
use crate::metadata::Timestamp;

/// Which leases are in use. A lease is taken only under the volume's lock, but it can be given back
/// at any time.
#[derive(Default)]
pub(crate) struct OpenFiles([AtomicBool; 32]);

impl OpenFiles {
    pub fn in_use(&self) -> Leases {
        let add = |leases: Leases, (number, is_open): (u8, &AtomicBool)| {
            if is_open.load(Acquire) { leases.with(number) } else { leases }
        };
        (0..).zip(&self.0).fold(Leases::default(), add)
    }

    /// Takes the unused lease `number`. `None` if there is no such lease.
    pub fn take(&self, number: u8) -> Option<LeaseGuard<'_>> {
        let is_open = self.0.get(usize::from(number))?;
        is_open.store(true, Release);
        Some(LeaseGuard { is_open, number })
    }
}

/// Gives a lease back when it is dropped. That needs no lock, so it never has to wait.
pub(crate) struct LeaseGuard<'a> {
    is_open: &'a AtomicBool,
    pub number: u8,
}

impl Drop for LeaseGuard<'_> {
    fn drop(&mut self) {
        self.is_open.store(false, Release);
    }
}

/// A timestamp that one thread can set while others read it, on targets without 64-bit atomics.
///
/// There are two values. `set` fills the one that is not current and then switches to it, so
/// `get` never waits for a `set` that it has interrupted.
#[derive(Default)]
pub(crate) struct SharedTime {
    /// How often the time has been set. Its lowest bit selects the current value.
    version: AtomicU32,
    values: [[AtomicU32; 2]; 2],
}

impl SharedTime {
    pub fn set(&self, Timestamp(time): Timestamp) {
        let version = self.version.load(Acquire).wrapping_add(1);
        let [low, high] = &self.values[version as usize % 2];
        low.store(time as u32, Release);
        high.store((time >> 32) as u32, Release);
        self.version.store(version, Release);
    }

    pub fn get(&self) -> Timestamp {
        loop {
            let version = self.version.load(Acquire);
            let [low, high] = &self.values[version as usize % 2];
            let time = u64::from(low.load(Acquire)) | u64::from(high.load(Acquire)) << 32;
            if self.version.load(Acquire) == version {
                return Timestamp(time);
            }
        }
    }
}

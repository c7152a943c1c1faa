//! Work counters and the device-time model.

use std::ops::Sub;
use std::time::Duration;

/// One byte on a single SPI line at 50 MHz.
const BYTE_NS: u64 = 160;
const PROGRAM_PAGE: u64 = 256;
const ERASE_NS_PER_4_KIB: u64 = 45_000_000;

/// The work that a device has done. Subtract two readings to cost an operation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Read calls.
    pub reads: u64,
    /// Bytes read.
    pub bytes_read: u64,
    /// Program calls.
    pub programs: u64,
    /// Bytes programmed.
    pub bytes_programmed: u64,
    /// Sectors erased.
    pub erases: u64,
    /// Time by a model of a W25Q-class part, not by a measurement of one.
    ///
    /// For `n` bytes, in µs: a read takes (4 + n) × 0.16; a program takes
    /// (5 + n) × 0.16 + min(400, 30 + 2.5 × (n − 1)) for each 256-byte page that
    /// it touches; an erase takes 45,000 for each 4 KiB.
    pub time: Duration,
}

impl Counters {
    pub(super) fn count_read(&mut self, len: usize) {
        self.reads += 1;
        self.bytes_read += len as u64;
        self.time += Duration::from_nanos((4 + len as u64) * BYTE_NS);
    }

    pub(super) fn count_program(&mut self, address: u32, len: usize) {
        self.programs += 1;
        self.bytes_programmed += len as u64;
        let (mut at, end) = (u64::from(address), u64::from(address) + len as u64);
        while at < end {
            let n = (PROGRAM_PAGE - at % PROGRAM_PAGE).min(end - at);
            let busy = (30_000 + 2_500 * (n - 1)).min(400_000);
            self.time += Duration::from_nanos((5 + n) * BYTE_NS + busy);
            at += n;
        }
    }

    pub(super) fn count_erase(&mut self, len: usize) {
        self.erases += 1;
        self.time += Duration::from_nanos(ERASE_NS_PER_4_KIB * len as u64 / 4096);
    }
}

impl Sub for Counters {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            reads: self.reads.saturating_sub(earlier.reads),
            bytes_read: self.bytes_read.saturating_sub(earlier.bytes_read),
            programs: self.programs.saturating_sub(earlier.programs),
            bytes_programmed: self.bytes_programmed.saturating_sub(earlier.bytes_programmed),
            erases: self.erases.saturating_sub(earlier.erases),
            time: self.time.saturating_sub(earlier.time),
        }
    }
}

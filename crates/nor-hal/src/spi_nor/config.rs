//! The driver's options.

use super::Part;

/// How to drive a chip. The defaults start every listed part and every part with SFDP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
pub struct Config {
    pub(crate) part: Option<Part>,
    pub(crate) fast_read: bool,
    pub(crate) unprotect: bool,
    pub(crate) failure_flags: bool,
    pub(crate) start_timeout_ms: u32,
    pub(crate) max_transfer: usize,
}

impl Config {
    /// Identifies the chip, lifts its protection, and reads with opcode `03`.
    pub const fn new() -> Self {
        Self {
            part: None,
            fast_read: false,
            unprotect: true,
            failure_flags: true,
            start_timeout_ms: 500_000,
            max_transfer: 4096,
        }
    }

    /// Takes the chip to be `part`, whatever its id and SFDP say.
    pub const fn with_part(mut self, part: Part) -> Self {
        self.part = Some(part);
        self
    }

    /// Reads with opcode `0B`, which allows a faster clock and costs one byte a read.
    pub const fn with_fast_read(mut self, fast_read: bool) -> Self {
        self.fast_read = fast_read;
        self
    }

    /// Whether to lift write protection. Turn it off to keep a boot loader's
    /// sectors protected, or to read a chip whose protection is locked.
    pub const fn with_unprotect(mut self, unprotect: bool) -> Self {
        self.unprotect = unprotect;
        self
    }

    /// Whether a chip's own verdict that its cells failed is an error.
    ///
    /// The default, on, is right under a store. The flags can catch cells that read back correctly
    /// but did not reach their margin. With this off, only reading back shows a failure.
    pub const fn with_failure_flags(mut self, report: bool) -> Self {
        self.failure_flags = report;
        self
    }

    /// How long start-up waits for a busy chip. The default, 500 s, outlasts any
    /// chip erase that this driver starts. An absent chip is not waited for.
    pub const fn with_start_timeout_ms(mut self, timeout_ms: u32) -> Self {
        self.start_timeout_ms = timeout_ms;
        self
    }

    /// The most bytes that the bus takes in one transaction, counting the command and its
    /// address. The driver splits longer reads and programs.
    ///
    /// The default, 4,096, suits Linux's `spidev`. An nRF52832's DMA takes 255. Start-up refuses
    /// fewer than 32 with [`Error::Unsupported`](super::Error::Unsupported).
    pub const fn with_max_transfer(mut self, bytes: usize) -> Self {
        self.max_transfer = bytes;
        self
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

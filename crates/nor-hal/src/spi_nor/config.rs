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
    /// With this off, a store finds the failure by reading back, as on a chip without such flags.
    /// With it on, a few writes may return the error before the store goes round the sector.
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
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

//! What a comparison with the device looks for.

use super::{ERASED, bytes};

/// What some bytes of a device should read as.
#[derive(Clone, Copy, Debug)]
pub enum Expected<'a> {
    /// These bytes, and blank after their end.
    Bytes(&'a [u8]),
    /// Zeros wherever these bytes have them, as after programming them over other data.
    ZerosOf(&'a [u8]),
}

impl Expected<'_> {
    /// Nothing but erased bytes.
    pub const BLANK: Self = Self::Bytes(&[]);

    /// Whether `found`, which lies `offset` bytes into the comparison, is as expected.
    pub(crate) fn admits(self, offset: usize, found: &[u8]) -> bool {
        let (wanted, ones_matter) = match self {
            Self::Bytes(wanted) => (wanted, 0xFF),
            Self::ZerosOf(wanted) => (wanted, 0),
        };
        let mut wanted = bytes::after(wanted, offset).iter();
        found.iter().all(|found| {
            let wanted = wanted.next().copied().unwrap_or(ERASED);
            (found ^ wanted) & (ones_matter | !wanted) == 0
        })
    }
}

/// Which reads a comparison confirms, besides those that differ from what it expects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recheck {
    /// Also every read that matches. Use this to decide anything.
    Everything,
    /// Also those that match and are all ones or all zeros, as a read from a stuck data line is.
    /// Against blank, that is every read that matches.
    Uniform,
    /// No others. This is for reading back a write or an erase. A match is then wrong only if
    /// the write failed and a bad read hid that.
    Nothing,
}

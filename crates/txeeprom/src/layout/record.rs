//! The commit record.
//!
//! ```text
//! | lap | count | digest:4 | seal:2 |
//! ```

use nor_hal::Crc32c;

use super::code::{self, Verdict};

pub(crate) const RECORD_LEN: usize = 8;

/// The bit of an image's last word that every staging inverts. The rest is the page number.
pub(crate) const TOGGLE: u16 = 0x8000;

/// Consecutive buffers.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    pub first: u32,
    pub count: u32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Record {
    /// The buffers of the transaction. The record lies in the first.
    pub span: Span,
    /// Alternates with each pass over the buffers.
    pub lap: bool,
    pub digest: u32,
}

impl Record {
    /// The record that follows this one, before it has pages or a digest.
    pub fn next(&self, buffers: u8) -> Self {
        let wraps = self.span.first + 1 == buffers.into();
        let first = if wraps { 0 } else { self.span.first + 1 };
        Self { span: Span { first, count: 0 }, lap: self.lap != wraps, digest: 0 }
    }

    /// What the digest covers. That always includes the buffer where the next
    /// transaction starts, so the start of that one voids this record.
    pub fn covered(&self) -> Span {
        Span { count: self.span.count.max(2), ..self.span }
    }

    /// The digest before any buffer.
    pub fn seed(&self) -> Crc32c {
        let fields = [self.lap.into(), self.span.count as u8, self.span.first as u8];
        Crc32c::default().update_bitwise(&fields)
    }

    pub fn encode(&self, address: u32) -> [u8; RECORD_LEN] {
        let [a, b, c, d] = self.digest.to_le_bytes();
        let mut bytes = [self.lap.into(), self.span.count as u8, a, b, c, d, 0, 0];
        code::seal(&mut bytes, address);
        bytes
    }

    /// The record in buffer `first`, which may be one bit away from `bytes`, and whether it is exact.
    pub fn decode(mut bytes: [u8; RECORD_LEN], address: u32, first: u32) -> Option<(Self, bool)> {
        let verdict = code::unseal(&mut bytes, address);
        let [lap, count, a, b, c, d, ..] = bytes;
        let span = Span { first, count: count.into() };
        let record = Self { span, lap: lap == 1, digest: u32::from_le_bytes([a, b, c, d]) };
        (verdict != Verdict::Ruined && lap <= 1).then_some((record, verdict == Verdict::Exact))
    }
}

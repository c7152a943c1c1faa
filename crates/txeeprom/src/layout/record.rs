//! The commit record.
//!
//! ```text
//! | lap | count | digest:4 | address CRC:2 |
//! ```

use nor_hal::for_stores::Crc32c;

use super::correction::{self, Verdict};

pub(crate) const RECORD_LEN: usize = 8;

/// The last two bytes of a staged check page: the number of the data page, and a toggle bit.
#[derive(Clone, Copy)]
pub(crate) struct Trailer(pub u16);

impl Trailer {
    const TOGGLE: u16 = 0x8000;

    /// The data page that the buffer is meant for.
    pub fn page(self) -> u32 {
        (self.0 & !Self::TOGGLE).into()
    }

    /// The trailer that replaces this one when `page` is staged. Its toggle is inverted, so that
    /// staging invalidates the previous record even if no other byte changes.
    pub fn replacement(self, page: u32) -> Self {
        Self(!self.0 & Self::TOGGLE | page as u16)
    }
}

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
    /// Changes each time that the records wrap from the last buffer to the first.
    pub lap: bool,
    /// The CRC-32C of the other fields and of the [`covered`](Self::covered) buffers.
    pub digest: u32,
}

impl Record {
    /// The record that follows this one, before it has pages or a digest.
    pub fn next(&self, buffers: u8) -> Self {
        let wraps = self.span.first + 1 == buffers.into();
        let first = if wraps { 0 } else { self.span.first + 1 };
        Self { span: Span { first, count: 0 }, lap: self.lap != wraps, digest: 0 }
    }

    /// The buffers that the digest covers. They always include the one where the next transaction
    /// starts, so the first write of that transaction invalidates this record.
    pub fn covered(&self) -> Span {
        Span { count: self.span.count.max(2), ..self.span }
    }

    /// The start of the digest, which covers the record's own fields.
    pub fn digest_of_fields(&self) -> Crc32c {
        let fields = [self.lap.into(), self.span.count as u8, self.span.first as u8];
        Crc32c::of(&fields)
    }

    pub fn encode(&self, address: u32) -> [u8; RECORD_LEN] {
        let [a, b, c, d] = self.digest.to_le_bytes();
        let mut bytes = [self.lap.into(), self.span.count as u8, a, b, c, d, 0, 0];
        correction::set_address_crc(&mut bytes, address);
        bytes
    }

    /// Decodes the record of buffer `first`, correcting one flipped bit. Also returns whether it
    /// was exact, which means that it needed no correction.
    pub fn decode(mut bytes: [u8; RECORD_LEN], address: u32, first: u32) -> Option<(Self, bool)> {
        let verdict = correction::verify_address_crc(&mut bytes, address);
        let [lap, count, a, b, c, d, ..] = bytes;
        let span = Span { first, count: count.into() };
        let record = Self { span, lap: lap == 1, digest: u32::from_le_bytes([a, b, c, d]) };
        (verdict != Verdict::Uncorrectable && lap <= 1)
            .then_some((record, verdict == Verdict::Exact))
    }
}

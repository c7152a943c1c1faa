//! Packs and unpacks bits, least significant first, as deflate does.

pub(super) struct BitWriter<'a> {
    output: &'a mut [u8],
    /// The whole bytes written so far, including any that did not fit `output`.
    len: usize,
    pending: u32,
    pending_bits: u32,
}

impl<'a> BitWriter<'a> {
    pub fn new(output: &'a mut [u8]) -> Self {
        Self { output, len: 0, pending: 0, pending_bits: 0 }
    }

    /// Writes the low `count` bits of `value`: at most 24. Its other bits must be zero.
    pub fn put(&mut self, value: u32, count: u32) {
        self.pending |= value << self.pending_bits;
        self.pending_bits += count;
        while self.pending_bits >= 8 {
            if let Some(byte) = self.output.get_mut(self.len) {
                *byte = self.pending as u8;
            }
            self.len += 1;
            self.pending >>= 8;
            self.pending_bits -= 8;
        }
    }

    /// Pads the last byte with bits of `fill`, and returns the length in bytes. If that is
    /// more than the output holds, the output is incomplete.
    pub fn finish(mut self, fill: u8) -> usize {
        let missing = self.pending_bits.wrapping_neg() % 8;
        self.put(u32::from(fill) & ((1 << missing) - 1), missing);
        self.len
    }
}

/// The next bits of a stream. It is `Copy`, so that a read can be tried and abandoned.
#[derive(Clone, Copy)]
pub(super) struct BitReader {
    pending: u32,
    pending_bits: u32,
}

impl BitReader {
    pub const EMPTY: Self = Self { pending: 0, pending_bits: 0 };

    /// Takes bytes from the front of `input`, until it has 25 bits or `input` is empty.
    #[inline(always)]
    pub fn refill(&mut self, input: &mut &[u8]) {
        while self.pending_bits <= 24
            && let [byte, rest @ ..] = *input
        {
            self.pending |= u32::from(*byte) << self.pending_bits;
            self.pending_bits += 8;
            *input = rest;
        }
    }

    /// All the bits that it has, with zeros above them.
    pub fn peek(&self) -> u32 {
        self.pending
    }

    /// Removes the next `count` bits, at most 16, if it has that many.
    pub fn take(&mut self, count: u32) -> Option<usize> {
        self.pending_bits = self.pending_bits.checked_sub(count)?;
        let value = self.pending & ((1 << count) - 1);
        self.pending >>= count;
        Some(value as usize)
    }

    pub fn skip_to_byte_boundary(&mut self) {
        self.take(self.pending_bits % 8);
    }
}

/// Prepares a Huffman code of `len` bits for writing. Unlike all other fields, a code is
/// sent most significant bit first.
pub(super) fn reversed(code: u32, len: u32) -> u32 {
    code.reverse_bits() >> (32 - len)
}

//! Packs bits, least significant first, as deflate does.

pub(super) struct BitWriter<'a> {
    output: &'a mut [u8],
    /// Whole bytes so far. It counts on past the end of `output`.
    len: usize,
    pending: u32,
    pending_bits: u32,
}

impl<'a> BitWriter<'a> {
    pub fn new(output: &'a mut [u8]) -> Self {
        Self { output, len: 0, pending: 0, pending_bits: 0 }
    }

    /// `value` has no bits above the low `count`, which is at most 24.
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

    /// Pads with bits of `fill`. The length returned exceeds the output's if it overflowed.
    pub fn finish(mut self, fill: u8) -> usize {
        let missing = self.pending_bits.wrapping_neg() % 8;
        self.put(u32::from(fill) & ((1 << missing) - 1), missing);
        self.len
    }
}

/// A Huffman code, which deflate sends most significant bit first.
pub(super) fn reversed(code: u32, len: u32) -> u32 {
    code.reverse_bits() >> (32 - len)
}

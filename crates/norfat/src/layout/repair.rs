//! Corrects one flipped bit with the help of a checksum.
//!
//! A power cut can leave a committed record or header whole in only one copy. This keeps one
//! flipped bit in that copy from costing the volume. Any two messages of this size with valid
//! CRC-32Cs differ in at least six bits, so up to four flipped bits are never corrected wrongly.

/// Flips each bit of the first `len` bytes in turn, and keeps the flip that makes `bytes` valid.
/// Returns whether there was one.
pub(crate) fn correct_one_bit(
    bytes: &mut [u8],
    len: usize,
    is_valid: &dyn Fn(&[u8]) -> bool,
) -> bool {
    for bit in 0..8 * len.min(bytes.len()) {
        flip(bytes, bit);
        if is_valid(bytes) {
            return true;
        }
        flip(bytes, bit);
    }
    false
}

fn flip(bytes: &mut [u8], bit: usize) {
    if let Some(byte) = bytes.get_mut(bit / 8) {
        *byte ^= 1 << (bit % 8);
    }
}

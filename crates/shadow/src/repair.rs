//! Finds one flipped bit from a CRC that does not match. There is no I/O here.

/// CRC-32C's polynomial, with its bits reversed.
const POLYNOMIAL: u32 = 0x82F6_3B78;

/// The longest payload that is corrected. Heavy damage is mistaken for one flipped bit with a
/// chance of one in 2^32 for each bit of the payload, which at this length is one in 131,072.
const MAX_PAYLOAD: u32 = 4096;

/// A bit of a payload that reads inverted, counted from the lowest bit of the first byte.
#[derive(Clone, Copy)]
pub(crate) struct FlippedBit(u32);

impl FlippedBit {
    /// The payload reads as it was written.
    pub const NONE: Self = Self(u32::MAX);

    /// The one flipped bit that explains `syndrome`, which is the stored CRC xor the computed one.
    /// The CRC covers `len` bytes of payload and then 4 bytes of length.
    pub fn locate(syndrome: u32, len: u32) -> Option<Self> {
        if len > MAX_PAYLOAD {
            return None;
        }
        // A CRC is linear: a flipped bit changes it by a value that depends only on how many
        // bits follow.
        let mut change = 1;
        for bit in (0..8 * (len + 4)).rev() {
            change = change >> 1 ^ if change & 1 == 0 { 0 } else { POLYNOMIAL };
            if change == syndrome {
                return (bit < 8 * len).then_some(Self(bit));
            }
        }
        None
    }

    /// Corrects `piece`, which starts `position` bytes into the payload.
    pub fn correct(self, piece: &mut [u8], position: u32) {
        let offset = (self.0 / 8).wrapping_sub(position);
        if let Some(byte) = piece.get_mut(offset as usize).filter(|_| self.0 != Self::NONE.0) {
            *byte ^= 1 << (self.0 % 8);
        }
    }
}

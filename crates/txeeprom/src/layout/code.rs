//! CRCs as codes that correct one bit.
//!
//! A CRC is linear, so the difference between the stored and the computed value
//! depends only on which bits flipped. For one bit it is the register after that
//! bit alone has been shifted to the end of the message.

use nor_hal::Crc16;

const CCITT: u16 = 0x1021;
const CASTAGNOLI_REFLECTED: u32 = 0x82F6_3B78;

/// The entry of a page whose CRC was lost.
pub(crate) const UNVERIFIED: u16 = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Exact,
    Corrected,
    Ruined,
}

pub(crate) fn word(bytes: &[u8], at: usize) -> u16 {
    bytes.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |word| u16::from_le_bytes(*word))
}

pub(crate) fn set_word(bytes: &mut [u8], at: usize, value: u16) {
    if let Some(word) = bytes.get_mut(at..).and_then(<[u8]>::first_chunk_mut) {
        *word = value.to_le_bytes();
    }
}

/// Inverts the one bit of `bytes` that explains `syndrome`, if there is one.
fn correct(bytes: &mut [u8], syndrome: u16) -> Verdict {
    if syndrome == 0 {
        return Verdict::Exact;
    }
    let mut register = CCITT;
    for byte in bytes.iter_mut().rev() {
        for bit in 0..8 {
            if register == syndrome {
                *byte ^= 1 << bit;
                return Verdict::Corrected;
            }
            register = (register << 1) ^ ((register >> 15) * CCITT);
        }
    }
    Verdict::Ruined
}

/// What the check array holds for `data`. A CRC of 0 is stored as 1.
pub(crate) fn entry(data: &[u8]) -> u16 {
    Crc16::of(data).value().max(1)
}

/// Checks `data` against its entry, and corrects one flipped bit.
pub(crate) fn verify(data: &mut [u8], entry: u16) -> Verdict {
    let crc = Crc16::of(data).value();
    // An entry of 1 stands for two CRCs. One flip has a syndrome of odd weight,
    // so at most one of them can explain it.
    match correct(data, crc ^ entry) {
        Verdict::Ruined if entry == 1 => correct(data, crc),
        verdict => verdict,
    }
}

fn seal_of(body: &[u8], address: u32) -> u16 {
    Crc16::of(&address.to_le_bytes()).update(body).value()
}

/// Ends `bytes` with a CRC of their address and the rest of them.
pub(crate) fn seal(bytes: &mut [u8], address: u32) {
    if let Some((body, seal)) = bytes.split_last_chunk_mut() {
        *seal = seal_of(body, address).to_le_bytes();
    }
}

/// Checks a seal, and corrects one flipped bit before it.
pub(crate) fn unseal(bytes: &mut [u8], address: u32) -> Verdict {
    let Some((body, seal)) = bytes.split_last_chunk_mut() else { return Verdict::Ruined };
    let syndrome = seal_of(body, address) ^ u16::from_le_bytes(*seal);
    if syndrome.is_power_of_two() { Verdict::Corrected } else { correct(body, syndrome) }
}

/// The one bit of the last `len` bytes that explains a CRC-32C's `syndrome`, as an offset and a mask.
pub(crate) fn locate(syndrome: u32, len: u32) -> Option<(u32, u8)> {
    let mut register = CASTAGNOLI_REFLECTED;
    for bit in (0..8 * len).rev() {
        if register == syndrome {
            return Some((bit / 8, 1 << (bit % 8)));
        }
        register = (register >> 1) ^ ((register & 1) * CASTAGNOLI_REFLECTED);
    }
    None
}

//! Uses CRCs to find and correct one flipped bit.
//!
//! The *syndrome* is the stored CRC XOR the computed one. A CRC is linear, so the syndrome depends
//! only on which bits flipped. For one flipped bit, it equals the CRC register after that bit
//! alone has been shifted to the end of the message. Trying each position therefore finds the bit.

use nor_hal::for_stores::Crc16;

use crate::Correction;

const CCITT: u16 = 0x1021;
const CASTAGNOLI_REFLECTED: u32 = 0x82F6_3B78;

/// The check page entry of a data page whose CRC was lost.
pub(crate) const UNVERIFIED: u16 = 0;

/// How some bytes compare with their CRC.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Exact,
    Corrected,
    Uncorrectable,
}

pub(crate) fn u16_at(bytes: &[u8], at: usize) -> u16 {
    bytes.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |pair| u16::from_le_bytes(*pair))
}

pub(crate) fn set_u16(bytes: &mut [u8], at: usize, value: u16) {
    if let Some(pair) = bytes.get_mut(at..).and_then(<[u8]>::first_chunk_mut) {
        *pair = value.to_le_bytes();
    }
}

/// The bytes of `data` in which a bit may be corrected: all or none.
pub(crate) fn correctable(data: &mut [u8], correction: Correction) -> &mut [u8] {
    if correction == Correction::Off { &mut [] } else { data }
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
    Verdict::Uncorrectable
}

/// What the check array holds for `data`. A CRC of 0 is stored as 1.
pub(crate) fn entry(data: &[u8]) -> u16 {
    Crc16::of(data).value().max(1)
}

/// Checks `data` against its entry, and corrects one flipped bit if `correction` allows that.
pub(crate) fn verify(data: &mut [u8], entry: u16, correction: Correction) -> Verdict {
    let crc = Crc16::of(data).value();
    let data = correctable(data, correction);
    // An entry of 1 stands for two CRCs. One flip has a syndrome of odd weight,
    // so at most one of them can explain it.
    match correct(data, crc ^ entry) {
        Verdict::Uncorrectable if entry == 1 => correct(data, crc),
        verdict => verdict,
    }
}

fn address_crc(body: &[u8], address: u32) -> u16 {
    Crc16::of(&address.to_le_bytes()).update(body).value()
}

/// Sets the last two of `bytes` to their *address CRC*, which covers `address` and the other bytes.
/// Including the address makes a page that was written to the wrong place fail its check.
pub(crate) fn set_address_crc(bytes: &mut [u8], address: u32) {
    if let Some((body, stored)) = bytes.split_last_chunk_mut() {
        *stored = address_crc(body, address).to_le_bytes();
    }
}

/// Checks the address CRC at the end of `bytes`, and corrects one flipped bit in the bytes before it.
pub(crate) fn verify_address_crc(bytes: &mut [u8], address: u32) -> Verdict {
    let Some((body, stored)) = bytes.split_last_chunk_mut() else { return Verdict::Uncorrectable };
    let syndrome = address_crc(body, address) ^ u16::from_le_bytes(*stored);
    if syndrome.is_power_of_two() { Verdict::Corrected } else { correct(body, syndrome) }
}

/// The syndrome of each flipped bit in a message of `len` bytes and in its CRC-32C, which follows
/// it. They are listed from the CRC's last bit back to the message's first. No other syndrome is
/// ever corrected.
pub(crate) fn single_flips(len: usize) -> impl Iterator<Item = u32> {
    let mut register = 1 << 31;
    (0..8 * len + 32).map(move |_| {
        let next = (register >> 1) ^ ((register & 1) * CASTAGNOLI_REFLECTED);
        core::mem::replace(&mut register, next)
    })
}

/// Inverts the one bit of `bytes` that explains the `syndrome` of a CRC-32C that ends with them.
/// A flipped bit in the stored CRC counts as corrected too.
pub(crate) fn correct_crc32(bytes: &mut [u8], syndrome: u32) -> Verdict {
    if syndrome == 0 {
        return Verdict::Exact;
    }
    let Some(back) = single_flips(bytes.len()).position(|flip| flip == syndrome) else {
        return Verdict::Uncorrectable;
    };
    let bit = 8 * bytes.len() + 31 - back;
    if let Some(byte) = bytes.get_mut(bit / 8) {
        *byte ^= 1 << (bit % 8);
    }
    Verdict::Corrected
}

/// Finds the bit in the last `len` bytes of a message whose flip gives a CRC-32C this `syndrome`.
/// Returns its byte's offset and its mask.
pub(crate) fn locate(syndrome: u32, len: u32) -> Option<(u32, u8)> {
    let back = single_flips(len as usize).position(|flip| flip == syndrome)?.checked_sub(32)?;
    let bit = 8 * len - 1 - back as u32;
    Some((bit / 8, 1 << (bit % 8)))
}

//! Checksums.

#[cfg(feature = "fast-crc")]
type ShortTable = crc::Table<1>;
#[cfg(not(feature = "fast-crc"))]
type ShortTable = crc::NoTable;

static CCITT: crc::Crc<u16, ShortTable> = crc::Crc::<u16, ShortTable>::new(&crc::CRC_16_IBM_3740);

/// Continues a CRC-32C with the `crc` crate's largest tables.
#[cfg(any(feature = "fast-crc", test))]
fn castagnoli_by_words(crc: u32, bytes: &[u8]) -> u32 {
    static TABLES: crc::Crc<u32, crc::Table<16>> =
        crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_32_ISCSI);
    // `crc` takes the register unreflected and before the final inversion.
    let mut digest = TABLES.digest_with_initial((!crc).reverse_bits());
    digest.update(bytes);
    digest.finalize()
}

/// Continues a CRC-32C four bits at a time. The `crc` crate offers a table of 1 KiB, which is a
/// lot for a small chip, or none, which is four times as slow as this.
#[cfg(any(not(feature = "fast-crc"), test))]
#[inline(never)]
fn castagnoli_by_nibbles(crc: u32, bytes: &[u8]) -> u32 {
    const REFLECTED_POLYNOMIAL: u32 = 0x82F6_3B78;
    static TABLE: [u32; 16] = {
        let (mut table, mut nibble) = ([0; 16], 0);
        while nibble < 16 {
            let (mut register, mut bit) = (nibble as u32, 0);
            while bit < 4 {
                register = register >> 1 ^ if register & 1 == 0 { 0 } else { REFLECTED_POLYNOMIAL };
                bit += 1;
            }
            table[nibble] = register;
            nibble += 1;
        }
        table
    };
    let mut register = !crc;
    for &byte in bytes {
        register ^= u32::from(byte);
        register = register >> 4 ^ TABLE[register as usize % 16];
        register = register >> 4 ^ TABLE[register as usize % 16];
    }
    !register
}

#[cfg(not(feature = "fast-crc"))]
use castagnoli_by_nibbles as castagnoli;
#[cfg(feature = "fast-crc")]
use castagnoli_by_words as castagnoli;

/// A running CRC-32C (Castagnoli). Its value is its whole state, so a stored
/// checksum can be continued over more bytes.
///
/// ```
/// use nor_hal::for_stores::Crc32c;
/// let first = Crc32c::of(b"1234").value();
/// assert_eq!(Crc32c::resume(first).update(b"56789").value(), 0xE306_9283);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Crc32c(u32);

impl Crc32c {
    /// The checksum of `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        Self::default().update(bytes)
    }

    /// Continues from an earlier [`value`](Self::value).
    pub const fn resume(value: u32) -> Self {
        Self(value)
    }

    /// The checksum of everything so far, followed by `bytes`.
    #[must_use]
    pub fn update(self, bytes: &[u8]) -> Self {
        Self(castagnoli(self.0, bytes))
    }

    /// The same as [`update`](Self::update).
    #[doc(hidden)]
    #[must_use]
    pub fn update_bitwise(self, bytes: &[u8]) -> Self {
        self.update(bytes)
    }

    /// The checksum as a number.
    pub const fn value(self) -> u32 {
        self.0
    }

    /// The checksum as the formats store it.
    pub const fn to_le_bytes(self) -> [u8; 4] {
        self.0.to_le_bytes()
    }
}

/// A running CRC-16/CCITT-FALSE. It passes one random tear in 65,536, so it
/// must never be the only judge of a torn write.
///
/// ```
/// use nor_hal::for_stores::Crc16;
/// assert_eq!(Crc16::of(b"1234").update(b"56789").value(), 0x29B1);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crc16(u16);

impl Crc16 {
    /// The checksum of `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        Self(0xFFFF).update(bytes)
    }

    /// The checksum of everything so far, followed by `bytes`.
    #[must_use]
    pub fn update(self, bytes: &[u8]) -> Self {
        let mut digest = CCITT.digest_with_initial(self.0);
        digest.update(bytes);
        Self(digest.finalize())
    }

    /// The checksum as a number.
    pub const fn value(self) -> u16 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_small_table_agrees_with_the_large_ones() {
        let bytes: [u8; 300] = core::array::from_fn(|index| (index * 167) as u8);
        for len in 0..bytes.len() {
            let (crc, bytes) = ((len as u32).wrapping_mul(0x9E37_79B9), &bytes[..len]);
            assert_eq!(castagnoli_by_nibbles(crc, bytes), castagnoli_by_words(crc, bytes));
        }
    }
}

//! Checksums.

#[cfg(feature = "fast-crc")]
type Table = crc::Table<16>;
#[cfg(not(feature = "fast-crc"))]
type Table = crc::Table<1>;

static CASTAGNOLI: crc::Crc<u32, Table> = crc::Crc::<u32, Table>::new(&crc::CRC_32_ISCSI);

/// A running CRC-32C (Castagnoli). Its value is its whole state, so a stored
/// checksum can be continued over more bytes.
///
/// ```
/// use nor_hal::Crc32c;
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
        // `crc` takes the register unreflected and before the final inversion.
        let mut digest = CASTAGNOLI.digest_with_initial((!self.0).reverse_bits());
        digest.update(bytes);
        Self(digest.finalize())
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

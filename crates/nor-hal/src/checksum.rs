//! Checksums.

#[cfg(feature = "fast-crc")]
type Table = crc::Table<16>;
#[cfg(not(feature = "fast-crc"))]
type Table = crc::Table<1>;
#[cfg(feature = "fast-crc")]
type ShortTable = crc::Table<1>;
#[cfg(not(feature = "fast-crc"))]
type ShortTable = crc::NoTable;

static CASTAGNOLI: crc::Crc<u32, Table> = crc::Crc::<u32, Table>::new(&crc::CRC_32_ISCSI);
static CASTAGNOLI_BITWISE: crc::Crc<u32, crc::NoTable> =
    crc::Crc::<u32, crc::NoTable>::new(&crc::CRC_32_ISCSI);
static CCITT: crc::Crc<u16, ShortTable> = crc::Crc::<u16, ShortTable>::new(&crc::CRC_16_IBM_3740);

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

    /// As [`update`](Self::update), several times slower and without the 1 KiB table.
    #[must_use]
    pub fn update_bitwise(self, bytes: &[u8]) -> Self {
        if cfg!(feature = "fast-crc") {
            return self.update(bytes);
        }
        let mut digest = CASTAGNOLI_BITWISE.digest_with_initial((!self.0).reverse_bits());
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

/// A running CRC-16/CCITT-FALSE. It passes one random tear in 65,536, so it
/// must never be the only judge of a torn write.
///
/// ```
/// use nor_hal::Crc16;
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

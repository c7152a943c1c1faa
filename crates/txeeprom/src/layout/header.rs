//! The header, kept at both ends of the store.
//!
//! ```text
//! | "TXEE" | version | flags | role | log2 page | pages:2 | buffers | limit | CRC-32C:4 |
//! ```

use nor_hal::{Crc32c, EepromGeometry};

use super::{Shape, code};
use crate::Error;

pub(crate) const HEADER_LEN: usize = 16;

/// How many bytes [`probe`] needs.
pub const PROBE_LEN: usize = HEADER_LEN;

const MAGIC: [u8; 4] = *b"TXEE";
const VERSION: u8 = 1;

/// No flag is set in this version. Bit 0 is reserved for remapping hot main pages.
const FLAGS: u8 = 0;

#[derive(Clone, Copy)]
pub(crate) enum Role {
    First,
    Last,
    /// Either copy, until `format` has finished.
    Formatting,
}

/// A header whose magic and CRC are right.
pub(crate) struct Header([u8; HEADER_LEN]);

impl Header {
    pub fn encode(shape: &Shape, role: Role) -> [u8; HEADER_LEN] {
        let [low, high, ..] = shape.pages_in(shape.size).to_le_bytes();
        let shift = shape.page_size.trailing_zeros() as u8;
        let mut bytes = [0; HEADER_LEN];
        bytes[..4].copy_from_slice(&MAGIC);
        bytes[4..8].copy_from_slice(&[VERSION, FLAGS, role as u8, shift]);
        bytes[8..12].copy_from_slice(&[low, high, shape.buffers, shape.transaction_pages]);
        let crc = Crc32c::default().update_bitwise(&bytes[..12]);
        bytes[12..].copy_from_slice(&crc.to_le_bytes());
        bytes
    }

    /// The difference between the stored and the computed CRC.
    fn syndrome(bytes: &[u8; HEADER_LEN]) -> u32 {
        let [.., a, b, c, d] = *bytes;
        Crc32c::default().update_bitwise(&bytes[..12]).value() ^ u32::from_le_bytes([a, b, c, d])
    }

    pub fn decode(bytes: &[u8; HEADER_LEN]) -> Option<Self> {
        (bytes[..4] == MAGIC && Self::syndrome(bytes) == 0).then_some(Self(*bytes))
    }

    /// The header that is at most one bit away from `bytes`, and whether it is exact.
    pub fn correct(mut bytes: [u8; HEADER_LEN]) -> Option<(Self, bool)> {
        let syndrome = Self::syndrome(&bytes);
        // A syndrome of one bit is a flip in the CRC itself, which nothing reads again.
        if syndrome & syndrome.wrapping_sub(1) != 0 {
            let (offset, mask) = code::locate(syndrome, 12)?;
            *bytes.get_mut(offset as usize)? ^= mask;
        }
        (bytes[..4] == MAGIC).then_some((Self(bytes), syndrome == 0))
    }

    pub fn is(&self, role: Role) -> bool {
        self.0[6] == role as u8
    }

    fn geometry(&self) -> EepromGeometry {
        let page_size = 1 << (self.0[7] & 15);
        let total = u32::from(u16::from_le_bytes([self.0[8], self.0[9]]));
        EepromGeometry { page_size, capacity: total * page_size }
    }

    /// Completes `bare`, the shape of the range where this header was found.
    pub fn shape<E>(&self, bare: Shape) -> Result<Shape, Error<E>> {
        if self.0[4] != VERSION {
            Err(Error::UnsupportedVersion(self.0[4]))
        } else if self.0[5] != FLAGS {
            Err(Error::UnsupportedFlags(self.0[5]))
        } else if self.is(Role::Formatting) {
            Err(Error::NotFormatted)
        } else if (EepromGeometry { page_size: bare.page_size, capacity: bare.size })
            != self.geometry()
        {
            Err(Error::WrongGeometry)
        } else {
            bare.divide(self.0[10], self.0[11]).map_err(|_| Error::Corrupt)
        }
    }
}

/// What [`probe`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Probe {
    /// A header that this release can read.
    #[non_exhaustive]
    Header {
        /// The format version.
        version: u8,
        /// The device that it was formatted on, with the store's size as its capacity.
        geometry: EepromGeometry,
        /// Where this header lies, from the start of the store.
        offset: u32,
    },
    /// A header in a format version that this release does not know.
    UnsupportedVersion(u8),
}

/// Recognises a header in a dump, so that a host can mount the store without
/// being told its geometry. `bytes` starts where a device page might.
pub fn probe(bytes: &[u8]) -> Option<Probe> {
    let header = Header::decode(bytes.first_chunk()?)?;
    let (version, geometry) = (header.0[4], header.geometry());
    if version != VERSION {
        return Some(Probe::UnsupportedVersion(version));
    }
    let shape = Shape::bare(geometry.page_size, geometry.capacity).ok()?;
    let offset = if header.is(Role::Last) { shape.last_header() } else { 0 };
    (!header.is(Role::Formatting)).then_some(Probe::Header { version, geometry, offset })
}

//! The header, kept at both ends of the store.
//!
//! ```text
//! | "TXEE" | version | flags | role | log2 page | pages:2 | buffers | limit | CRC-32C:4 |
//! ```

use nor_hal::EepromGeometry;
use nor_hal::for_stores::{Crc32c, Unreadable};

use super::correction;
use super::shape::{HEADER_LEN, Shape};
use crate::FormatVersion;

/// How many bytes [`probe`] needs.
pub const PROBE_LEN: usize = HEADER_LEN;

const MAGIC: [u8; 4] = *b"TXEE";

/// The format flag which says that data pages are remapped. Version 2 always has it.
const REMAPPED: u8 = 1;

/// Which of the two copies a header is.
#[derive(Clone, Copy)]
pub(crate) enum Role {
    First,
    Last,
    /// Either copy, until `format` has finished.
    Formatting,
}

/// Why a store cannot be mounted from a header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unusable {
    Unreadable(Unreadable),
    /// It has these format flags, which this release does not know.
    Flags(u8),
    /// A `format` of this range has begun and has not finished.
    Formatting,
    /// The same, for a range of another size or page size.
    FormattingOtherRange,
    /// It describes a store of another size or page size.
    OtherRange,
}

/// A header whose magic and CRC are right.
pub(crate) struct Header([u8; HEADER_LEN]);

impl Header {
    pub fn encode(shape: &Shape, role: Role) -> [u8; HEADER_LEN] {
        let [low, high, ..] = shape.pages_in(shape.size).to_le_bytes();
        let shift = shape.page_size.trailing_zeros() as u8;
        let flags = if shape.is_v2() { REMAPPED } else { 0 };
        let mut bytes = [0; HEADER_LEN];
        bytes[..4].copy_from_slice(&MAGIC);
        bytes[4..8].copy_from_slice(&[shape.version.number(), flags, role as u8, shift]);
        bytes[8..12].copy_from_slice(&[low, high, shape.buffers, shape.transaction_pages]);
        let crc = Crc32c::of(&bytes[..12]);
        bytes[12..].copy_from_slice(&crc.to_le_bytes());
        bytes
    }

    /// The difference between the stored and the computed CRC.
    fn syndrome(bytes: &[u8; HEADER_LEN]) -> u32 {
        let [.., a, b, c, d] = *bytes;
        Crc32c::of(&bytes[..12]).value() ^ u32::from_le_bytes([a, b, c, d])
    }

    /// Whether `bytes` start as a header does, however damaged the rest is.
    pub fn has_magic(bytes: &[u8; HEADER_LEN]) -> bool {
        bytes[..4] == MAGIC
    }

    /// Whether `bytes` match their CRC without correction.
    pub fn is_exact(bytes: &[u8; HEADER_LEN]) -> bool {
        Self::syndrome(bytes) == 0
    }

    fn decode(bytes: &[u8; HEADER_LEN]) -> Option<Self> {
        (Self::has_magic(bytes) && Self::is_exact(bytes)).then_some(Self(*bytes))
    }

    /// The header that is at most one bit away from `bytes`.
    fn correct(mut bytes: [u8; HEADER_LEN]) -> Option<Self> {
        let syndrome = Self::syndrome(&bytes);
        // A syndrome of one bit is a flip in the CRC itself, which nothing reads again.
        if syndrome & syndrome.wrapping_sub(1) != 0 {
            let (offset, mask) = correction::locate(syndrome, 12)?;
            *bytes.get_mut(offset as usize)? ^= mask;
        }
        Self::has_magic(&bytes).then_some(Self(bytes))
    }

    fn is(&self, role: Role) -> bool {
        self.0[6] == role as u8
    }

    /// The format version, or `None` if this release does not know it.
    fn version(&self) -> Option<FormatVersion> {
        match self.0[4] {
            1 => Some(FormatVersion::V1),
            2 if self.0[5] & REMAPPED != 0 => Some(FormatVersion::V2),
            _ => None,
        }
    }

    fn geometry(&self) -> EepromGeometry {
        let page_size = 1 << (self.0[7] & 15);
        let total = u32::from(u16::from_le_bytes([self.0[8], self.0[9]]));
        EepromGeometry { page_size, capacity: total * page_size }
    }

    /// The shape of the store that the header in `bytes` describes, after correcting one flipped
    /// bit. Only the size and page size of `range`, where the header was found, are used.
    pub fn parse(bytes: &[u8; HEADER_LEN], range: &Shape) -> Result<Shape, Unusable> {
        let header = Self::correct(*bytes).ok_or(Unusable::Unreadable(Unreadable::Absent))?;
        let [_, _, _, _, number, flags, _, _, _, _, buffers, transaction_pages, ..] = header.0;
        let fits = header.geometry() == range.geometry();
        let version = header.version().ok_or(Unusable::Unreadable(Unreadable::Version(number)))?;
        let range = Shape { version, ..*range };
        if flags != if range.is_v2() { REMAPPED } else { 0 } {
            Err(Unusable::Flags(flags))
        } else if header.is(Role::Formatting) {
            Err(if fits { Unusable::Formatting } else { Unusable::FormattingOtherRange })
        } else if fits {
            let shape = range.with_buffers(buffers, transaction_pages);
            shape.map_err(|_| Unusable::Unreadable(Unreadable::Corrupt))
        } else {
            Err(Unusable::OtherRange)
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
    if header.version().is_none() {
        return Some(Probe::UnsupportedVersion(version));
    }
    let shape = Shape::headers_only(geometry.page_size, geometry.capacity).ok()?;
    let offset = if header.is(Role::Last) { shape.last_header() } else { 0 };
    (!header.is(Role::Formatting)).then_some(Probe::Header { version, geometry, offset })
}

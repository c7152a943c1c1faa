//! The header that each sector starts with, twice over.

use nor_hal::Geometry;
use nor_hal::for_stores::{Unreadable, bytes};

use super::frame::{FRAME_OVERHEAD, Frame, Role};
use super::shape::Shape;

/// The length of one header's frame.
pub(crate) const HEADER_LEN: u32 = 32;

/// The length of both, and so the offset of a sector's first other frame.
pub(crate) const HEADERS_LEN: u32 = 2 * HEADER_LEN;

/// Every store wraps its sequence number in its first days, so the tests cannot miss that case.
pub(crate) const FIRST_SEQUENCE: u32 = u32::MAX - 1;

const BODY_LEN: usize = (HEADER_LEN - FRAME_OVERHEAD) as usize;
const MAGIC: [u8; 3] = *b"NKV";
const VERSION: u8 = 1;
const WORD_SIZE_MASK: u32 = 0x3F;
const FELL_BACK: u32 = 1 << 6;
const SEALED: u32 = 1 << 7;

/// The low bits of a header's `basis` field hold [`Basis::len`], and the rest its sequence number.
const BASIS_LEN_BITS: u32 = 19;

/// The head as it was when a sector was opened.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Basis {
    /// The bytes that it had up to its last commit, or 0 if there was no log.
    pub len: u32,
    /// Its sequence number. Only the low bits are stored, so one that lies far back reads as later.
    pub sequence: u32,
}

impl Basis {
    /// Whether the sector of `header` is this one.
    pub fn names(self, header: &Header) -> bool {
        (header.sequence ^ self.sequence) << BASIS_LEN_BITS == 0
    }

    /// Whether the sector of `header` is this one and still has all of it, if its last commit ends
    /// at `end`.
    pub fn is_kept_by(self, header: &Header, end: u32) -> bool {
        self.names(header) && end - header.sector >= self.len
    }

    /// Whether the sector of `header` was opened later.
    pub fn precedes(self, header: &Header) -> bool {
        self.len == 0 || header.sequence.wrapping_sub(self.sequence) as i32 > 0
    }
}

/// A sector's header. Its addresses count from the start of the range that is being read, which
/// after growth is not the range that it was written for.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    /// Where its sector starts.
    pub sector: u32,
    /// Where the range that it was written for starts.
    pub origin: u32,
    /// The sizes that it was written for.
    pub shape: Shape,
    pub sequence: u32,
    /// The sectors in the log, this one included.
    pub log_sectors: u32,
    /// Where the frames of the log's previous sector end.
    pub previous: u32,
    pub basis: Basis,
    pub fell_back: bool,
    pub is_sealed: bool,
}

impl Header {
    /// Puts it in `frame`. Its origin must be 0.
    #[inline(never)]
    pub fn encode(&self, frame: &mut Frame) {
        let Shape { word_size, sector_size, .. } = self.shape;
        let flags = u32::from(self.fell_back) * FELL_BACK + u32::from(self.is_sealed) * SEALED;
        let index = bytes::quotient(self.sector, sector_size);
        let words = [
            u32::from_le_bytes([MAGIC[0], MAGIC[1], MAGIC[2], VERSION]),
            sector_size | (word_size | flags) << 24,
            index | self.shape.sectors() << 16,
            self.sequence,
            self.previous,
            self.basis.len | self.sequence.wrapping_sub(self.basis.sequence) << BASIS_LEN_BITS,
        ];
        frame.begin_control();
        for word in words {
            frame.push(&word.to_le_bytes());
        }
        frame.push(&(self.log_sectors as u16).to_le_bytes());
        frame.finish(Role::Header, 0);
    }

    /// Reads the header of the sector at `sector` from an intact frame.
    #[inline(never)]
    pub fn decode(frame: &Frame, sector: u32) -> Result<Self, Unreadable> {
        let body: &[u8; BODY_LEN] = frame.body().first_chunk().ok_or(Unreadable::Absent)?;
        if !frame.has_role(Role::Header) || body[..3] != MAGIC {
            return Err(Unreadable::Absent);
        }
        if body[3] != VERSION {
            return Err(Unreadable::Version(body[3]));
        }
        let half = |at: usize| u32::from(u16::from_le_bytes([body[at], body[at + 1]]));
        let word = |at: usize| half(at) | half(at + 2) << 16;
        let (sector_size, flags) = (word(4) & 0xFF_FFFF, word(4) >> 24);
        let origin = sector.wrapping_sub(half(8).wrapping_mul(sector_size));
        let size = half(10).wrapping_mul(sector_size);
        Ok(Self {
            sector,
            origin,
            shape: Shape { word_size: flags & WORD_SIZE_MASK, sector_size, size },
            sequence: word(12),
            previous: word(16).wrapping_add(origin),
            basis: Basis {
                len: word(20) % (1 << BASIS_LEN_BITS),
                sequence: word(12).wrapping_sub(word(20) >> BASIS_LEN_BITS),
            },
            log_sectors: half(24),
            fell_back: flags & FELL_BACK != 0,
            is_sealed: flags & SEALED != 0,
        })
    }

    /// Whether its sector was opened after that of `other`. The sequence numbers wrap. Two are
    /// equal only if one header was too weak to be seen, and then any fixed order will do.
    pub fn is_newer_than(&self, other: &Self) -> bool {
        (self.sequence.wrapping_sub(other.sequence) as i32, self.sector) > (0, other.sector)
    }

    /// Whether the first 64 bytes of a sector show that header B was begun. It then has some of
    /// the zero bits of header A, and no others except for one that may have flipped.
    pub fn shows_second(both: &Frame) -> bool {
        let (first, second) = both.0.0.split_at(HEADER_LEN as usize);
        let (mut shared, mut stray) = (0, 0);
        for (first, second) in first.iter().zip(second) {
            shared |= !first & !second;
            stray += (first & !second).count_ones();
        }
        shared != 0 && stray <= 1
    }
}

/// How many bytes [`probe`] reads.
pub const PROBE_LEN: usize = HEADERS_LEN as usize;

/// What a sector's header says about its store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Probe {
    /// A sector that this release can read.
    #[non_exhaustive]
    Sector {
        /// The format version.
        version: u8,
        /// The flash that it was written on, with the store's size as its capacity. If the store
        /// has grown, older sectors give the older size.
        geometry: Geometry,
        /// Where this sector lies, from the start of the store.
        offset: u32,
    },
    /// A sector in a format version that this release does not know.
    UnsupportedVersion(u8),
}

/// Reads a store's geometry from the first [`PROBE_LEN`] bytes of one of its sectors.
///
/// Any sector can be free and hold no header, the first one included.
pub fn probe(bytes: &[u8]) -> Option<Probe> {
    let frame = [0, HEADER_LEN as usize].into_iter().find_map(|at| {
        let mut frame = Frame::blank();
        let room = bytes::copy(&mut frame.0.0[..HEADER_LEN as usize], bytes::after(bytes, at));
        // Tools probe whole dumps, so the search for a flipped bit is kept for likely headers.
        let resembles_header =
            frame.0.0[2..4] == MAGIC[..2] || frame.0.0[4..6] == [MAGIC[2], VERSION];
        (resembles_header && (frame.is_intact(0, room) || frame.correct(0, room))).then_some(frame)
    })?;
    let header = match Header::decode(&frame, 0) {
        Ok(header) => header,
        Err(Unreadable::Version(version)) => return Some(Probe::UnsupportedVersion(version)),
        Err(_) => return None,
    };
    let (Shape { word_size, sector_size, size }, offset) =
        (header.shape, header.origin.wrapping_neg());
    let geometry = Geometry { read_size: 1, word_size, erase_size: sector_size, capacity: size };
    let is_possible = geometry.sectors(offset..).is_ok() && header.shape.check::<()>().is_ok();
    is_possible.then_some(Probe::Sector { version: VERSION, geometry, offset })
}

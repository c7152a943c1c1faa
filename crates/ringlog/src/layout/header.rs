//! The page header and the link.

use nor_hal::{Crc32c, Geometry};

use super::Shape;
use crate::{Config, Seq, WhenFull};

pub(crate) const MAGIC: [u8; 4] = *b"RLOG";
const VERSION: u8 = 1;
pub(crate) const HEADER_LEN: usize = 60;
/// The room for each copy: whole words of any size.
pub(super) const HEADER_SLOT: u32 = 64;
/// No flash survives this many erases, so page numbers never overflow.
const PAGE_LIMIT: u64 = 1 << 62;

/// A page's number, which counts up for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PageNo(pub u64);

impl PageNo {
    pub const fn plus(self, pages: u32) -> Self {
        Self(self.0 + pages as u64)
    }

    pub const fn minus(self, pages: u32) -> Self {
        Self(self.0.saturating_sub(pages as u64))
    }

    pub const fn is_exhausted(self) -> bool {
        self.0 >= PAGE_LIMIT
    }
}

/// The two durable positions in the sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Marks {
    /// The first record that is not uploaded.
    pub upload: Seq,
    /// The first record that is not cleared.
    pub floor: Seq,
}

/// What a header says of its own page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Page {
    pub number: PageNo,
    /// The distance to the predecessor; 0 in the anchor.
    pub back: u16,
    pub first_seq: Seq,
    pub marks: Marks,
    /// Whether the predecessor's link was not blank already, so that only the seal commits it.
    pub needs_seal: bool,
}

impl Page {
    pub const fn is_anchor(&self) -> bool {
        self.back == 0
    }

    /// Whether this is an anchor that `format` has put ahead of an old log. A log's first
    /// anchor lies in the first lap.
    pub const fn retires_a_log(&self, shape: &Shape) -> bool {
        self.is_anchor() && self.number.0 >= shape.pages as u64
    }

    pub const fn predecessor(&self) -> PageNo {
        self.number.minus(self.back as u32)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub shape: Shape,
    pub page: Page,
}

/// Why bytes are not a header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unreadable {
    /// Blank, torn, damaged or foreign.
    Absent,
    Version(u8),
    /// A valid checksum over impossible values.
    Corrupt,
}

impl Header {
    pub fn encode(&self) -> [u8; HEADER_LEN] {
        let Self { shape, page } = self;
        let config = shape.config;
        let mut bytes = [0; HEADER_LEN];
        bytes[..4].copy_from_slice(&MAGIC);
        bytes[4] = VERSION;
        bytes[5] = shape.word as u8;
        bytes[6] = config.window.trailing_zeros() as u8;
        bytes[7] = u8::from(config.when_full == WhenFull::Refuse) | u8::from(page.needs_seal) << 1;
        bytes[8..12].copy_from_slice(&shape.erase_size.to_le_bytes());
        bytes[12..16].copy_from_slice(&config.page_size.to_le_bytes());
        bytes[16..20].copy_from_slice(&shape.pages.to_le_bytes());
        bytes[20..22].copy_from_slice(&config.context_capacity.to_le_bytes());
        bytes[22..24].copy_from_slice(&page.back.to_le_bytes());
        bytes[24..32].copy_from_slice(&page.number.0.to_le_bytes());
        bytes[32..40].copy_from_slice(&page.first_seq.0.to_le_bytes());
        bytes[40..48].copy_from_slice(&page.marks.upload.0.to_le_bytes());
        bytes[48..56].copy_from_slice(&page.marks.floor.0.to_le_bytes());
        let crc = Crc32c::of(&bytes[..56]);
        bytes[56..].copy_from_slice(&crc.to_le_bytes());
        bytes
    }

    /// The checksum that the page's first entry continues.
    pub fn crc(&self) -> Crc32c {
        Crc32c::of(&self.encode()[..56])
    }

    pub fn decode(bytes: &[u8; HEADER_LEN]) -> Result<Self, Unreadable> {
        if bytes[..4] != MAGIC || Crc32c::of(&bytes[..56]).to_le_bytes() != bytes[56..] {
            return Err(Unreadable::Absent);
        }
        if bytes[4] != VERSION {
            return Err(Unreadable::Version(bytes[4]));
        }
        Self::fields(bytes).ok_or(Unreadable::Corrupt)
    }

    /// As [`decode`](Self::decode), and corrects one flipped bit. A power cut can leave a page
    /// with only one header, and that page must survive bit rot too.
    pub fn decode_corrected(bytes: &mut [u8; HEADER_LEN]) -> Result<Self, Unreadable> {
        let wrong_bits: u32 = bytes.iter().zip(MAGIC).map(|(a, b)| (a ^ b).count_ones()).sum();
        let mut result = Self::decode(bytes);
        for bit in 0..8 * HEADER_LEN {
            if wrong_bits > 1 || !matches!(result, Err(Unreadable::Absent)) {
                break;
            }
            bytes[bit / 8] ^= 1 << (bit % 8);
            result = Self::decode(bytes);
            bytes[bit / 8] ^= 1 << (bit % 8);
        }
        result
    }

    fn fields(bytes: &[u8; HEADER_LEN]) -> Option<Self> {
        let number = |at: usize, len: usize| super::decode_count(&bytes[at..at + len]);
        let config = Config::new()
            .with_page_size(number(12, 4) as u32)
            .with_window_size(1u32.checked_shl(bytes[6].into())?)
            .with_context_capacity(number(20, 2) as u16)
            .with_when_full(if bytes[7] & 1 == 0 { WhenFull::Overwrite } else { WhenFull::Refuse });
        let geometry = Geometry {
            read_size: 1,
            word_size: bytes[5].into(),
            erase_size: number(8, 4) as u32,
            capacity: config.page_size.checked_mul(number(16, 4) as u32)?,
        };
        geometry.sectors(..).ok()?;
        let shape = Shape::new(config, geometry).ok()?;
        let page = Page {
            number: PageNo(number(24, 8)),
            back: number(22, 2) as u16,
            first_seq: Seq(number(32, 8)),
            marks: Marks { upload: Seq(number(40, 8)), floor: Seq(number(48, 8)) },
            needs_seal: bytes[7] & 2 != 0,
        };
        let back = u32::from(page.back);
        let possible = bytes[7] < 4
            && !page.number.is_exhausted()
            && back < shape.pages
            && u64::from(back) <= page.number.0;
        possible.then_some(Self { shape, page })
    }
}

/// What a page's trailer says of its successor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Link {
    Blank,
    /// The successor lies this many pages on.
    To(u16),
    /// Torn or damaged: there is a successor, at a distance that cannot be read.
    Garbled,
    /// Nothing more may be written to this page, and the link commits no successor.
    Sealed,
    /// `format` has given up the log.
    Retired,
}

impl Link {
    pub const LEN: usize = 4;
    /// A link to a page has only 8 zero bits in the first and third bytes together.
    pub const SEALED: [u8; Self::LEN] = [0x00, 0xFF, 0x00, 0xFF];
    pub const RETIRED: [u8; Self::LEN] = [0xFF, 0xFF, 0xFF, 0x00];

    pub fn encode(distance: u16) -> [u8; Self::LEN] {
        (u32::from(!distance) << 16 | u32::from(distance)).to_le_bytes()
    }

    /// A torn link keeps ones that should be zeros, so it never names another page.
    pub fn decode(bytes: [u8; Self::LEN]) -> Self {
        let distance = u16::from_le_bytes([bytes[0], bytes[1]]);
        if nor_hal::is_erased(&bytes) {
            Self::Blank
        } else if distance != 0 && bytes == Self::encode(distance) {
            Self::To(distance)
        } else if bytes[0].count_ones() + bytes[2].count_ones() <= 1 {
            Self::Sealed
        } else if nor_hal::is_erased(&bytes[..3]) && bytes[3].count_zeros() > 1 {
            Self::Retired
        } else {
            Self::Garbled
        }
    }
}

/// How many bytes [`probe`] looks at.
pub const PROBE_LEN: usize = HEADER_SLOT as usize + HEADER_LEN;

/// What the start of a page says about its log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Probe {
    /// A page that this release can read.
    #[non_exhaustive]
    Page {
        /// The format version.
        version: u8,
        /// The configuration from `format`.
        config: Config,
        /// The flash that it was formatted on, with the log's size as its capacity.
        geometry: Geometry,
        /// Where this page lies, from the start of the log.
        offset: u32,
    },
    /// A page in a format version that this release does not know.
    UnsupportedVersion(u8),
}

/// Recognises a page in a dump, so that a host can mount it without being told
/// its geometry. `bytes` starts where a page might.
pub fn probe(bytes: &[u8]) -> Option<Probe> {
    [0, HEADER_SLOT as usize].into_iter().find_map(|at| {
        match Header::decode(bytes.get(at..)?.first_chunk()?) {
            Ok(Header { shape, page }) => Some(Probe::Page {
                version: VERSION,
                config: shape.config,
                geometry: Geometry {
                    read_size: 1,
                    word_size: shape.word,
                    erase_size: shape.erase_size,
                    capacity: shape.pages * shape.config.page_size,
                },
                offset: shape.start(page.number),
            }),
            Err(Unreadable::Version(version)) => Some(Probe::UnsupportedVersion(version)),
            Err(_) => None,
        }
    })
}

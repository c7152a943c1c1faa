//! The bytes of a page header.

use nor_hal::Geometry;
use nor_hal::for_stores::{Crc32c, Unreadable, bytes};

use super::entry::decode_count;
use super::page::{HEADER_LEN, HEADER_ROOM, Page, PageNo, Progress};
use super::shape::Shape;
use crate::{Config, Seq, WhenFull};

pub(crate) const MAGIC: [u8; 4] = *b"RLOG";
const VERSION: u8 = 1;
/// The bytes of a header that its checksum covers.
const CHECKED_LEN: usize = 56;

#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub shape: Shape,
    pub page: Page,
}

fn checksum(header: &[u8; HEADER_LEN]) -> Crc32c {
    Crc32c::of(bytes::front(header, CHECKED_LEN))
}

impl Header {
    pub fn encode(&self) -> [u8; HEADER_LEN] {
        let Self { shape, page } = self;
        let config = shape.config;
        let flags =
            u8::from(config.when_full == WhenFull::Refuse) | u8::from(page.commits_itself) << 1;
        let fields: [&[u8]; 11] = [
            &MAGIC,
            &[VERSION, shape.word as u8, config.window.trailing_zeros() as u8, flags],
            &shape.erase_size.to_le_bytes(),
            &config.page_size.to_le_bytes(),
            &shape.pages.to_le_bytes(),
            &config.context_capacity.to_le_bytes(),
            &page.back.to_le_bytes(),
            &page.number.0.to_le_bytes(),
            &page.first_seq.0.to_le_bytes(),
            &page.progress.upload.0.to_le_bytes(),
            &page.progress.first_uncleared.0.to_le_bytes(),
        ];
        let (mut header, mut len) = ([0; HEADER_LEN], 0);
        for field in &fields {
            len += bytes::copy(bytes::after_mut(&mut header, len), field);
        }
        let crc = checksum(&header).to_le_bytes();
        bytes::copy(bytes::after_mut(&mut header, CHECKED_LEN), &crc);
        header
    }

    /// The checksum that the page's first entry continues.
    pub fn crc(&self) -> Crc32c {
        checksum(&self.encode())
    }

    pub fn decode(bytes: &[u8; HEADER_LEN]) -> Result<Self, Unreadable> {
        if bytes.first_chunk() != Some(&MAGIC)
            || bytes.last_chunk() != Some(&checksum(bytes).to_le_bytes())
        {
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
        let number =
            |at: usize, len: usize| decode_count(bytes::front(bytes::after(bytes, at), len));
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
            progress: Progress { upload: Seq(number(40, 8)), first_uncleared: Seq(number(48, 8)) },
            commits_itself: bytes[7] & 2 != 0,
        };
        let back = u32::from(page.back);
        let possible = bytes[7] < 4
            && !page.number.is_exhausted()
            && back < shape.pages
            && u64::from(back) <= page.number.0;
        possible.then_some(Self { shape, page })
    }
}

/// How many bytes [`probe`] looks at.
pub const PROBE_LEN: usize = HEADER_ROOM as usize + HEADER_LEN;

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
    [0, HEADER_ROOM as usize].into_iter().find_map(|at| {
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

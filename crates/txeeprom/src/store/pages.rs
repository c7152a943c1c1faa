//! The device's pages: confirmed reads, verified writes, and reads that look through the buffers.

use nor_hal::{Crc32c, IoError};

use super::hal::{Eeprom, ReadAt, confirm, flavor};
use crate::Error;
use crate::layout::code::{self, UNVERIFIED, Verdict};
use crate::layout::{RECORD_LEN, Record, Shape, Span, TOGGLE};

/// How many bytes are read at a time where no whole page is needed.
const CHUNK: usize = 32;

/// How often a page is written before it counts as worn out.
const ATTEMPTS: u32 = 2;

pub(super) struct Pages<D> {
    pub device: D,
    pub base: u32,
    pub shape: Shape,
    /// An address in the buffers, and the rotten bit there that reads invert.
    pub flipped: (u32, u8),
    /// Set while the device may differ from what recovery last learned of it. Every write sets
    /// it first, so after an error, a dropped future or a dropped transaction the next call recovers.
    pub stale: bool,
}

/// The working memory: two pages.
pub(super) struct Scratch<'a> {
    pub data: &'a mut [u8],
    pub check: &'a mut [u8],
}

/// How a page of the main array reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Found {
    Valid,
    Corrected,
    /// Valid, once a bit of its check page is corrected.
    CheckCorrected,
    Invalid,
    Unverified,
}

/// The addresses of the newest copies, in some buffers, of a page and its check page.
#[derive(Clone, Copy, Default)]
pub(super) struct Copies {
    pub data: Option<u32>,
    pub image: Option<u32>,
}

#[flavor(AFIT)]
impl<D: Eeprom> ReadAt for Pages<D> {
    type Error = IoError<D::Error>;

    async fn read_at(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.device.read_bytes(self.base + address, bytes).await.map_err(IoError::Device)
    }
}

#[flavor]
impl<D: Eeprom> Pages<D> {
    /// Every read of the store comes through here, and is confirmed.
    ///
    /// No checksum excuses one from that. A CRC-16 would take noise for a flipped bit, and
    /// the buffers that match a digest are read again before they are used.
    pub async fn read(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), IoError<D::Error>> {
        self.read_at(address, bytes).await?;
        confirm(self, address, bytes).await?;
        if let Some(byte) = bytes.get_mut(self.flipped.0.wrapping_sub(address) as usize) {
            *byte ^= self.flipped.1;
        }
        Ok(())
    }

    pub async fn holds(
        &mut self,
        mut address: u32,
        bytes: &[u8],
    ) -> Result<bool, IoError<D::Error>> {
        let mut buffer = [0; CHUNK];
        for wanted in bytes.chunks(CHUNK) {
            let found = &mut buffer[..wanted.len().min(CHUNK)];
            self.read(address, found).await?;
            if !found.iter().eq(wanted) {
                return Ok(false);
            }
            address += CHUNK as u32;
        }
        Ok(true)
    }

    /// Makes the pages from `address` hold `bytes`. One that already does is not written.
    pub async fn put(&mut self, mut address: u32, bytes: &[u8]) -> Result<(), IoError<D::Error>> {
        self.stale = true;
        for page in bytes.chunks(self.shape.page_size.max(1) as usize) {
            let mut attempts = 0;
            while !self.holds(address, page).await? {
                if attempts == ATTEMPTS {
                    return Err(IoError::Verify);
                }
                attempts += 1;
                self.device.write_page(self.base + address, page).await.map_err(IoError::Device)?;
            }
            address += self.shape.page_size;
        }
        Ok(())
    }

    /// Continues each of `crcs` over the data and image pages of `span`.
    pub async fn digest(
        &mut self,
        crcs: &mut [Crc32c],
        span: Span,
    ) -> Result<(), IoError<D::Error>> {
        let len = 2 * self.shape.page_size;
        let mut buffer = [0; CHUNK];
        let chunk = &mut buffer[..CHUNK.min(len as usize)];
        for index in 0..span.count {
            let mut offset = 0;
            while offset < len {
                self.read(self.shape.data(span.first + index) + offset, chunk).await?;
                crcs.iter_mut().for_each(|crc| *crc = crc.update_bitwise(chunk));
                offset += CHUNK as u32;
            }
        }
        Ok(())
    }

    /// The record in `buffer`, and whether it is exact.
    pub async fn record(
        &mut self,
        buffer: u32,
    ) -> Result<Option<(Record, bool)>, IoError<D::Error>> {
        let (address, mut bytes) = (self.shape.record(buffer), [0; RECORD_LEN]);
        self.read(address, &mut bytes).await?;
        Ok(Record::decode(bytes, address, buffer))
    }

    /// Writes `record`. `crc` is its digest so far, over its own buffers. Any other buffer that
    /// the digest covers is taken as it is now.
    pub async fn put_record(
        &mut self,
        mut record: Record,
        crc: Crc32c,
    ) -> Result<(), IoError<D::Error>> {
        let (Span { first, count }, mut crc) = (record.span, [crc]);
        let others = Span { first: first + count, count: record.covered().count - count };
        self.digest(&mut crc, others).await?;
        record.digest = crc[0].value();
        let address = self.shape.record(record.span.first);
        self.put(address, &record.encode(address)).await
    }

    /// The last word of a buffer's image: the page number and the toggle.
    pub async fn label(&mut self, buffer: u32) -> Result<u16, IoError<D::Error>> {
        let mut word = [0; 2];
        self.read(self.shape.record(buffer) - 2, &mut word).await?;
        Ok(u16::from_le_bytes(word))
    }

    /// The page that a buffer is meant for.
    pub async fn target(&mut self, buffer: u32) -> Result<u32, IoError<D::Error>> {
        Ok((self.label(buffer).await? & !TOGGLE).into())
    }

    pub async fn copies(&mut self, span: Span, page: u32) -> Result<Copies, IoError<D::Error>> {
        let mut copies = Copies::default();
        for buffer in span.first..span.first + span.count {
            let target = self.target(buffer).await?;
            if target == page {
                copies.data = Some(self.shape.data(buffer));
            }
            if self.shape.check(target).0 == self.shape.check(page).0 {
                copies.image = Some(self.shape.image(buffer));
            }
        }
        Ok(copies)
    }

    /// Reads `page` and its check page, each from its copy if it has one.
    ///
    /// A page that a commit may have torn has a copy, so no tear is ever corrected.
    pub async fn load(
        &mut self,
        page: u32,
        copies: Copies,
        scratch: &mut Scratch<'_>,
    ) -> Result<Found, IoError<D::Error>> {
        let (address, at) = self.shape.check(page);
        self.read(copies.data.unwrap_or(self.shape.main(page)), scratch.data).await?;
        self.read(copies.image.unwrap_or(address), scratch.check).await?;
        if copies.image.is_some() {
            code::seal(scratch.check, address);
        }
        let seal = code::unseal(scratch.check, address);
        if seal == Verdict::Ruined {
            // Every entry becomes `UNVERIFIED`. Computing new ones would bless rot.
            scratch.check.fill(0);
        }
        Ok(match code::word(scratch.check, at) {
            UNVERIFIED => Found::Unverified,
            entry => match code::verify(scratch.data, entry) {
                Verdict::Exact if seal == Verdict::Exact => Found::Valid,
                Verdict::Exact => Found::CheckCorrected,
                Verdict::Corrected => Found::Corrected,
                Verdict::Ruined => Found::Invalid,
            },
        })
    }
}

impl Found {
    /// The error for a page that cannot be read.
    pub fn readable<E>(self, page: u32) -> Result<(), Error<E>> {
        match self {
            Self::Invalid => Err(Error::InvalidRead { page }),
            Self::Unverified => Err(Error::ProtectionFailure { page }),
            _ => Ok(()),
        }
    }
}

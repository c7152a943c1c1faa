//! Reads and writes the device's pages. Every read is confirmed, and every write is read back.

use nor_hal::for_stores::{Crc32c, Expected, Freshness, IoError, Recheck};

use super::hal::{Eeprom, ReadAt, compare, confirm, flavor};
use crate::layout::correction::{self, UNVERIFIED, Verdict};
use crate::layout::{RECORD_LEN, Record, Shape, Span, Trailer};
use crate::{Correction, Error};

/// How many bytes are read at a time where no whole page is needed.
const CHUNK: usize = 32;

/// How often a page is written before it counts as worn out.
const ATTEMPTS: u32 = 2;

/// The range of the device that the store lies in.
pub(super) struct Pages<D> {
    pub device: D,
    /// The address on the device where the range starts.
    pub base: u32,
    pub shape: Shape,
    /// The address and mask of a bit in the buffers that recovery has found flipped. Reads correct
    /// it. The mask is 0 if there is none.
    pub flipped_bit: (u32, u8),
    /// Whether the device may differ from what recovery last learned of it.
    pub freshness: Freshness,
    pub correction: Correction,
}

/// The working memory: two pages.
pub(super) struct Scratch<'a> {
    pub data: &'a mut [u8],
    pub check: &'a mut [u8],
}

/// How a page of the main array reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PageState {
    Valid,
    Corrected,
    /// Valid, once a bit of its check page is corrected.
    CheckCorrected,
    /// It fails its CRC, beyond correction.
    Invalid,
    /// Its CRC was lost.
    Unverified,
}

/// Where the newest staged copies of a data page and of its check page lie, if there are any.
#[derive(Clone, Copy, Default)]
pub(super) struct StagedCopies {
    pub data: Option<u32>,
    pub check: Option<u32>,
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
    /// Makes the next call read the device again, in place of trusting RAM.
    pub fn make_stale(&mut self) {
        self.freshness = Freshness::STALE;
    }

    /// Fills `bytes` from `address`, and confirms them with a second read.
    ///
    /// Bytes that have a checksum are confirmed too. A CRC-16 could take a bad read for a flipped
    /// bit, and buffers that match a digest are read again before they are used.
    pub async fn read(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), IoError<D::Error>> {
        self.read_at(address, bytes).await?;
        confirm(self, address, bytes).await?;
        if let Some(byte) = bytes.get_mut(self.flipped_bit.0.wrapping_sub(address) as usize) {
            *byte ^= self.flipped_bit.1;
        }
        Ok(())
    }

    /// Whether the device holds `bytes` at `address`.
    pub fn holds(
        &mut self,
        address: u32,
        bytes: &[u8],
    ) -> impl Future<Output = Result<bool, IoError<D::Error>>> {
        // A match lets a write be skipped, so it must not rest on one read.
        let range = address..address + bytes.len() as u32;
        compare::<CHUNK, _>(self, range, Expected::Bytes(bytes), Recheck::Everything)
    }

    /// Makes the pages from `address` hold `bytes`. A page that already does is not written.
    ///
    /// Every write of a version 1 store comes through here.
    pub async fn write(&mut self, mut address: u32, bytes: &[u8]) -> Result<(), IoError<D::Error>> {
        // The guard is never finished, because even a write that succeeds changes what recovery
        // would find. So the next call also recovers after a transaction that was dropped.
        let _unfinished = self.freshness.guard();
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

    /// Continues each of `crcs` over the two staged pages of each buffer in `span`.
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
                self.read(self.shape.staged_data(span.first + index) + offset, chunk).await?;
                crcs.iter_mut().for_each(|crc| *crc = crc.update(chunk));
                offset += CHUNK as u32;
            }
        }
        Ok(())
    }

    /// The record in `buffer`, and whether it needed no correction.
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
    pub async fn write_record(
        &mut self,
        mut record: Record,
        crc: Crc32c,
    ) -> Result<(), IoError<D::Error>> {
        let (Span { first, count }, mut crc) = (record.span, [crc]);
        let others = Span { first: first + count, count: record.covered().count - count };
        self.digest(&mut crc, others).await?;
        record.digest = crc[0].value();
        let address = self.shape.record(record.span.first);
        self.write(address, &record.encode(address)).await
    }

    /// The trailer of a buffer's staged check page.
    pub async fn trailer(&mut self, buffer: u32) -> Result<Trailer, IoError<D::Error>> {
        let mut bytes = [0; 2];
        self.read(self.shape.record(buffer) - 2, &mut bytes).await?;
        Ok(Trailer(u16::from_le_bytes(bytes)))
    }

    /// Finds the newest copies of `page` and its check page among the buffers of `span`.
    pub async fn find_copies(
        &mut self,
        span: Span,
        page: u32,
    ) -> Result<StagedCopies, IoError<D::Error>> {
        let mut copies = StagedCopies::default();
        for buffer in span.first..span.first + span.count {
            let target = self.trailer(buffer).await?.page();
            if target == page {
                copies.data = Some(self.shape.staged_data(buffer));
            }
            if self.shape.check_entry(target).0 == self.shape.check_entry(page).0 {
                copies.check = Some(self.shape.staged_check(buffer));
            }
        }
        Ok(copies)
    }

    /// Reads `page` and its check page, each from its copy if it has one.
    ///
    /// A page that a commit may have torn has a copy, so a torn page is never "corrected".
    pub async fn load(
        &mut self,
        page: u32,
        copies: StagedCopies,
        scratch: &mut Scratch<'_>,
    ) -> Result<PageState, IoError<D::Error>> {
        let (address, at) = self.shape.check_entry(page);
        self.read(copies.data.unwrap_or(self.shape.data_page(page)), scratch.data).await?;
        self.read(copies.check.unwrap_or(address), scratch.check).await?;
        if copies.check.is_some() {
            correction::set_address_crc(scratch.check, address);
        }
        let check_verdict = correction::verify_address_crc(scratch.check, address);
        if check_verdict == Verdict::Uncorrectable {
            // Every entry becomes `UNVERIFIED`. New CRCs would make damaged data pass as valid.
            scratch.check.fill(0);
        }
        Ok(match correction::u16_at(scratch.check, at) {
            UNVERIFIED => PageState::Unverified,
            entry => match correction::verify(scratch.data, entry, self.correction) {
                Verdict::Exact if check_verdict == Verdict::Exact => PageState::Valid,
                Verdict::Exact => PageState::CheckCorrected,
                Verdict::Corrected => PageState::Corrected,
                Verdict::Uncorrectable => PageState::Invalid,
            },
        })
    }
}

impl PageState {
    /// The error for a page that cannot be read.
    pub fn ensure_readable<E>(self, page: u32) -> Result<(), Error<E>> {
        match self {
            Self::Invalid => Err(Error::InvalidRead { page }),
            Self::Unverified => Err(Error::ProtectionFailure { page }),
            _ => Ok(()),
        }
    }
}

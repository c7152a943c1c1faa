//! A file that is open to read.

use nor_hal::for_stores::bytes;

use super::fetch::ReadState;
use super::handle::NorFat;
use super::volume::Explain;
use super::{Flash, flavor, io};
use crate::index::Lease;
use crate::layout::CHUNK_DATA;
use crate::shared::LeaseGuard;
use crate::{Error, Metadata, SeekFrom, seek};

/// One version of a file. It stays readable while the file is replaced or
/// removed, and its space comes back when the reader is dropped.
///
/// It implements `Read` and `Seek` of `embedded-io`. No byte is returned before
/// its checksum has been verified.
pub struct Reader<'a, F, M> {
    fs: &'a NorFat<F, M>,
    _lease: LeaseGuard<'a>,
    source: ReadState,
    position: u32,
    /// The chunk that `buffer` holds.
    buffered: Option<u32>,
    buffer: [u8; CHUNK_DATA as usize],
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> NorFat<F, M> {
    /// Opens a file to read. The reader keeps this version, whatever happens to the file.
    ///
    /// # Errors
    /// [`Error::NotFound`] or [`Error::TooManyOpen`].
    pub async fn open(&self, name: &str) -> Result<Reader<'_, F, M>, Error<F::Error>> {
        let mut volume = self.lock().await?;
        let content = volume.content_of(name).await.or_explain(&volume)?;
        let lease = self.lease(&mut volume).or_explain(&volume)?;
        let source = ReadState::new(content, &volume.shape);
        volume.index().set_lease(lease.number, Lease::new(&source.chain, &content, None));
        Ok(Reader {
            fs: self,
            _lease: lease,
            source,
            position: 0,
            buffered: None,
            buffer: [0; CHUNK_DATA as usize],
        })
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Reader<'_, F, M> {
    /// This version's length, checksum and timestamp.
    pub fn metadata(&self) -> Metadata {
        self.source.content.metadata()
    }

    /// Reads up to 508 bytes into `bytes`, and returns how many; 0 is the end of the file.
    ///
    /// # Errors
    /// [`Error::Damaged`] or [`Error::Device`]. The position does not move, and
    /// seeking past the damage reads what follows it.
    pub async fn read(&mut self, bytes: &mut [u8]) -> Result<usize, Error<F::Error>> {
        let (chunk, within) = (self.position / CHUNK_DATA, (self.position % CHUNK_DATA) as usize);
        let chunk_len = self.source.chunk_len(chunk);
        let len = bytes.len().min(chunk_len.saturating_sub(within));
        if len == 0 {
            return Ok(0);
        }
        if self.buffered != Some(chunk) {
            self.buffered = None;
            let mut volume = self.fs.lock().await?;
            let buffer = bytes::front_mut(&mut self.buffer, chunk_len);
            volume.read_chunk(&mut self.source, chunk, buffer).await.or_explain(&volume)?;
            self.buffered = Some(chunk);
        }
        bytes::copy(bytes::front_mut(bytes, len), bytes::after(&self.buffer, within));
        self.position += len as u32;
        Ok(len)
    }

    /// Moves to `to`, and returns the new position. Past the end, reads return 0.
    ///
    /// # Errors
    /// [`Error::InvalidSeek`].
    pub async fn seek(&mut self, to: SeekFrom) -> Result<u64, Error<F::Error>> {
        self.position =
            seek::resolve(to, self.position, self.source.content.len).ok_or(Error::InvalidSeek)?;
        Ok(self.position.into())
    }
}

impl<F: Flash, M> io::ErrorType for Reader<'_, F, M> {
    type Error = Error<F::Error>;
}

#[flavor(AFIT)]
impl<F: Flash, M: AsMut<[u8]>> io::Read for Reader<'_, F, M> {
    async fn read(&mut self, bytes: &mut [u8]) -> Result<usize, Self::Error> {
        Self::read(self, bytes).await
    }
}

#[flavor(AFIT)]
impl<F: Flash, M: AsMut<[u8]>> io::Seek for Reader<'_, F, M> {
    async fn seek(&mut self, to: SeekFrom) -> Result<u64, Self::Error> {
        Self::seek(self, to).await
    }
}

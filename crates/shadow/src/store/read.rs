//! Reads the current version.

use nor_hal::for_stores::{Crc32c, bytes};

use super::block::Version;
use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use crate::Error;
use crate::error::Failure;
use crate::layout::Shape;

/// The current payload, read in pieces. From [`Shadow::reader`].
pub struct Reader<'a, D> {
    store: &'a mut Shadow<D>,
    progress: ReadProgress,
}

/// How much of a version's payload has been read.
pub(super) struct ReadProgress {
    version: Version,
    position: u32,
    crc: Crc32c,
}

impl ReadProgress {
    pub fn new(shape: &Shape, version: Version) -> Self {
        Self { version, position: 0, crc: shape.crc_seed(version.generation) }
    }

    pub fn remaining(&self) -> usize {
        (self.version.length.saturating_sub(1) - self.position) as usize
    }
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Reads the payload into `buffer`, and returns that part of it. `None` means
    /// that nothing was stored since `format` or `clear`. It never writes.
    ///
    /// If the newest version is damaged, this gives the newest intact one, and
    /// [`fell_back`](Self::fell_back) says so. If there is no other version, one flipped bit in a
    /// payload of up to 4 KiB is corrected.
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn load<'b>(
        &mut self,
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, Error<D::Error>> {
        let version = self.current_version().await?;
        let Some(needed) = (version.length as usize).checked_sub(1) else { return Ok(None) };
        let payload = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
        self.read_payload(&mut ReadProgress::new(&self.shape, version), payload).await?;
        Ok(Some(payload))
    }

    /// As [`load`](Self::load), but in pieces. The whole payload is verified first.
    ///
    /// # Errors
    /// [`Error::Corrupt`] or [`Error::Device`].
    pub async fn reader(&mut self) -> Result<Option<Reader<'_, D>>, Error<D::Error>> {
        let version = self.current_version().await?;
        let progress = ReadProgress::new(&self.shape, version);
        Ok((version.length != 0).then_some(Reader { store: self, progress }))
    }

    /// Does the work of [`Reader::read`].
    pub(super) async fn read_payload(
        &mut self,
        progress: &mut ReadProgress,
        buffer: &mut [u8],
    ) -> Result<usize, Failure<D::Error>> {
        let Version { generation, index, length, crc: expected, flipped } = progress.version;
        let len = buffer.len().min(progress.remaining());
        let piece = bytes::front_mut(buffer, len);
        self.read(self.shape.slot(generation, index) + progress.position, piece).await?;
        flipped.correct(piece, progress.position);
        let crc = progress.crc.update(piece);
        if len == progress.remaining() && crc.update(&length.to_le_bytes()).value() != expected {
            return Err(Failure::Corrupt);
        }
        progress.crc = crc;
        progress.position += len as u32;
        Ok(len)
    }
}

#[flavor]
impl<D: Medium> Reader<'_, D> {
    /// How many bytes are left: at first, the payload's length.
    pub fn remaining(&self) -> usize {
        self.progress.remaining()
    }

    /// Fills `buffer`, or its start if fewer bytes are left, and returns how many it read.
    /// Each piece is read at least twice, so one bad read does not reach `buffer`.
    ///
    /// # Errors
    /// [`Error::Device`], or [`Error::Corrupt`] from the call that reaches the end,
    /// if the bytes given out are not those that were verified. After an error or
    /// a dropped future the reader has not moved.
    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Error<D::Error>> {
        Ok(self.store.read_payload(&mut self.progress, buffer).await?)
    }
}

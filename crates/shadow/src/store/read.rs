//! Reads the current version.

use nor_hal::Crc32c;

use super::{Medium, Shadow, flavor};
use crate::Error;
use crate::layout::extend;

/// The current payload, read in pieces. From [`Shadow::reader`].
pub struct Reader<'a, D> {
    store: &'a mut Shadow<D>,
    address: u32,
    len: u32,
    position: u32,
    crc: Crc32c,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Reads the payload into `buffer`, and returns that part of it. `None` means
    /// that nothing was stored since `format` or `clear`. It never writes.
    ///
    /// If the newest version is damaged, this gives the newest intact one, and
    /// [`fell_back`](Self::fell_back) says so.
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn load<'b>(
        &mut self,
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, Error<D::Error>> {
        let Some(mut reader) = self.reader().await? else { return Ok(None) };
        let needed = reader.remaining();
        let payload = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
        reader.read(payload).await?;
        Ok(Some(payload))
    }

    /// As [`load`](Self::load), in pieces. The whole payload is verified first.
    ///
    /// # Errors
    /// [`Error::Corrupt`] or [`Error::Device`].
    pub async fn reader(&mut self) -> Result<Option<Reader<'_, D>>, Error<D::Error>> {
        let version = self.current().await?;
        let Some(len) = version.length.checked_sub(1) else { return Ok(None) };
        let crc = self.shape.seed(self.state.turn());
        Ok(Some(Reader { store: self, address: version.address, len, position: 0, crc }))
    }
}

#[flavor]
impl<D: Medium> Reader<'_, D> {
    /// How many bytes are left: at first, the payload's length.
    pub fn remaining(&self) -> usize {
        (self.len - self.position) as usize
    }

    /// Fills `buffer`, or its start if fewer bytes are left, and returns how many it read.
    ///
    /// # Errors
    /// [`Error::Device`], or [`Error::Corrupt`] from the call that reaches the end,
    /// if the bytes given out are not those that were verified. After an error or
    /// a dropped future the reader has not moved.
    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Error<D::Error>> {
        let len = buffer.len().min(self.remaining());
        let piece = &mut buffer[..len];
        self.store.read(self.address + self.position, piece).await.map_err(Error::Device)?;
        let crc = extend(self.crc, piece);
        if len == self.remaining() {
            let address = self.address + self.store.shape.body - 4;
            let stored = self.store.number(address, 4).await.map_err(Error::Device)?;
            if stored != extend(crc, &(self.len + 1).to_le_bytes()).value() {
                return Err(Error::Corrupt);
            }
        }
        self.crc = crc;
        self.position += len as u32;
        Ok(len)
    }
}

//! Typed values, through postcard.

use serde::{Deserialize, Serialize};

use super::hal::{Flash, flavor};
use super::handle::Kv;
use crate::{Error, IndexEntry, Key};

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Serializes `value` into `buffer`, and gives it to `key` as [`set`](Self::set) does.
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`] or [`Error::Encoding`] before any write; then those of
    /// [`set`](Self::set).
    pub async fn set_value<T: Serialize>(
        &mut self,
        key: Key<T>,
        value: &T,
        buffer: &mut [u8],
    ) -> Result<(), Error<F::Error>> {
        let size = postcard::ser_flavors::Size::default();
        let needed = postcard::serialize_with_flavor(value, size).map_err(|_| Error::Encoding)?;
        let buffer = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
        let bytes = postcard::to_slice(value, buffer).map_err(|_| Error::Encoding)?;
        self.set(key.raw(), bytes).await
    }

    /// Reads the value of `key` into `buffer` and deserializes it. The value may borrow from
    /// `buffer`.
    ///
    /// postcard records no types, so to change `T` later, store an enum of its versions.
    ///
    /// # Errors
    /// [`Error::Encoding`] unless all the stored bytes are one `T`, and those of
    /// [`get`](Self::get).
    pub async fn get_value<'b, T: Deserialize<'b>>(
        &mut self,
        key: Key<T>,
        buffer: &'b mut [u8],
    ) -> Result<Option<T>, Error<F::Error>> {
        let Some(bytes) = self.get(key.raw(), buffer).await? else { return Ok(None) };
        match postcard::take_from_bytes(bytes) {
            Ok((value, [])) => Ok(Some(value)),
            _ => Err(Error::Encoding),
        }
    }
}

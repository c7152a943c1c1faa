//! Typed values, through postcard.

use serde::{Deserialize, Serialize};

use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use crate::Error;

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Serializes `value` into `buffer` and saves it, as atomically as [`store`](Self::store).
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`] or [`Error::Encoding`] before any write; then
    /// those of [`store`](Self::store).
    pub async fn store_value<T: Serialize + ?Sized>(
        &mut self,
        value: &T,
        buffer: &mut [u8],
    ) -> Result<(), Error<D::Error>> {
        let size = postcard::ser_flavors::Size::default();
        let needed = postcard::serialize_with_flavor(value, size).map_err(|_| Error::Encoding)?;
        let buffer = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
        let payload = postcard::to_slice(value, buffer).map_err(|_| Error::Encoding)?;
        self.store(payload).await
    }

    /// Loads the payload into `buffer` and deserializes it. The value may borrow from `buffer`.
    ///
    /// postcard records no types, so to change `T` later, store an enum of its versions.
    ///
    /// # Errors
    /// [`Error::Encoding`] unless the whole payload is one `T`, and those of [`load`](Self::load).
    pub async fn load_value<'b, T: Deserialize<'b>>(
        &mut self,
        buffer: &'b mut [u8],
    ) -> Result<Option<T>, Error<D::Error>> {
        let Some(payload) = self.load(buffer).await? else { return Ok(None) };
        match postcard::take_from_bytes(payload) {
            Ok((value, [])) => Ok(Some(value)),
            _ => Err(Error::Encoding),
        }
    }
}

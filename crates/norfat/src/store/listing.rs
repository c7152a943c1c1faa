//! Lists files.

use super::handle::NorFat;
use super::volume::Explain;
use super::{Flash, flavor};
use crate::layout::FileId;
use crate::{Entry, Error};

/// The files with some prefix, in no particular order.
///
/// The volume may change between calls. A file that exists throughout is listed once.
pub struct Listing<'a, F, M> {
    fs: &'a NorFat<F, M>,
    prefix: &'a str,
    next: usize,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> NorFat<F, M> {
    /// Lists the files whose names start with `prefix`; `""` lists all.
    pub fn list<'a>(&'a self, prefix: &'a str) -> Listing<'a, F, M> {
        Listing { fs: self, prefix, next: 0 }
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Listing<'_, F, M> {
    /// The next file, or `None` after the last.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::Corrupt`]. The listing stays at the same file.
    pub async fn next_entry(&mut self) -> Result<Option<Entry>, Error<F::Error>> {
        let mut volume = self.fs.lock().await?;
        while self.next < volume.index_len {
            let entry = volume.entry(FileId(self.next as u16)).await.or_explain(&volume)?;
            self.next += 1;
            if let Some(entry) = entry.filter(|entry| entry.name().starts_with(self.prefix)) {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }
}

//! A file that is open to write.

use super::commit::Edit;
use super::{Flash, NorFat, Outcome, flavor, io};
use crate::Error;
use crate::draft::Draft;
use crate::index::{PinGuard, Pins};

/// Adds bytes to the end of a file. Nobody sees them until [`sync`](Self::sync) or
/// [`close`](Self::close). Dropping it, like a power cut, leaves the file as last
/// synced and gives the space back.
///
/// It implements `Write` of `embedded-io`, where `flush` is `sync`. After any
/// error, or a dropped future, it can be used again.
#[must_use = "what is written is lost unless `sync` or `close` is called"]
pub struct Writer<'a, F, M> {
    pub(super) fs: &'a NorFat<F, M>,
    pub(super) pin: PinGuard<'a>,
    pub(super) name: &'a str,
    pub(super) draft: Draft,
}

#[flavor]
impl<'a, F: Flash, M: AsMut<[u8]>> Writer<'a, F, M> {
    #[inline(never)] // Keeps its copy of the buffer off the caller's stack.
    pub(super) async fn open(
        fs: &'a NorFat<F, M>,
        name: &'a str,
        append: bool,
    ) -> Outcome<Self, F> {
        let mut volume = fs.lock().await?;
        let pin = fs.pin(&mut volume)?;
        let mut writer = Self { fs, draft: Draft::new(pin.number, name), pin, name };
        volume.begin(&mut writer.draft, name, append, Pins::default()).await?;
        Ok(writer)
    }

    /// The file's length, with all that this writer has taken.
    pub fn position(&self) -> u32 {
        self.draft.content.len
    }

    /// Takes up to 256 bytes from the start of `bytes`, and returns how many.
    ///
    /// # Errors
    /// [`Error::Full`], [`Error::WornOut`] or [`Error::Device`]. It has then taken none.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<usize, Error<F::Error>> {
        if bytes.is_empty() {
            return Ok(0);
        }
        self.fs.lock().await?.accept(&mut self.draft, self.name.len(), bytes, false).await
    }

    /// Takes all of `bytes`.
    ///
    /// # Errors
    /// As [`write`](Self::write). [`position`](Self::position) tells how much it took.
    pub async fn write_all(&mut self, mut bytes: &[u8]) -> Result<(), Error<F::Error>> {
        while !bytes.is_empty() {
            bytes = &bytes[self.write(bytes).await?..];
        }
        Ok(())
    }

    /// Commits all that was written. After a power cut the file is as it was
    /// at the last sync, or as it is now.
    ///
    /// # Errors
    /// [`Error::Full`], [`Error::TooManyFiles`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn sync(&mut self) -> Result<(), Error<F::Error>> {
        if self.draft.committed == Some(self.position()) {
            return Ok(());
        }
        let mut volume = self.fs.lock().await?;
        let action = volume.conclude(&mut self.draft, self.name.len(), self.fs.now.get()).await?;
        volume
            .edit(&mut [Edit::new(self.name, action)], Pins::default().with(self.pin.number))
            .await?;
        self.draft.committed = Some(self.position());
        Ok(())
    }

    /// Syncs, and closes the file.
    ///
    /// # Errors
    /// As [`sync`](Self::sync).
    pub async fn close(mut self) -> Result<(), Error<F::Error>> {
        self.sync().await
    }
}

impl<F: Flash, M> io::ErrorType for Writer<'_, F, M> {
    type Error = Error<F::Error>;
}

#[flavor(AFIT)]
impl<F: Flash, M: AsMut<[u8]>> io::Write for Writer<'_, F, M> {
    async fn write(&mut self, bytes: &[u8]) -> Result<usize, Self::Error> {
        Self::write(self, bytes).await
    }

    async fn flush(&mut self) -> Result<(), Self::Error> {
        self.sync().await
    }
}

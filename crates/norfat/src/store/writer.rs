//! A file that is open to write.

use nor_hal::for_stores::bytes;

use super::commit::Edit;
use super::handle::NorFat;
use super::place::{Coming, OpenMode};
use super::volume::Explain;
use super::{Flash, flavor, io, own_frame};
use crate::Error;
use crate::draft::Draft;
use crate::index::{Leases, NameHash};
use crate::shared::LeaseGuard;

/// Adds bytes to the end of a file. Nobody sees them until [`sync`](Self::sync) or
/// [`close`](Self::close). Dropping it, like a power cut, leaves the file as last
/// synced and gives the space back.
///
/// It implements `Write` of `embedded-io`, where `flush` is `sync`. After any
/// error, or a dropped future, it can be used again.
///
/// `N` is the type of its name: a borrowed `str`, or whatever was given to
/// [`NorFat::create_owned`] or [`NorFat::append_owned`].
#[must_use = "what is written is lost unless `sync` or `close` is called"]
pub struct Writer<'a, F, M, N = &'a str> {
    pub(super) fs: &'a NorFat<F, M>,
    pub(super) lease: LeaseGuard<'a>,
    pub(super) name: N,
    pub(super) draft: Draft,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> NorFat<F, M> {
    /// Opens a writer that creates or replaces a file, at its first `sync` or `close`.
    ///
    /// # Errors
    /// [`Error::TooManyFiles`], [`Error::TooManyOpen`], or [`Error::Busy`] if a
    /// writer has that name open.
    pub async fn create<'a>(&'a self, name: &'a str) -> Result<Writer<'a, F, M>, Error<F::Error>> {
        own_frame(|| Writer::open(self, name, OpenMode::Replace)).await
    }

    /// Opens a writer at the end of a file. If there is none, it is as [`create`](Self::create).
    ///
    /// # Errors
    /// As [`create`](Self::create).
    pub async fn append<'a>(&'a self, name: &'a str) -> Result<Writer<'a, F, M>, Error<F::Error>> {
        own_frame(|| Writer::open(self, name, OpenMode::Append)).await
    }

    /// As [`create`](Self::create), but the writer owns its name, which can be a `String` or a
    /// `heapless::String`. A task can then keep the writer open under a name that it built.
    ///
    /// # Errors
    /// As [`create`](Self::create).
    pub async fn create_owned<N: AsRef<str>>(
        &self,
        name: N,
    ) -> Result<Writer<'_, F, M, N>, Error<F::Error>> {
        own_frame(|| Writer::open(self, name, OpenMode::Replace)).await
    }

    /// As [`append`](Self::append), but the writer owns its name.
    ///
    /// # Errors
    /// As [`create`](Self::create).
    pub async fn append_owned<N: AsRef<str>>(
        &self,
        name: N,
    ) -> Result<Writer<'_, F, M, N>, Error<F::Error>> {
        own_frame(|| Writer::open(self, name, OpenMode::Append)).await
    }
}

#[flavor]
impl<'a, F: Flash, M: AsMut<[u8]>, N: AsRef<str>> Writer<'a, F, M, N> {
    async fn open(fs: &'a NorFat<F, M>, name: N, mode: OpenMode) -> Result<Self, Error<F::Error>> {
        let mut volume = fs.lock().await?;
        let lease = fs.lease(&mut volume).or_explain(&volume)?;
        let mut writer = Self { fs, draft: Draft::new(lease.number, name.as_ref()), lease, name };
        volume
            .begin(&mut writer.draft, writer.name.as_ref(), mode, Leases::default())
            .await
            .or_explain(&volume)?;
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
        let name_len = self.name.as_ref().len();
        let coming = Coming { at_least: bytes.len(), is_all: false };
        let mut volume = self.fs.lock().await?;
        volume.accept(&mut self.draft, name_len, bytes, coming).await.or_explain(&volume)
    }

    /// Takes all of `bytes`.
    ///
    /// # Errors
    /// As [`write`](Self::write). [`position`](Self::position) tells how much it took.
    pub async fn write_all(&mut self, mut bytes: &[u8]) -> Result<(), Error<F::Error>> {
        while !bytes.is_empty() {
            bytes = bytes::after(bytes, self.write(bytes).await?);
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
        let name = self.name.as_ref();
        // Under another name, the commit would give two files the same blocks.
        if NameHash::of(name) != self.draft.name {
            return Err(Error::Busy);
        }
        let mut volume = self.fs.lock().await?;
        let action = volume
            .finish_draft(&mut self.draft, name.len(), self.fs.now.get())
            .await
            .or_explain(&volume)?;
        volume
            .edit(&mut [Edit::new(name, action)], Leases::default().with(self.lease.number))
            .await
            .or_explain(&volume)?;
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

impl<F: Flash, M, N> io::ErrorType for Writer<'_, F, M, N> {
    type Error = Error<F::Error>;
}

#[flavor(AFIT)]
impl<F: Flash, M: AsMut<[u8]>, N: AsRef<str>> io::Write for Writer<'_, F, M, N> {
    async fn write(&mut self, bytes: &[u8]) -> Result<usize, Self::Error> {
        Self::write(self, bytes).await
    }

    async fn flush(&mut self) -> Result<(), Self::Error> {
        self.sync().await
    }
}

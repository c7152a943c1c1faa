//! A file that is open to write.

use nor_hal::for_stores::bytes;

use super::commit::{Action, Edit};
use super::handle::NorFat;
use super::place::{Coming, OpenMode};
use super::volume::{Explain, Outcome, Volume};
use super::{Flash, flavor, io, own_frame};
use crate::Error;
use crate::draft::Draft;
use crate::error::Failure;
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
    pub(super) async fn open(
        fs: &'a NorFat<F, M>,
        name: N,
        mode: OpenMode,
    ) -> Result<Self, Error<F::Error>> {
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
    /// [`Error::Full`], [`Error::WornOut`] or [`Error::Device`]. It has then taken none. After
    /// `Full`, [`close_partial`](Self::close_partial) commits what it took before.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<usize, Error<F::Error>> {
        if bytes.is_empty() {
            return Ok(0);
        }
        let name_len = self.name.as_ref().len();
        let coming = Coming { at_least: bytes.len(), is_all: false };
        let mut volume = self.fs.lock().await?;
        let result = volume.accept(&mut self.draft, name_len, bytes, coming).await;
        self.draft.refused = matches!(result, Err(Failure::Full))
            .then(|| self.position().saturating_add(bytes.len().try_into().unwrap_or(u32::MAX)));
        result.or_explain(&volume)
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
    /// [`Error::Full`], [`Error::TooManyFiles`], [`Error::WornOut`] or [`Error::Device`]. If the
    /// last write gave `Full`, so does this, until there is room for that write too.
    pub async fn sync(&mut self) -> Result<(), Error<F::Error>> {
        if self.is_synced() {
            return Ok(());
        }
        let fs = self.fs;
        let mut volume = fs.lock().await?;
        self.commit(&mut volume).await.or_explain(&volume)
    }

    pub(super) fn is_synced(&self) -> bool {
        self.draft.committed == Some(self.position())
    }

    async fn commit(&mut self, volume: &mut Volume<F, M>) -> Outcome<(), F> {
        let action = self.finish(volume).await?;
        let own = Leases::default().with(self.lease.number);
        volume.edit(&mut [Edit::new(self.name.as_ref(), action)], own).await?;
        self.draft.mark_committed(&volume.shape);
        Ok(())
    }

    /// Puts all that it has taken on flash, and returns the action that commits it.
    pub(super) async fn finish(
        &mut self,
        volume: &mut Volume<F, M>,
    ) -> Outcome<Action<'static>, F> {
        let name = self.name.as_ref();
        // Under another name, the commit would give two files the same blocks.
        if NameHash::of(name) != self.draft.name {
            return Err(Failure::Busy);
        }
        volume.finish_draft(&mut self.draft, name.len(), self.fs.now.get()).await
    }

    /// Syncs, and closes the file.
    ///
    /// # Errors
    /// As [`sync`](Self::sync).
    pub async fn close(mut self) -> Result<(), Error<F::Error>> {
        self.sync().await
    }

    /// Closes the file after a write that gave [`Error::Full`], and commits what the writer had
    /// taken until then. It returns the file's length.
    ///
    /// That length is [`position`](Self::position), unless other writes have used up the room for
    /// the last 256 bytes or fewer since they were taken, or that room turns out to be unusable.
    /// The file then ends before those bytes.
    ///
    /// # Errors
    /// As [`sync`](Self::sync). [`Error::Full`] means that the table has no room for the file.
    pub async fn close_partial(mut self) -> Result<u32, Error<F::Error>> {
        let fs = self.fs;
        let mut volume = fs.lock().await?;
        self.draft.refused = None;
        while !self.is_synced() {
            match self.commit(&mut volume).await {
                Err(Failure::Full) if self.draft.flushed.0 < self.position() => {
                    self.draft.drop_unflushed(&volume.shape);
                }
                other => other.or_explain(&volume)?,
            }
        }
        Ok(self.position())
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

//! The volume on a device. `blocking` and `asynch` each compile this folder, and
//! supply `hal` and `io`.
//!
//! Bottom up: `table` reads records and `frame` writes them. `locate`, `recover`, `swap`,
//! `commit` and `format` keep the table. `sweep`, `space`, `retire` and `collect` keep the pool,
//! and `maintain` does their work ahead of need. `fetch` and `place` move a file's bytes. This
//! file and the handles are the API.

mod check;
mod collect;
mod commit;
mod fetch;
mod format;
mod frame;
mod listing;
mod locate;
mod maintain;
mod place;
mod reader;
mod recover;
mod retire;
mod space;
mod swap;
mod sweep;
mod table;
mod transaction;
mod volume;
mod writer;

use core::cell::Cell;
use core::ops::{DerefMut, RangeBounds};

use super::hal::{self, Flash, Lock, Region, flavor};
use super::io;
use crate::index::{PinGuard, Pins};
use crate::layout::{CHUNK_DATA, Shape};
use crate::pace::Pace;
use crate::{Config, Damage, Error, Health, Metadata, Stats, Timestamp, WritePolicy};
use commit::{Action, Edit};
use fetch::Source;
use swap::Sealing;
use volume::{Outcome, Volume};

pub use listing::Listing;
pub use reader::Reader;
pub use transaction::Transaction;
pub use writer::Writer;

/// A mounted volume.
///
/// `M` is its working memory: an array, a `&mut [u8]` or a `Vec` of at least
/// [`Config::memory`] bytes. Pass `&mut flash` and `&mut memory` to keep them
/// when `mount` fails. Methods take `&self`, so that several files can be open;
/// the volume serves one thread or one executor.
///
/// Every method can return [`Error::Device`] and [`Error::Corrupt`]. One that takes
/// a name can return [`Error::EmptyName`] and [`Error::NameTooLong`], and one that
/// writes can return [`Error::WornOut`].
pub struct NorFat<F, M> {
    volume: Lock<Volume<F, M>>,
    open: Cell<Pins>,
    now: Cell<Timestamp>,
    policy: Cell<WritePolicy>,
}

impl<F, M> core::fmt::Debug for NorFat<F, M> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("NorFat").finish_non_exhaustive()
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> NorFat<F, M> {
    /// Creates an empty volume in `range` of `flash`. It erases only the tables'
    /// blocks; [`wipe`](Self::wipe) destroys what the others hold.
    ///
    /// A power cut leaves the whole old volume, an empty one, or [`Error::NotFormatted`]. That
    /// holds for any old volume that `mount` would find in this range, whatever its block size.
    ///
    /// # Errors
    /// [`Error::Geometry`], [`Error::Config`] and [`Error::MemoryTooSmall`] come
    /// before any erase. Then [`Error::EraseFailed`] or [`Error::WornOut`].
    pub async fn format(
        flash: F,
        range: impl RangeBounds<u32>,
        config: Config,
        memory: M,
    ) -> Result<Self, Error<F::Error>> {
        let region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let geometry = region.geometry();
        let shape =
            Shape::new(config.block_size(geometry.capacity, geometry.erase_size), geometry)?;
        let mut volume = Volume::new(region, shape, memory)?;
        volume.create().await?;
        Ok(Self::new(volume))
    }

    /// Opens the volume in `range` of `flash`. It reads one copy of the table, and never writes.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] if there is no volume; only then is it safe to format.
    /// Otherwise [`Error::UnsupportedVersion`], [`Error::WrongGeometry`],
    /// [`Error::Geometry`] or [`Error::MemoryTooSmall`].
    pub async fn mount(
        flash: F,
        range: impl RangeBounds<u32>,
        memory: M,
    ) -> Result<Self, Error<F::Error>> {
        let mut region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let shape = locate::discover(&mut region).await?;
        let mut volume = Volume::new(region, shape, memory)?;
        volume.mount().await?;
        Ok(Self::new(volume))
    }

    fn new(volume: Volume<F, M>) -> Self {
        Self {
            volume: Lock::new(volume),
            open: Cell::default(),
            now: Cell::default(),
            policy: Cell::default(),
        }
    }

    /// The volume, recovered from an interrupted call if there was one.
    async fn lock(&self) -> Outcome<impl DerefMut<Target = Volume<F, M>>, F> {
        let mut volume = self.volume.acquire().await.ok_or(Error::Busy)?;
        self.prepare(&mut volume, Pace::Unlimited).await?;
        Ok(volume)
    }

    /// What every call begins with.
    async fn prepare(&self, volume: &mut Volume<F, M>, pace: Pace) -> Outcome<(), F> {
        if volume.pins != self.open.get() {
            volume.sweep = None;
        }
        (volume.pins, volume.pace) = (self.open.get(), pace);
        if volume.stale {
            volume.recover().await?;
        }
        if self.policy.get() == WritePolicy::EraseFirst {
            volume.withdraw_trust().await?;
        }
        Ok(())
    }

    /// A pin that holds nothing yet.
    fn pin(&self, volume: &mut Volume<F, M>) -> Outcome<PinGuard<'_>, F> {
        let number = volume.index().unused_pin().ok_or(Error::TooManyOpen)?;
        volume.index().set_pin(number, Default::default());
        (volume.pins, volume.sweep) = (volume.pins.with(number), None);
        Ok(PinGuard::new(&self.open, number))
    }

    /// Sets the timestamp that files get from now on. It is 0 after a mount.
    pub fn set_time(&self, now: Timestamp) {
        self.now.set(now);
    }

    /// Chooses whether flash that an earlier boot left blank may be written. The choice is not
    /// stored, so call this after every mount, before the first write. A later call protects
    /// the writes to files that are opened after it.
    ///
    /// Under [`WritePolicy::EraseFirst`] the first write or [`maintain`](Self::maintain) after a
    /// mount rewrites the table, new data starts in a new block, and the first append to each
    /// file copies its last partial block. A boot that only reads costs nothing.
    pub fn set_write_policy(&self, policy: WritePolicy) {
        self.policy.set(policy);
    }

    /// Creates or replaces a file. After a power cut it has its old content or `data`.
    ///
    /// # Errors
    /// [`Error::Full`], [`Error::TooManyFiles`], [`Error::TooManyOpen`], or
    /// [`Error::Busy`] if a writer has that name open.
    pub async fn write(&self, name: &str, data: &[u8]) -> Result<(), Error<F::Error>> {
        let mut volume = self.lock().await?;
        let (pin, action) = self.stage(&mut volume, name, data, Pins::default()).await?;
        volume.edit(&mut [Edit::new(name, action)], Pins::default().with(pin.number)).await
    }

    /// Puts `data` on flash, uncommitted. Its buffer is off the stack again before the commit.
    #[inline(never)]
    async fn stage(
        &self,
        volume: &mut Volume<F, M>,
        name: &str,
        data: &[u8],
        own: Pins,
    ) -> Outcome<(PinGuard<'_>, Action<'static>), F> {
        let pin = self.pin(volume)?;
        let mut draft = crate::draft::Draft::new(pin.number, name);
        volume.begin(&mut draft, name, false, own).await?;
        volume.fill(&mut draft, name.len(), data).await?;
        Ok((pin, volume.conclude(&mut draft, name.len(), self.now.get()).await?))
    }

    /// Reads a whole file into `buffer`, and returns the part that it fills.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::BufferTooSmall`] or [`Error::Damaged`].
    pub async fn read<'b>(
        &self,
        name: &str,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], Error<F::Error>> {
        let mut volume = self.lock().await?;
        let mut source = Source::new(volume.content_of(name).await?);
        let needed = source.content.len as usize;
        let data = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
        for (chunk, bytes) in (0..).zip(data.chunks_mut(CHUNK_DATA as usize)) {
            volume.read_chunk(&mut source, chunk, bytes).await?;
        }
        Ok(data)
    }

    /// Opens a file to read. The reader keeps this version, whatever happens to the file.
    ///
    /// # Errors
    /// [`Error::NotFound`] or [`Error::TooManyOpen`].
    pub async fn open(&self, name: &str) -> Result<Reader<'_, F, M>, Error<F::Error>> {
        Reader::open(self, name).await
    }

    /// Opens a writer that creates or replaces a file, at its first `sync` or `close`.
    ///
    /// # Errors
    /// [`Error::TooManyFiles`], [`Error::TooManyOpen`], or [`Error::Busy`] if a
    /// writer has that name open.
    pub async fn create<'a>(&'a self, name: &'a str) -> Result<Writer<'a, F, M>, Error<F::Error>> {
        Writer::open(self, name, false).await
    }

    /// Opens a writer at the end of a file. If there is none, it is as [`create`](Self::create).
    ///
    /// # Errors
    /// As [`create`](Self::create).
    pub async fn append<'a>(&'a self, name: &'a str) -> Result<Writer<'a, F, M>, Error<F::Error>> {
        Writer::open(self, name, true).await
    }

    /// Removes a file, even from a full volume. After a power cut it is whole or gone.
    ///
    /// # Errors
    /// [`Error::NotFound`], or [`Error::Busy`] if a writer has it open.
    pub async fn remove(&self, name: &str) -> Result<(), Error<F::Error>> {
        self.lock().await?.edit(&mut [Edit::new(name, Action::Remove)], Pins::default()).await
    }

    /// Renames a file, replacing any called `to`. After a power cut all of that is done or none.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::Full`], or [`Error::Busy`] if a writer has either name open.
    pub async fn rename(&self, from: &str, to: &str) -> Result<(), Error<F::Error>> {
        self.lock()
            .await?
            .edit(&mut [Edit::new(to, Action::RenameFrom(from))], Pins::default())
            .await
    }

    /// Begins a transaction of up to `N` writes, renames and removes.
    pub fn transaction<const N: usize>(&self) -> Transaction<'_, F, M, N> {
        Transaction::new(self)
    }

    /// Whether a file has this name.
    ///
    /// # Errors
    /// Only those common to all methods.
    pub async fn exists(&self, name: &str) -> Result<bool, Error<F::Error>> {
        Ok(self.lock().await?.find(name).await?.is_some())
    }

    /// A file's length, checksum and timestamp.
    ///
    /// # Errors
    /// [`Error::NotFound`].
    pub async fn metadata(&self, name: &str) -> Result<Metadata, Error<F::Error>> {
        Ok(self.lock().await?.content_of(name).await?.metadata())
    }

    /// Lists the files whose names start with `prefix`; `""` lists all.
    pub fn list<'a>(&'a self, prefix: &'a str) -> Listing<'a, F, M> {
        Listing::new(self, prefix)
    }

    /// Does one step of idle work, and returns whether there was any: it erases a block ahead,
    /// moves data to compact or to level wear, or writes part of the next table. Called until it
    /// returns `false` between writes, it keeps erases out of writes of up to four blocks. It is
    /// optional, changes no file, and any other call may come between its steps.
    ///
    /// With 4 KiB blocks a step erases one block at most unless an erase fails, and its other
    /// work does not grow with the number of files. `docs/norfat.md` has the times, and one
    /// exception.
    ///
    /// # Errors
    /// Only those common to all methods.
    pub async fn maintain(&self) -> Result<bool, Error<F::Error>> {
        let mut volume = self.volume.acquire().await.ok_or(Error::Busy)?;
        let result = match self.prepare(&mut volume, Pace::ONE_STEP).await {
            Ok(()) => volume.maintain().await,
            Err(error) => Err(error),
        };
        // See `Pace::pause_if_spent`.
        if matches!(result, Err(Error::Busy)) { Ok(true) } else { result }
    }

    /// Destroys all that is left of removed and replaced files, their names
    /// included. It rewrites every shared block and erases every unused one.
    ///
    /// A power cut loses no file; call it again to finish.
    ///
    /// # Errors
    /// [`Error::Busy`] if any file is open. [`Error::WornOut`] if a block did not erase.
    pub async fn wipe(&self) -> Result<(), Error<F::Error>> {
        self.lock().await?.wipe().await
    }

    /// Makes the volume trust no blank word, so that an image of it can go through
    /// a programmer that writes blank words too. The next write undoes that, at
    /// the cost of a few erases. It changes no file.
    ///
    /// # Errors
    /// [`Error::Busy`] if any file is open.
    pub async fn seal(&self) -> Result<(), Error<F::Error>> {
        let mut volume = self.lock().await?;
        if !volume.pins.is_empty() {
            return Err(Error::Busy);
        }
        volume.swap(0, Sealing::Sealed).await
    }

    /// Verifies both copies of the table and every file. It never writes.
    ///
    /// # Errors
    /// Only those common to all methods. Damage is part of the result.
    pub async fn check(&self) -> Result<Health, Error<F::Error>> {
        self.check_with(|_| ()).await
    }

    /// As [`check`](Self::check), and calls `each` for each damaged file or table copy.
    ///
    /// # Errors
    /// As [`check`](Self::check).
    pub async fn check_with(
        &self,
        each: impl FnMut(Damage<'_>),
    ) -> Result<Health, Error<F::Error>> {
        self.lock().await?.check(each).await
    }

    /// Free space, wear and counters. It reads each file's record.
    ///
    /// # Errors
    /// Only those common to all methods.
    pub async fn stats(&self) -> Result<Stats, Error<F::Error>> {
        self.lock().await?.stats().await
    }

    /// Gives back the flash and the memory. Nothing is buffered, so dropping the
    /// volume is just as safe.
    pub fn release(self) -> (F, M) {
        let volume = self.volume.into_inner();
        (volume.region.release(), volume.memory)
    }
}

//! A mounted volume, and the calls that need no other handle.

use core::ops::{DerefMut, RangeBounds};
use core::sync::atomic::{AtomicBool, Ordering};

use super::commit::{Action, Edit};
use super::fetch::ReadState;
use super::locate::discover;
use super::place::OpenMode;
use super::swap::Sealing;
use super::volume::{Explain, Outcome, Volume};
use super::{Flash, Lock, Region, flavor, own_frame};
use crate::draft::Draft;
use crate::error::Failure;
use crate::index::Leases;
use crate::layout::{CHUNK_DATA, Shape};
use crate::pace::Pace;
use crate::shared::{LeaseGuard, OpenFiles, SharedTime};
use crate::state::Fit;
use crate::{Config, Damage, Error, Health, Metadata, Stats, Timestamp, WritePolicy};

/// A mounted volume.
///
/// `M` is its working memory: an array, a `&mut [u8]` or a `Vec` of at least
/// [`Config::memory`] bytes. Pass `&mut flash` and `&mut memory` to keep them
/// when `mount` fails. Methods take `&self`, so that several files can be open.
///
/// The volume, its handles and its futures are `Send` if `F` and `M` are, on targets with atomic
/// compare-and-swap. Async calls wait for each other. A blocking call that overlaps another
/// returns [`Error::Busy`].
///
/// Every method can return [`Error::Device`] and [`Error::Corrupt`]. One that takes
/// a name can return [`Error::EmptyName`] and [`Error::NameTooLong`], and one that
/// writes can return [`Error::WornOut`].
pub struct NorFat<F, M> {
    volume: Lock<Volume<F, M>>,
    open: OpenFiles,
    pub(super) now: SharedTime,
    /// Whether the write policy is `EraseFirst`.
    erases_first: AtomicBool,
}

impl<F, M> core::fmt::Debug for NorFat<F, M> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("NorFat").finish_non_exhaustive()
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> NorFat<F, M> {
    /// Creates an empty volume in `range` of `flash`. It erases only the blocks of the tables,
    /// and the last sector of a blank range. [`wipe`](Self::wipe) destroys what the others hold.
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
        let shape = config.shape(region.geometry())?;
        let mut volume = Volume::new(region, shape, memory);
        volume.clear_memory().or_explain(&volume)?;
        volume.create().await.or_explain(&volume)?;
        Ok(Self::new(volume))
    }

    /// Opens the volume in `range` of `flash`. It reads one copy of the table, and never writes.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] if there is no volume, although the range may hold other data.
    /// Otherwise [`Error::UnsupportedVersion`], [`Error::WrongGeometry`],
    /// [`Error::Geometry`] or [`Error::MemoryTooSmall`].
    pub async fn mount(
        flash: F,
        range: impl RangeBounds<u32>,
        memory: M,
    ) -> Result<Self, Error<F::Error>> {
        let mut region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let shape = discover(&mut region).await?;
        let mut volume = Volume::new(region, shape, memory);
        volume.mount(Fit::Exact).await.or_explain(&volume)?;
        Ok(Self::new(volume))
    }

    /// Opens the volume that starts where `range` starts, and extends it to the end of `range`.
    /// It keeps every file, and its block size. Whatever the added sectors held is lost.
    ///
    /// If the volume fills `range` already, this is [`mount`](Self::mount), except that it finishes
    /// an interrupted rewrite of the table. So firmware can call it at every boot. After a power
    /// cut or an error, the volume has every file and one of the two sizes, and the same call
    /// goes on from there. `memory` must suit the new size.
    ///
    /// # Errors
    /// Those of [`mount`](Self::mount), with [`Error::WrongGeometry`] if the volume is larger than
    /// `range`. [`Error::Config`] if `range` has too many blocks. [`Error::Full`] if the volume is
    /// nearly full and gains fewer blocks than its new size keeps back. [`Error::WornOut`], also
    /// if a block that holds an old table no longer erases. [`Error::ForeignData`].
    pub async fn grow(
        flash: F,
        range: impl RangeBounds<u32>,
        memory: M,
    ) -> Result<Self, Error<F::Error>> {
        Self::grow_with_policy(flash, range, memory, WritePolicy::TrustBlank).await
    }

    /// As [`grow`](Self::grow), for firmware that calls
    /// [`set_write_policy`](Self::set_write_policy). Growing writes before there is a volume to
    /// call that on, so this takes the policy first. The volume keeps it.
    ///
    /// # Errors
    /// As [`grow`](Self::grow).
    pub async fn grow_with_policy(
        flash: F,
        range: impl RangeBounds<u32>,
        memory: M,
        policy: WritePolicy,
    ) -> Result<Self, Error<F::Error>> {
        let mut region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let shape = discover(&mut region).await?;
        let grown = Shape::new(shape.block_size, region.geometry())?;
        let mut volume = Volume::new(region, shape, memory);
        volume.grow(grown, policy).await.or_explain(&volume)?;
        let fs = Self::new(volume);
        fs.set_write_policy(policy);
        Ok(fs)
    }

    /// Mounts the volume in `range` of `flash`, or formats the range if nobody has used it yet.
    ///
    /// It formats only a range that is blank, or whose first format was cut. An existing volume
    /// keeps its block size, whatever `config` says.
    ///
    /// # Errors
    /// [`Error::ForeignData`], with nothing written, if the range holds anything else. Otherwise
    /// those of [`mount`](Self::mount) and [`format`](Self::format), but not
    /// [`Error::NotFormatted`]. It gives [`Error::WornOut`] if the last sector of a blank range
    /// takes no write. If a good supply does not cure that, `format` can do without the sector.
    pub async fn mount_or_format(
        flash: F,
        range: impl RangeBounds<u32>,
        config: Config,
        memory: M,
    ) -> Result<Self, Error<F::Error>> {
        let mut region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let new_shape = config.shape(region.geometry());
        let found = match discover(&mut region).await {
            Err(Error::NotFormatted) => None,
            other => Some(other?),
        };
        let mut volume = Volume::new(region, found.map_or(new_shape, Ok)?, memory);
        if found.is_some() {
            match volume.mount(Fit::Exact).await {
                // A header with weak bits can be valid in one read and not in the next.
                Err(Failure::NotFormatted) => volume.shape = new_shape?,
                result => return result.or_explain(&volume).map(|()| Self::new(volume)),
            }
        }
        volume.clear_memory().or_explain(&volume)?;
        volume.claim_unused_range().await.or_explain(&volume)?;
        volume.create().await.or_explain(&volume)?;
        Ok(Self::new(volume))
    }

    fn new(volume: Volume<F, M>) -> Self {
        Self {
            volume: Lock::new(volume),
            open: OpenFiles::default(),
            now: SharedTime::default(),
            erases_first: AtomicBool::new(false),
        }
    }

    /// The volume, recovered from an interrupted call if there was one.
    pub(super) async fn lock(
        &self,
    ) -> Result<impl DerefMut<Target = Volume<F, M>>, Error<F::Error>> {
        let mut volume = self.volume.acquire().await.ok_or(Error::Busy)?;
        self.prepare(&mut volume, Pace::Unlimited).await.or_explain(&volume)?;
        Ok(volume)
    }

    /// Begins a call: notes which files are open, recovers if need be, and applies the write
    /// policy.
    async fn prepare(&self, volume: &mut Volume<F, M>, pace: Pace) -> Outcome<(), F> {
        let open = self.open.in_use();
        if volume.leases != open {
            volume.sweep = None;
        }
        (volume.leases, volume.pace, volume.is_spare_lent) = (open, pace, false);
        if volume.freshness.is_stale() {
            volume.recover().await?;
        }
        if self.erases_first.load(Ordering::Relaxed) {
            volume.withdraw_trust().await?;
        }
        Ok(())
    }

    /// A lease that holds nothing yet.
    pub(super) fn lease(&self, volume: &mut Volume<F, M>) -> Outcome<LeaseGuard<'_>, F> {
        let number = volume.index().unused_lease().ok_or(Failure::TooManyOpen)?;
        volume.index().set_lease(number, Default::default());
        (volume.leases, volume.sweep) = (volume.leases.with(number), None);
        self.open.take(number).ok_or(Failure::TooManyOpen)
    }

    /// Sets the timestamp that files get from now on. It is 0 after a mount.
    ///
    /// Any thread may call this while others write. Two threads must not call it at the same
    /// moment, or the time may combine the upper 32 bits of one with the lower 32 of the other.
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
        self.erases_first.store(policy == WritePolicy::EraseFirst, Ordering::Relaxed);
    }

    /// Creates or replaces a file. After a power cut it has its old content or `data`.
    ///
    /// # Errors
    /// [`Error::Full`], [`Error::TooManyFiles`], [`Error::TooManyOpen`], or
    /// [`Error::Busy`] if a writer has that name open.
    pub async fn write(&self, name: &str, data: &[u8]) -> Result<(), Error<F::Error>> {
        let mut volume = self.lock().await?;
        let (lease, action) =
            own_frame(|| self.stage(&mut volume, name, data, None)).await.or_explain(&volume)?;
        volume
            .edit(&mut [Edit::new(name, action)], Leases::default().with(lease.number))
            .await
            .or_explain(&volume)
    }

    /// Puts `data` on flash, uncommitted. It returns the action that commits it. If the commit is
    /// to come in a later call, `transaction` has the leases of that transaction.
    pub(super) async fn stage(
        &self,
        volume: &mut Volume<F, M>,
        name: &str,
        data: &[u8],
        transaction: Option<Leases>,
    ) -> Outcome<(LeaseGuard<'_>, Action<'static>), F> {
        let lease = self.lease(volume)?;
        let mut draft = Draft::new(lease.number, name);
        volume.begin(&mut draft, name, OpenMode::Replace, transaction.unwrap_or_default()).await?;
        let need = volume.need(&draft, name.len(), data.len());
        if let Err(failure) = volume.make_room(need).await {
            let may_borrow = matches!(failure, Failure::Full) && transaction.is_none();
            if !may_borrow || !volume.lend_spare(name, need).await? {
                return Err(failure);
            }
        }
        volume.fill(&mut draft, name.len(), data).await?;
        Ok((lease, volume.finish_draft(&mut draft, name.len(), self.now.get()).await?))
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
        let content = volume.content_of(name).await.or_explain(&volume)?;
        let mut source = ReadState::new(content, &volume.shape);
        let needed = source.content.len as usize;
        let data = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
        for (chunk, bytes) in (0..).zip(data.chunks_mut(CHUNK_DATA as usize)) {
            volume.read_chunk(&mut source, chunk, bytes).await.or_explain(&volume)?;
        }
        Ok(data)
    }

    /// Removes a file, even from a full volume. After a power cut it is whole or gone.
    ///
    /// # Errors
    /// [`Error::NotFound`], or [`Error::Busy`] if a writer has it open.
    pub async fn remove(&self, name: &str) -> Result<(), Error<F::Error>> {
        let mut volume = self.lock().await?;
        volume
            .edit(&mut [Edit::new(name, Action::Remove)], Leases::default())
            .await
            .or_explain(&volume)
    }

    /// Renames a file, replacing any called `to`. After a power cut all of that is done or none.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::Full`], or [`Error::Busy`] if a writer has either name open.
    pub async fn rename(&self, from: &str, to: &str) -> Result<(), Error<F::Error>> {
        let mut volume = self.lock().await?;
        volume
            .edit(&mut [Edit::new(to, Action::RenameFrom(from))], Leases::default())
            .await
            .or_explain(&volume)
    }

    /// Whether a file has this name.
    ///
    /// # Errors
    /// Only those common to all methods.
    pub async fn exists(&self, name: &str) -> Result<bool, Error<F::Error>> {
        let mut volume = self.lock().await?;
        Ok(volume.find(name).await.or_explain(&volume)?.is_some())
    }

    /// A file's length, checksum and timestamp.
    ///
    /// # Errors
    /// [`Error::NotFound`].
    pub async fn metadata(&self, name: &str) -> Result<Metadata, Error<F::Error>> {
        let mut volume = self.lock().await?;
        Ok(volume.content_of(name).await.or_explain(&volume)?.metadata())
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
        match result {
            Err(Failure::Paused) => Ok(true),
            other => other.or_explain(&volume),
        }
    }

    /// Destroys all that is left of removed and replaced files, their names
    /// included. It rewrites every shared block and erases every unused one.
    ///
    /// A power cut loses no file; call it again to finish.
    ///
    /// # Errors
    /// [`Error::Busy`] if any file is open. [`Error::WornOut`] if a block did not erase.
    pub async fn wipe(&self) -> Result<(), Error<F::Error>> {
        let mut volume = self.lock().await?;
        volume.wipe().await.or_explain(&volume)
    }

    /// Makes the volume trust no blank word, so that an image of it can go through
    /// a programmer that writes blank words too. The next write undoes that, at
    /// the cost of a few erases. It changes no file.
    ///
    /// # Errors
    /// [`Error::Busy`] if any file is open.
    pub async fn seal(&self) -> Result<(), Error<F::Error>> {
        let mut volume = self.lock().await?;
        if !volume.leases.is_empty() {
            return Err(Error::Busy);
        }
        volume.swap(0, Sealing::Sealed).await.or_explain(&volume)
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
        let mut volume = self.lock().await?;
        volume.check(each).await.or_explain(&volume)
    }

    /// Free space, wear and counters. It reads each file's record.
    ///
    /// # Errors
    /// Only those common to all methods.
    pub async fn stats(&self) -> Result<Stats, Error<F::Error>> {
        let mut volume = self.lock().await?;
        volume.stats().await.or_explain(&volume)
    }

    /// Gives back the flash and the memory. Nothing is buffered, so dropping the
    /// volume is just as safe.
    pub fn release(self) -> (F, M) {
        let volume = self.volume.into_inner();
        (volume.region.release(), volume.memory)
    }
}

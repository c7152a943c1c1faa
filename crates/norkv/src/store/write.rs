//! Sets and removes keys.

use nor_hal::for_stores::{IoError, stuck};

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv};
use super::plan::Spares;
use super::read::Sink;
use super::sector::Purpose;
use crate::change::{Change, Changes};
use crate::key::KeyRef;
use crate::layout::Role;
use crate::log::{Head, Leaving, Log};
use crate::{Error, IndexEntry, RawKey, Transaction};

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Gives `key` this value, compacting the store if that is needed.
    ///
    /// If the key has that value already, nothing is written. The exception is the first call
    /// after a reboot that follows a real write, which has to make that write firm.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::TooLarge`] and [`Error::Full`] come before any write. Then
    /// [`Error::WornOut`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn set<'k>(
        &mut self,
        key: impl Into<RawKey<'k>>,
        value: &[u8],
    ) -> Result<(), Error<F::Error>> {
        let change = Change { key: KeyRef::new(key), value: Some(value) };
        self.write(Changes::One(change)).await.map(drop)
    }

    /// Removes `key`, and returns whether it had a value. It works in a full store too.
    ///
    /// The old value stays in the flash until compaction or [`wipe`](Self::wipe) erases it.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::WornOut`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn remove<'k>(
        &mut self,
        key: impl Into<RawKey<'k>>,
    ) -> Result<bool, Error<F::Error>> {
        self.write(Changes::One(Change { key: KeyRef::new(key), value: None })).await
    }

    /// Makes all the changes of `transaction`, or none. Together they must fit one sector.
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`] if the changes did not fit the transaction's buffer,
    /// [`Error::Encoding`], and those of [`set`](Self::set).
    pub async fn commit(&mut self, transaction: Transaction<'_>) -> Result<(), Error<F::Error>> {
        self.write(transaction.into_changes()?).await.map(drop)
    }

    /// Removes every key, atomically, at the cost of one erase.
    ///
    /// The old values stay in the flash until their sectors are used again, or until
    /// [`wipe`](Self::wipe).
    ///
    /// # Errors
    /// [`Error::WornOut`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn clear(&mut self) -> Result<(), Error<F::Error>> {
        self.refresh().await?;
        Ok(self.open_empty_log().await?)
    }

    pub(super) async fn open_empty_log(&mut self) -> Io<(), F> {
        let all = Leaving::oldest(self.log.sectors, self.log);
        self.open_head(all, &Changes::NONE, Purpose::Clear).await?;
        self.index.clear();
        self.fell_back = false;
        Ok(())
    }

    /// Makes `changes`, and returns whether any of them made a difference.
    async fn write(&mut self, changes: Changes<'_>) -> Result<bool, Error<F::Error>> {
        let shape = self.shape();
        let (mut size, mut differs) = (0, false);
        self.refresh().await?;
        for change in changes {
            size += shape.change_size(&change)?;
            if size > shape.sector_capacity() {
                return Err(Error::TooLarge { max: shape.max_value_len() });
            }
            let mut sink = Sink::expecting(change.value.unwrap_or_default());
            differs |= match self.look_up(change.key, &mut sink).await {
                Ok(is_there) => is_there != change.value.is_some() || !sink.is_as_expected(),
                Err(Error::Corrupt) => true,
                Err(error) => return Err(error),
            };
        }
        // `Ok` promises that no earlier outcome changes any more, even if nothing differs.
        let is_settled = match self.head {
            Head::Firm => true,
            Head::Unsettled => self.last_commit.is_control(),
            Head::Closed => false,
        };
        if !differs && is_settled {
            return Ok(false);
        }
        let (changes, size) = if differs { (&changes, size) } else { (&Changes::NONE, 0) };
        self.reserve = self.reserve.max(size);
        if self.store(changes, size).await? { Ok(differs) } else { Err(Error::Full) }
    }

    /// Writes `changes`, which take `size` bytes of flash, and leaves the head firm. Returns
    /// `false` if there is no room.
    async fn store(&mut self, mut changes: &Changes<'_>, mut size: u32) -> Io<bool, F> {
        let mut counts_already = false;
        let mut plan = loop {
            let mut plan = None;
            if !self.can_append(size.max(self.shape().checkpoint_size())) {
                plan = self.plan(changes, size, Spares::Take).await?;
                if plan.is_none() {
                    return Ok(false);
                }
            }
            let appended = Some((changes, size)).filter(|_| plan.is_none());
            if !self.can_keep_head() || stuck(self.append(appended).await)? {
                match plan {
                    Some(plan) => break plan,
                    None => return Ok(true),
                }
            }
            // That closes the head, so the loop runs only once more.
            if self.refresh().await? {
                // The write is there with one wrong bit. A new head gives it a clean copy.
                (changes, size, counts_already) = (&Changes::NONE, 0, true);
            }
        };
        loop {
            let (leaving, is_last) = plan.next_step(self.log);
            let written = if is_last { changes } else { &Changes::NONE };
            match self.open_head(leaving, written, Purpose::Compact).await {
                Ok(()) if is_last => return Ok(true),
                Err(IoError::Verify) if counts_already => return Ok(true),
                Err(IoError::Verify) if self.takes_spare(leaving) => {
                    plan = self.plan(changes, size, Spares::Leave).await?.ok_or(IoError::Verify)?;
                }
                other => other?,
            }
        }
    }

    /// Makes the head firm, and then appends the changes with the given size, if there are any.
    pub(super) async fn append(&mut self, changes: Option<(&Changes<'_>, u32)>) -> Io<(), F> {
        let guard = self.freshness.guard();
        let mut log = self.log;
        if self.head == Head::Unsettled {
            // A cut here leaves two frames that say the same, of which either is enough.
            self.put(&mut self.last_commit.clone(), Role::Repeat, &mut log.end).await?;
            self.adopt(log);
            self.head = Head::Firm;
        }
        match changes {
            None => {}
            // The checkpoint shows later boots that the repeat is firm.
            Some((_, 0)) => self.put_checkpoint(&mut log.end).await?,
            Some((changes, size)) => {
                self.pending = Some(Log { end: log.end + size, ..log });
                // COMMIT POINT, in the last frame. A cut before it leaves pending frames, which
                // no commit will ever follow. A cut in it is decided by the next mount.
                self.put_changes(changes, Role::Commit, &mut log.end).await?;
            }
        }
        self.adopt(log);
        self.freshness.finish(guard);
        Ok(())
    }
}

//! Adds any number of keys atomically, without holding them in RAM.

use nor_hal::for_stores::{WriteGuard, stuck};

use super::hal::{Flash, flavor};
use super::handle::Kv;
use super::program::Live;
use super::sector::{Draft, Purpose};
use crate::change::{Change, Changes};
use crate::key::KeyRef;
use crate::layout::{HEADER_LEN, Role};
use crate::log::{Head, Leaving};
use crate::{Error, IndexEntry, RawKey};

/// Keys that are going into free sectors, and that [`commit`](Self::commit) adds to the store all
/// together. Dropping it changes nothing. See [`Kv::import`].
#[must_use = "nothing is added until `commit`"]
pub struct Import<'s, F, I> {
    store: &'s mut Kv<F, I>,
    draft: Draft,
    guard: WriteGuard,
    is_aborted: bool,
}

impl<F, I> core::fmt::Debug for Import<'_, F, I> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Import").finish_non_exhaustive()
    }
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Begins to add keys from any source, atomically. It is meant for moving a device over from
    /// another store, or restoring a backup. It costs at least one erase.
    ///
    /// Unlike a transaction it needs no buffer, and can fill every sector of an empty store. Keys
    /// that it does not set keep their values. Those that it does set need room for both values
    /// until the commit.
    ///
    /// # Errors
    /// [`Error::WornOut`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn import(&mut self) -> Result<Import<'_, F, I>, Error<F::Error>> {
        self.refresh().await?;
        if self.head != Head::Firm && self.log.sectors > 1 {
            self.replace_head(Purpose::Compact).await?;
        }
        let leaving = Leaving::oldest(1, self.log);
        let mut draft = self.new_draft(leaving, Purpose::Compact).await?;
        let live = Live { sectors: leaving, includes_removals: false, except: &Changes::NONE };
        while self.begin_sector(&mut draft).await? {
            let guard = self.freshness.guard();
            if stuck(self.copy_live(live, Some(&mut draft.end)).await.map(drop))? {
                return Ok(Import { store: self, draft, guard, is_aborted: false });
            }
            self.refresh().await?;
        }
        Err(Error::WornOut)
    }
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Import<'_, F, I> {
    /// Gives `key` this value. If a key is set twice, the later value wins.
    ///
    /// # Errors
    /// After [`Error::InvalidKey`] or [`Error::TooLarge`], the import can go on without this key.
    /// After [`Error::Full`], [`Error::WornOut`] or [`Error::Device`], every call gives
    /// [`Error::Aborted`].
    pub async fn set<'k>(
        &mut self,
        key: impl Into<RawKey<'k>>,
        value: &[u8],
    ) -> Result<(), Error<F::Error>> {
        let (store, draft) = (&mut *self.store, &mut self.draft);
        let (shape, change) = (store.shape(), Change { key: KeyRef::new(key), value: Some(value) });
        let size = shape.change_size(&change)?;
        if core::mem::replace(&mut self.is_aborted, true) {
            return Err(Error::Aborted);
        }
        if size + shape.checkpoints_size() > shape.room_after(draft.end) {
            if draft.header.log_sectors >= shape.max_log_sectors() {
                return Err(Error::Full);
            }
            // This sector has no commit, so it counts only once the last one leads to it.
            store.put_header(&draft.header, HEADER_LEN).await?;
            draft.header.previous = draft.end;
            draft.header.log_sectors += 1;
            if !store.begin_sector(draft).await? {
                return Err(Error::WornOut);
            }
        }
        store.put_changes(&Changes::One(change), Role::Pending, &mut draft.end).await?;
        self.is_aborted = false;
        Ok(())
    }

    /// Adds all the keys to the store.
    ///
    /// # Errors
    /// [`Error::Aborted`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn commit(mut self) -> Result<(), Error<F::Error>> {
        if self.is_aborted {
            return Err(Error::Aborted);
        }
        if stuck(self.store.commit_sector(&mut self.draft).await)? {
            self.store.freshness.finish(self.guard);
        } else if !self.store.refresh().await? {
            return Err(Error::WornOut);
        }
        Ok(())
    }
}

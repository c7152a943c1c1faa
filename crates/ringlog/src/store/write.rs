//! The operations that change the log.

use super::evidence::Failures;
use super::group::{Abort, Change, Group};
use super::state::{Access, Ending, OldHead};
use super::{Flash, RingLog, divide, flavor};
use crate::error::InnerError;
use crate::layout::{Kind, MAX_RECORD, TALLY_COUNT_LEN};
use crate::{Error, Seq, context};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Appends a record, and returns its number once it is on flash and read back.
    ///
    /// After a power cut the record is wholly there or wholly absent.
    ///
    /// # Errors
    /// [`Error::TooLarge`], [`Error::Full`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn append(&mut self, record: &[u8]) -> Result<Seq, Error<F::Error>> {
        self.append_batch(&[record]).await
    }

    /// Appends several records in one commit and fewer program calls, and returns
    /// the first one's number. Together they must fit one page uncompressed.
    ///
    /// After a power cut all are there or none is.
    ///
    /// # Errors
    /// As [`append`](Self::append).
    pub async fn append_batch(&mut self, records: &[&[u8]]) -> Result<Seq, Error<F::Error>> {
        let shape = self.pages.shape;
        let mut room = shape.page_room();
        for record in records {
            let len =
                (record.len() <= MAX_RECORD).then(|| shape.entry_len(Kind::Raw, record.len()));
            room = len
                .and_then(|len| room.checked_sub(len))
                .ok_or_else(|| Error::TooLarge { max: shape.max_record() })?;
        }
        self.recover_if_stale().await?;
        let first = self.state.next_seq;
        let change = Change::Append(records);
        // A batch is written as it is compressed. One that may not fit the head must
        // not use up its room, only to be refused a new page.
        if records.len() > 1
            && shape.page_room() - room > self.head_room().await?
            && !self.admits(self.state.head.number.plus(self.state.next_distance), change).await?
        {
            return Err(Error::Full);
        }
        if !records.is_empty() {
            self.commit(change).await?;
        }
        Ok(first)
    }

    /// Records that everything up to and including `seq` is uploaded. The mark
    /// never moves back: an earlier `seq` changes nothing.
    ///
    /// After a power cut the mark is the old one or the new one. In a full log, the
    /// page that the new one frees can be gone either way.
    ///
    /// # Errors
    /// [`Error::NotYetAppended`], [`Error::WornOut`] or [`Error::Device`].
    /// A full log has room to mark each of its records in turn. It gives [`Error::Full`] only if
    /// the page kept for marks cannot be used: it is bad, sealed, or was begun by an earlier boot
    /// under [`EraseFirst`](crate::WritePolicy::EraseFirst). Then upload on, and mark a later
    /// record. A mark that frees the oldest page needs no room.
    pub async fn mark_uploaded(&mut self, seq: Seq) -> Result<(), Error<F::Error>> {
        self.recover_if_stale().await?;
        if !seq.precedes(self.state.next_seq) {
            return Err(Error::NotYetAppended);
        }
        if self.state.age(seq.plus(1)) >= self.state.age(self.state.progress.upload) {
            return Ok(self.finish_unchanged().await?);
        }
        let change = self.plan_mark(seq.plus(1)).await?;
        Ok(self.commit(change).await?)
    }

    /// Drops every record, even from a full log. The context and the upload mark
    /// stay, and numbering goes on. The bytes remain until their pages are reused.
    ///
    /// After a power cut all are dropped or none is. Opening a page for it can cost
    /// the oldest page first, as any write can in a ring that overwrites.
    ///
    /// # Errors
    /// [`Error::WornOut`] or [`Error::Device`].
    pub async fn clear(&mut self) -> Result<(), Error<F::Error>> {
        self.recover_if_stale().await?;
        if self.state.progress.first_uncleared == self.state.next_seq {
            return Ok(self.finish_unchanged().await?);
        }
        Ok(self.commit(Change::Clear).await?)
    }

    /// Sets `key` in the context. This writes the whole context, unless the
    /// value is unchanged.
    ///
    /// After a power cut the key has its old value or the new one.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::ContextFull`], [`Error::Full`],
    /// [`Error::WornOut`] or [`Error::Device`].
    pub async fn set_context(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error<F::Error>> {
        self.edit_context(key, Some(value)).await.map(drop)
    }

    /// Removes `key` from the context, and tells whether it was there.
    ///
    /// After a power cut the key is unchanged or gone.
    ///
    /// # Errors
    /// As [`set_context`](Self::set_context).
    pub async fn remove_context(&mut self, key: &[u8]) -> Result<bool, Error<F::Error>> {
        self.edit_context(key, None).await
    }

    /// Sets or removes `key`, and returns whether the context changed.
    async fn edit_context(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<bool, Error<F::Error>> {
        if key.is_empty() || key.len() > u8::MAX.into() {
            return Err(Error::InvalidKey);
        }
        if self.context().await?.get(key) == value {
            self.finish_unchanged().await?;
            return Ok(false);
        }
        let (buffer, _) = divide(self.memory.as_mut(), &self.pages.shape.config);
        self.state.context_len =
            context::edit(buffer, self.state.context_len, key, value).ok_or(Error::ContextFull)?;
        // RAM is now ahead of the flash. If the commit fails in any way, even with `Full`, the
        // handle stays stale, and the next call reads the old context back.
        let guard = self.freshness.guard();
        self.commit(Change::Context { grows: value.is_some() }).await?;
        self.freshness.finish(guard);
        Ok(true)
    }

    /// Ends a write that changes nothing. The state that it found may depend on a faint tear, or on
    /// the weak bits of a cut `format`. A new page is then opened, which records that state firmly.
    async fn finish_unchanged(&mut self) -> Result<(), InnerError<F::Error>> {
        if self.may_hide_faint_tear() || self.head_access().await? == Access::Trailer {
            self.commit(Change::Context { grows: false }).await?;
        }
        Ok(())
    }

    /// The bytes of records that the head still takes.
    pub(super) async fn head_room(&mut self) -> Result<u32, InnerError<F::Error>> {
        if self.head_access().await? != Access::All
            || !matches!(self.state.ending, Ending::Blank | Ending::Junk)
        {
            return Ok(0);
        }
        let witness = self.pages.shape.entry_len(Kind::Uploaded, TALLY_COUNT_LEN);
        Ok(self.head_group().room().saturating_sub(witness * u32::from(self.state.needs_witness)))
    }

    fn head_group(&self) -> Group {
        let state = &self.state;
        let mut group = Group::new(&self.pages, state.head.number, state.position, state.ending);
        group.checked_end = state.checked_end;
        group
    }

    pub(super) async fn commit(&mut self, change: Change<'_>) -> Result<(), InnerError<F::Error>> {
        let head = self.state.head.number;
        if change.grows() && !self.state.spare_is_free {
            self.state.spare_is_free = self.admits(head, change).await?;
            if !self.state.spare_is_free {
                return Err(InnerError::Full);
            }
        }
        let guard = self.freshness.guard();
        let next = head.plus(self.state.next_distance);
        let is_open = self.head_access().await? == Access::All
            && match self.state.ending {
                Ending::Damaged => false,
                // A full log must accept marks and `clear`, even if a faint tear could undo them.
                Ending::Doubtful => !change.grows() && !self.admits(next, change).await?,
                _ => true,
            };
        let left = if is_open { self.commit_in_head(change).await? } else { Some(OldHead::Good) };
        if let Some(old_head) = left {
            if !self.admits(next, change).await? {
                self.freshness.finish(guard);
                return Err(InnerError::Full);
            }
            self.open_page(change, old_head).await?;
        }
        self.state.progress = change.progress(&self.state);
        if let Change::Append(records) = change {
            self.state.next_seq = self.state.next_seq.plus(records.len() as u64);
        }
        self.suspects_low_supply = false;
        self.freshness.finish(guard);
        Ok(())
    }

    /// Writes `change` to the head, or tells why a new page is needed.
    ///
    /// A driver's error is reported. The exception is a head that gives one again and again
    /// while other pages work, which is a dead sector.
    async fn commit_in_head(
        &mut self,
        change: Change<'_>,
    ) -> Result<Option<OldHead>, InnerError<F::Error>> {
        self.finish_commit().await?;
        let (mut failures, mut error, mut errors) = (Failures::default(), None, 0);
        let outcome = loop {
            let follows_junk = self.state.ending == Ending::Junk;
            match self.try_in_head(change).await {
                Ok(()) => break Ok(None),
                Err(Abort::NoRoom) => break Ok(Some(OldHead::Good)),
                Err(Abort::NotStuck) => {}
                Err(Abort::Failed(again)) if follows_junk => {
                    (error, errors) = (Some(again), errors + 1);
                }
                Err(Abort::Failed(error) | Abort::Undecided(error)) => return Err(error),
            }
            match self.is_proven_bad(self.state.head.number, &mut failures).await {
                Ok(false) => {}
                Ok(true) if errors > 1 => return Ok(Some(OldHead::Bad)),
                result => break result.map(|_| Some(OldHead::Bad)),
            }
        };
        error.map_or(outcome, Err)
    }

    async fn try_in_head(&mut self, change: Change<'_>) -> Result<(), Abort<F::Error>> {
        if let Ending::Tally { base } = self.state.ending {
            return self.write_tally(base, change).await;
        }
        if !self.finish_erase().await.map_err(Abort::Failed)? {
            return Err(Abort::NotStuck);
        }
        let mut group = self.head_group();
        let result = self.write_group(&mut group, change).await;
        let state = &mut self.state;
        state.checked_end = group.checked_end;
        if result.is_ok() {
            (state.position, state.needs_witness) = (group.position, group.has_torn_tag);
            state.ending = match change {
                Change::StartTally(base) => Ending::Tally { base },
                _ => Ending::Blank,
            };
        } else {
            self.encoder.forget();
            if let Some(end) = group.junk_end() {
                (state.ending, state.position.offset) = (Ending::Junk, end);
            }
        }
        result
    }
}

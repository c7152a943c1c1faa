//! The operations that change the log.

use super::access::Access;
use super::evidence::Failures;
use super::group::{Abort, Change, Group};
use super::open::OldHead;
use super::{Flash, RingLog, Tail, divide, flavor};
use crate::layout::{Kind, TALLY_COUNT_LEN};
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
            let len = (record.len() <= crate::codec::MAX_RECORD)
                .then(|| shape.entry_len(Kind::Raw, record.len()));
            room = len
                .and_then(|len| room.checked_sub(len))
                .ok_or_else(|| Error::TooLarge { max: shape.max_record() })?;
        }
        self.ready().await?;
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
        self.ready().await?;
        if !seq.precedes(self.state.next_seq) {
            return Err(Error::NotYetAppended);
        }
        if self.state.age(seq.plus(1)) >= self.state.age(self.state.marks.upload) {
            return self.settle().await;
        }
        let change = self.plan_mark(seq.plus(1)).await?;
        self.commit(change).await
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
        self.ready().await?;
        if self.state.marks.floor == self.state.next_seq {
            return self.settle().await;
        }
        self.commit(Change::Clear).await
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

    /// Whether that changed anything.
    async fn edit_context(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<bool, Error<F::Error>> {
        if key.is_empty() || key.len() > u8::MAX.into() {
            return Err(Error::InvalidKey);
        }
        if self.context().await?.get(key) == value {
            return self.settle().await.map(|()| false);
        }
        let (buffer, _) = divide(self.memory.as_mut(), &self.pages.shape.config);
        self.state.context_len =
            context::edit(buffer, self.state.context_len, key, value).ok_or(Error::ContextFull)?;
        self.stale = true;
        self.commit(Change::Context { grows: value.is_some() }).await.map(|()| true)
    }

    /// The bytes of records that the head still takes.
    pub(super) async fn head_room(&mut self) -> Result<u32, Error<F::Error>> {
        if self.head_access().await? != Access::All
            || !matches!(self.state.tail, Tail::Blank | Tail::Junk)
        {
            return Ok(0);
        }
        let witness = self.pages.shape.entry_len(Kind::Uploaded, TALLY_COUNT_LEN);
        Ok(self.head_group().room().saturating_sub(witness * u32::from(self.state.needs_witness)))
    }

    fn head_group(&self) -> Group {
        let state = &self.state;
        let mut group =
            Group::new(&self.pages, state.head.number, state.position, state.tail != Tail::Blank);
        group.checked_end = state.checked_end;
        group
    }

    pub(super) async fn commit(&mut self, change: Change<'_>) -> Result<(), Error<F::Error>> {
        let head = self.state.head.number;
        if change.grows() && !self.state.spare_is_free {
            self.state.spare_is_free = self.admits(head, change).await?;
            if !self.state.spare_is_free {
                return Err(Error::Full);
            }
        }
        let was_stale = core::mem::replace(&mut self.stale, true);
        let next = head.plus(self.state.next_distance);
        let is_open = self.head_access().await? == Access::All
            && match self.state.tail {
                Tail::Damaged => false,
                // Draining a full log matters more than a mark that a faint tear could undo.
                Tail::Doubtful => !change.grows() && !self.admits(next, change).await?,
                _ => true,
            };
        let left = if is_open { self.commit_in_head(change).await? } else { Some(OldHead::Good) };
        if let Some(old_head) = left {
            if !self.admits(next, change).await? {
                self.stale = was_stale;
                return Err(Error::Full);
            }
            self.open_page(change, old_head).await?;
        }
        self.state.marks = change.marks(&self.state);
        if let Change::Append(records) = change {
            self.state.next_seq = self.state.next_seq.plus(records.len() as u64);
        }
        (self.stale, self.doubts_supply) = (false, false);
        Ok(())
    }

    /// Writes `change` to the head, or tells why a new page is needed.
    ///
    /// A driver's error is reported. The exception is a head that gives one again and again
    /// while other pages work, which is a dead sector.
    async fn commit_in_head(
        &mut self,
        change: Change<'_>,
    ) -> Result<Option<OldHead>, Error<F::Error>> {
        self.finish_commit().await?;
        let (mut failures, mut error, mut errors) = (Failures::default(), None, 0);
        let outcome = loop {
            let follows_junk = self.state.tail == Tail::Junk;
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

    #[inline(never)]
    async fn try_in_head(&mut self, change: Change<'_>) -> Result<(), Abort<F::Error>> {
        if let Tail::Tally { base } = self.state.tail {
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
            (state.position, state.needs_witness) = (group.position, group.has_torn_mark);
            state.tail = match change {
                Change::StartTally(base) => Tail::Tally { base },
                _ => Tail::Blank,
            };
        } else {
            self.encoder.forget();
            if let Some(end) = group.junk_end() {
                (state.tail, state.position.offset) = (Tail::Junk, end);
            }
        }
        result
    }
}

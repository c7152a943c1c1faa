//! The operations that change the log.

use super::group::{Abort, Change, Group};
use super::{Flash, RingLog, Tail, divide, flavor};
use crate::layout::Kind;
use crate::{Error, Seq, context};

/// How often a write that does not stick is tried in the head, before a new page.
const TRIES: u32 = 2;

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
            && shape.page_room() - room > self.head_room()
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
    /// [`Error::Full`] only after a whole page of marks that did not free the
    /// oldest page; a mark that does free it always succeeds.
    pub async fn mark_uploaded(&mut self, seq: Seq) -> Result<(), Error<F::Error>> {
        self.ready().await?;
        if !seq.precedes(self.state.next_seq) {
            return Err(Error::NotYetAppended);
        }
        if self.state.age(seq.plus(1)) >= self.state.age(self.state.marks.upload) {
            return Ok(());
        }
        self.commit(Change::Uploaded(seq.plus(1))).await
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
            return Ok(());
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
            return Ok(false);
        }
        let (buffer, _) = divide(self.memory.as_mut(), &self.pages.shape.config);
        self.state.context_len =
            context::edit(buffer, self.state.context_len, key, value).ok_or(Error::ContextFull)?;
        self.stale = true;
        self.commit(Change::Context { grows: value.is_some() }).await.map(|()| true)
    }

    /// The bytes of entries that the head still takes.
    pub(super) fn head_room(&self) -> u32 {
        if self.state.tail == Tail::Damaged { 0 } else { self.head_group().room() }
    }

    fn head_group(&self) -> Group {
        Group::new(
            &self.pages,
            self.state.head.number,
            self.state.position,
            self.state.tail == Tail::Junk,
        )
    }

    async fn commit(&mut self, change: Change<'_>) -> Result<(), Error<F::Error>> {
        let head = self.state.head.number;
        if change.grows() && !self.state.spare_is_free {
            self.state.spare_is_free = self.admits(head, change).await?;
            if !self.state.spare_is_free {
                return Err(Error::Full);
            }
        }
        let was_stale = core::mem::replace(&mut self.stale, true);
        if !self.commit_in_head(change).await? {
            if !self.admits(head.plus(self.state.next_distance), change).await? {
                self.stale = was_stale;
                return Err(Error::Full);
            }
            self.open_page(change).await?;
        }
        self.state.marks = change.marks(&self.state);
        if let Change::Append(records) = change {
            self.state.next_seq = self.state.next_seq.plus(records.len() as u64);
        }
        self.stale = false;
        Ok(())
    }

    /// Whether the head took `change`.
    #[inline(never)]
    async fn commit_in_head(&mut self, change: Change<'_>) -> Result<bool, Error<F::Error>> {
        for _ in 0..TRIES {
            if self.state.tail == Tail::Damaged {
                break;
            }
            let mut group = self.head_group();
            let result = self.write_group(&mut group, change, false).await;
            if result.is_ok() {
                (self.state.tail, self.state.position) = (Tail::Blank, group.position);
                return Ok(true);
            }
            self.encoder.forget();
            if let Some(end) = group.junk_end() {
                (self.state.tail, self.state.position.offset) = (Tail::Junk, end);
            }
            match result {
                Err(Abort::Failed(error)) => return Err(error),
                Err(Abort::NoRoom) => break,
                _ => {}
            }
        }
        Ok(false)
    }
}

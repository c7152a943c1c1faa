//! Writing and deleting records.

use nor_hal::for_stores::bytes;

use super::pages::{Io, Source, padding};
use super::read::{Matches, Newest};
use super::{Fds, MultiwriteFlash, flavor};
use crate::error::Failure;
use crate::layout::{BLANK, HEADER_LEN, Header, Note, StoredHeader, word};
use crate::{CrcMode, Error, FileId, Filter, IndexEntry, Key, Record, RecordId, Reservation};

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[IndexEntry]>> Fds<F, I> {
    /// Adds a record, beside any others with the same key. The format counts
    /// words, so `data` is padded with zeros to a multiple of 4 bytes.
    ///
    /// After a power cut the record is wholly there or wholly absent.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::TooLarge`], [`Error::Full`] and [`Error::OutOfIds`]
    /// change no record. Otherwise [`Error::WornOut`] or [`Error::Device`].
    pub async fn write(
        &mut self,
        file: FileId,
        key: Key,
        data: &[u8],
    ) -> Result<Record, Error<F::Error>> {
        let size = self.prepare(file, key, data).await?;
        let at = self.allocate(size).await?.ok_or(Error::Full)?;
        let shared = self.index.get(file, key).is_some();
        let guard = self.freshness.guard();
        let record = self.add(at, file, key, data, shared).await?;
        self.freshness.finish(guard);
        Ok(record)
    }

    /// Replaces `record` with a new one, which may have another file id and key.
    /// It needs room for the new record and 12 bytes more, beside the old.
    ///
    /// After a power cut exactly one of the two is there.
    ///
    /// # Errors
    /// [`Error::NotFound`], or those of [`write`](Self::write).
    pub async fn update(
        &mut self,
        record: &Record,
        file: FileId,
        key: Key,
        data: &[u8],
    ) -> Result<Record, Error<F::Error>> {
        let size = self.prepare(file, key, data).await?;
        self.locate(record).await?;
        let at = self.allocate(HEADER_LEN + size).await?.ok_or(Error::Full)?;
        let guard = self.freshness.guard();
        let old = self.locate(record).await?;
        self.write_note_about(at, Note::Replace, &old).await?;
        let shared = self.index.get(file, key).is_some_and(|s| s.is_shared() || s.at() != old.at);
        let new = self.add(at + HEADER_LEN, file, key, data, shared).await?;
        self.clear_key(&old, Some(at)).await?;
        self.reindex(&old).await?;
        self.freshness.finish(guard);
        Ok(new)
    }

    /// Makes `data`, padded as by [`write`](Self::write), the only record with this
    /// file id and key. It needs room beside the old value; with the CRC off, 12 bytes more.
    ///
    /// After a power cut [`get`](Self::get) gives the old value or the new one. Older
    /// records may then remain for `find` to see, until the next `set` or `remove`.
    ///
    /// # Errors
    /// [`Error::Corrupt`] if the old header has rotted, or those of [`write`](Self::write).
    pub async fn set(
        &mut self,
        file: FileId,
        key: Key,
        data: &[u8],
    ) -> Result<(), Error<F::Error>> {
        let size = self.prepare(file, key, data).await?;
        let mut old = self.newest(file, key).await?;
        let has_note = self.needs_notes() && old.is_some_and(|old| !old.is_shared);
        let (note_len, epoch) = (if has_note { HEADER_LEN } else { 0 }, self.epoch);
        let at = self.allocate(note_len + size).await?.ok_or(Error::Full)?;
        let guard = self.freshness.guard();
        if self.epoch != epoch {
            old = self.newest(file, key).await?;
        }
        // A key's only record has its key cleared here. Several go through `delete`, oldest first.
        let shared = old.is_some_and(|old| old.is_shared || (self.needs_notes() && !has_note));
        let only = old.filter(|_| !shared).map(|old| old.stored);
        if has_note && let Some(only) = &only {
            self.write_note_about(at, Note::Replace, only).await?;
        } else if has_note {
            // The old record was lost in the collection, so the note is only a filler.
            self.pages.program_word(at, 0).await?;
        }
        let new = self.add(at + note_len, file, key, data, shared).await?;
        if let Some(only) = &only {
            self.clear_key(only, has_note.then_some(at)).await?;
        }
        self.freshness.finish(guard);
        if shared {
            self.delete_matching(Filter::name(file, key), Some(new.id())).await?;
        }
        Ok(())
    }

    /// Deletes `record`, even in a full volume. After a power cut it is whole or gone.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn delete(&mut self, record: &Record) -> Result<(), Error<F::Error>> {
        Ok(self.delete_record(record).await?)
    }

    async fn delete_record(&mut self, record: &Record) -> Io<(), F> {
        self.finish_repairs().await?;
        let mut stored = self.locate(record).await?;
        let note = if self.needs_notes() { self.allocate(HEADER_LEN).await? } else { None };
        let guard = self.freshness.guard();
        if self.needs_notes() {
            // Finding room may have moved the record.
            stored = self.locate(record).await?;
            let Some(at) = note else {
                // No page has room for a note, so the page is collected without the record.
                // The handle stays stale, and the next call rebuilds the index.
                self.pages.hidden = Some(stored.at);
                return self.collect(self.pages.page_of(stored.at)).await;
            };
            // COMMIT POINT. Once armed, the note deletes the record, however its key tears.
            self.write_note_about(at, Note::Delete, &stored).await?;
        }
        self.clear_key(&stored, note).await?;
        self.reindex(&stored).await?;
        self.freshness.finish(guard);
        Ok(())
    }

    /// Deletes every record with this file id and key, and tells whether there was one.
    ///
    /// They go oldest first, so after a power cut [`get`](Self::get) gives the same value or none.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn remove(&mut self, file: FileId, key: Key) -> Result<bool, Error<F::Error>> {
        Self::check_name(file, key)?;
        self.finish_repairs().await?;
        match self.newest(file, key).await {
            Ok(None) => Ok(false),
            Ok(Some(Newest { stored, is_shared: false })) => {
                self.delete_record(&Record { stored, epoch: self.epoch }).await?;
                Ok(true)
            }
            Ok(Some(_)) | Err(Failure::Corrupt) => {
                Ok(self.delete_matching(Filter::name(file, key), None).await? > 0)
            }
            Err(failure) => Err(failure.into()),
        }
    }

    /// Deletes every record of `file`, and tells how many there were.
    ///
    /// They go one by one, oldest first. A power cut can leave the newer ones.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn delete_file(&mut self, file: FileId) -> Result<u32, Error<F::Error>> {
        Self::check_name(file, Key(1))?;
        Ok(self.delete_matching(Filter::ALL.with_file(file), None).await?)
    }

    /// Sets room aside for a record of `len` bytes, so that writing it cannot give
    /// [`Error::Full`]. Reservations are kept in RAM, and can lie in four pages at a time.
    ///
    /// # Errors
    /// [`Error::TooLarge`], [`Error::Full`], [`Error::WornOut`] or [`Error::Device`].
    pub async fn reserve(&mut self, len: usize) -> Result<Reservation, Error<F::Error>> {
        let size = self.size_for(len)?;
        self.finish_repairs().await?;
        let spare = self.pages.spare;
        for page in self.pages.all().filter(|&page| page != spare) {
            let live = self.pages.fill(page).await?.live;
            if self.room_after_collection(page, live) >= size
                && let Some(reservation) = self.space.reserve(page, size)
            {
                return Ok(reservation);
            }
        }
        Err(Error::Full)
    }

    /// Gives up a reservation.
    pub fn cancel(&mut self, reservation: Reservation) {
        self.space.release(reservation);
    }

    /// As [`write`](Self::write), into reserved room. It uses the reservation up, even if it fails.
    ///
    /// # Errors
    /// [`Error::TooLarge`] if `data` is longer than was reserved, or those of
    /// `write` other than [`Error::Full`].
    pub async fn write_reserved(
        &mut self,
        reservation: Reservation,
        file: FileId,
        key: Key,
        data: &[u8],
    ) -> Result<Record, Error<F::Error>> {
        let max = (reservation.size - HEADER_LEN) as usize;
        self.cancel(reservation);
        if data.len() > max {
            return Err(Error::TooLarge { max });
        }
        self.write(file, key, data).await
    }

    /// Without a CRC, nothing in a record shows that its key is torn.
    fn needs_notes(&self) -> bool {
        self.pages.config.crc != CrcMode::On
    }

    fn size_for(&self, len: usize) -> Result<u32, Error<F::Error>> {
        let max = self.max_record();
        if len > max {
            return Err(Error::TooLarge { max });
        }
        Ok(HEADER_LEN + bytes::round_up(len as u32, 4))
    }

    /// Checks a new record, clears up after any cut, and gives the record's size.
    async fn prepare(
        &mut self,
        file: FileId,
        key: Key,
        data: &[u8],
    ) -> Result<u32, Error<F::Error>> {
        Self::check_name(file, key)?;
        let size = self.size_for(data.len())?;
        self.finish_repairs().await?;
        Ok(size)
    }

    fn next_id(&mut self) -> Io<RecordId, F> {
        let first = self.pages.config.first_id;
        let next = match self.last_id {
            None if first.0 != BLANK => first,
            last => last.unwrap_or(first).next().ok_or(Failure::OutOfIds)?,
        };
        Ok(*self.last_id.insert(next))
    }

    /// Programs and indexes a new record.
    async fn add(
        &mut self,
        at: u32,
        file: FileId,
        key: Key,
        data: &[u8],
        shared: bool,
    ) -> Io<Record, F> {
        let words = data.len().div_ceil(4) as u16;
        let (header, checksum) = loop {
            let mut header = Header { key, words, file, crc: 0, id: self.next_id()? };
            let checksum = header.digest().update(data).update(padding(data)).value();
            if self.needs_notes() {
                break (header, checksum);
            }
            // An id is passed over if its CRC would be within one flip of "no CRC" or,
            // once deleted, would read as a note.
            if checksum.count_ones() > 1 && (words > 0 || Note::from_field(checksum).is_none()) {
                header.crc = checksum;
                break (header, checksum);
            }
        };
        let stored = StoredHeader { at, header };
        self.pages.append(&stored, Source::Bytes(data), checksum).await?;
        self.index.put(&stored, shared);
        Ok(Record { stored, epoch: self.epoch })
    }

    /// Programs a note at `at` that names the record `old`.
    fn write_note_about(
        &mut self,
        at: u32,
        note: Note,
        old: &StoredHeader,
    ) -> impl Future<Output = Io<(), F>> {
        let place = self.pages.word_in_page(old.at);
        self.pages.write_note(at, note, place, old.header.id.0)
    }

    /// Clears a record's key, then disarms the note that covered that.
    async fn clear_key(&mut self, old: &StoredHeader, note: Option<u32>) -> Io<(), F> {
        self.space.nothing_to_collect = false;
        // COMMIT POINT, unless a note or a newer record was. A tear stays within the
        // 16 bits of the key, so the CRC fails for certain and the record is gone.
        self.pages.program_word(old.at, word(0, old.header.words)).await?;
        if let Some(note) = note {
            self.pages.disarm(note).await?;
        }
        Ok(())
    }

    /// Brings the index up to date after `gone` was deleted.
    async fn reindex(&mut self, gone: &StoredHeader) -> Io<(), F> {
        let Header { file, key, .. } = gone.header;
        let entry = self.index.get(file, key);
        if let Some(entry) = entry.filter(|entry| entry.is_shared() || entry.at() == gone.at) {
            let left = if entry.is_shared() {
                self.matches(&Filter::name(file, key)).await?
            } else {
                None
            };
            match left {
                Some(Matches { oldest, newest }) => self.index.put(&newest, oldest.at != newest.at),
                None => self.index.remove(file, key),
            }
        }
        Ok(())
    }

    /// Deletes what `filter` admits, oldest first, up to the record `keep`.
    async fn delete_matching(&mut self, filter: Filter, keep: Option<RecordId>) -> Io<u32, F> {
        let mut count = 0;
        loop {
            self.finish_repairs().await?;
            let oldest = self.matches(&filter).await?.map(|found| found.oldest);
            let Some(stored) = oldest.filter(|stored| Some(stored.header.id) != keep) else {
                return Ok(count);
            };
            self.delete_record(&Record { stored, epoch: self.epoch }).await?;
            count += 1;
        }
    }
}

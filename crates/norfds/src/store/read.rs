//! Finding and reading records.

use super::pages::Io;
use super::{Fds, MultiwriteFlash, flavor};
use crate::layout::{Entry, HEADER_LEN, Header};
use crate::record::Walk;
use crate::{CrcMode, Cursor, Error, FileId, Filter, Health, Key, Record, RecordId, Slot, Stats};

/// The records that a filter admits.
pub struct Matches {
    pub oldest: Entry,
    pub newest: Entry,
}

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[Slot]>> Fds<F, I> {
    /// The data of the newest record with this file id and key, in `buffer`.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::BufferTooSmall`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn get<'b>(
        &mut self,
        file: FileId,
        key: Key,
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, Error<F::Error>> {
        Self::check_name(file, key)?;
        self.ready().await?;
        if let Some(len) = self.load_indexed(file, key, buffer).await? {
            return Ok(Some(&buffer[..len]));
        }
        let Some((entry, _)) = self.newest(file, key).await? else { return Ok(None) };
        self.load(&entry, buffer).await.map(Some)
    }

    /// The fast path of `get`, and the only place where the store reads bytes just once. It gives
    /// the length of the data if the index knows the record and its CRC vouches for what was read.
    async fn load_indexed(
        &mut self,
        file: FileId,
        key: Key,
        buffer: &mut [u8],
    ) -> Io<Option<usize>, F> {
        let Some(at) = self.index.get(file, key).map(Slot::at) else { return Ok(None) };
        let mut bytes = [0; HEADER_LEN as usize];
        self.pages.region.read(at, &mut bytes).await?;
        let header = Header::decode(bytes);
        let is_plausible = header.crc != 0
            && Filter::name(file, key).admits(&header)
            && header.size() <= self.pages.size() - at;
        let Some(data) = buffer.get_mut(..header.data_len() as usize).filter(|_| is_plausible)
        else {
            return Ok(None);
        };
        self.pages.region.read(at + HEADER_LEN, data).await?;
        Ok((header.digest().update(data).value() == header.crc).then_some(data.len()))
    }

    /// The data of `record`, in `buffer`.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::BufferTooSmall`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn read<'b>(
        &mut self,
        record: &Record,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], Error<F::Error>> {
        self.ready().await?;
        let entry = self.locate(record).await?;
        self.load(&entry, buffer).await
    }

    /// The next record of a search. Those written since it began may be among them.
    ///
    /// # Errors
    /// [`Error::StaleCursor`] after a collection or a failed write, or [`Error::Device`].
    pub async fn find(&mut self, cursor: &mut Cursor) -> Result<Option<Record>, Error<F::Error>> {
        self.ready().await?;
        if *cursor.epoch.get_or_insert(self.epoch) != self.epoch {
            return Err(Error::StaleCursor);
        }
        // The cursor moves only on success, so a failed call skips nothing.
        let mut walk = cursor.walk;
        let entry = self.pages.search(&mut walk, &cursor.filter).await?;
        cursor.walk = walk;
        Ok(entry.map(|entry| Record { entry, epoch: self.epoch }))
    }

    /// The record with this id.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn find_by_id(&mut self, id: RecordId) -> Result<Option<Record>, Error<F::Error>> {
        self.find(&mut Cursor::new(Filter::ALL.with_id(id))).await
    }

    /// Reads the whole volume, and locates what is torn or damaged. It never writes.
    /// From then on a damaged record counts as absent, as after a `mount`.
    ///
    /// # Errors
    /// [`Error::Device`] or [`Error::CrcMismatch`].
    pub async fn check(&mut self) -> Result<Health, Error<F::Error>> {
        self.ready().await?;
        self.stale = true;
        let (health, _) = self.audit().await?;
        self.stale = false;
        Ok(health)
    }

    /// Fill and limits. It reads the whole volume.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<F::Error>> {
        self.ready().await?;
        let capacity = self.pages.capacity();
        let mut stats = Stats {
            config: self.pages.config,
            pages: self.pages.count(),
            records: 0,
            capacity: (self.pages.count() - 1) * capacity,
            bytes_used: 0,
            bytes_dirty: 0,
            bytes_reserved: 0,
            max_record: self.max_record(),
            free: None,
            needs_repair: self.repair.is_some(),
        };
        let spare = self.pages.spare;
        for page in self.pages.all().filter(|&page| page != spare) {
            let mut live = 0;
            if self.pages.holds_data(page).await? {
                let fill = self.pages.fill(page).await?;
                live = fill.live;
                stats.records += fill.records;
                stats.bytes_dirty += capacity - live - fill.tail;
            }
            stats.bytes_used += live;
            stats.bytes_reserved += self.space.held(page);
            let free = self.spare_room(page, live).checked_sub(HEADER_LEN);
            stats.free = stats.free.max(free.map(|bytes| bytes as usize));
        }
        Ok(stats)
    }

    pub(super) fn max_record(&self) -> usize {
        (self.pages.capacity() - HEADER_LEN) as usize
    }

    pub(super) fn check_name(file: FileId, key: Key) -> Result<(), Error<F::Error>> {
        if key.0 == 0 || file.0 == u16::MAX { Err(Error::InvalidKey) } else { Ok(()) }
    }

    pub(super) async fn matches(&mut self, filter: &Filter) -> Io<Option<Matches>, F> {
        let (mut walk, mut found) = (Walk::over(0, 0), None);
        while let Some(entry) = self.pages.search(&mut walk, filter).await? {
            let found = found.get_or_insert(Matches { oldest: entry, newest: entry });
            if entry.header.id < found.oldest.header.id {
                found.oldest = entry;
            }
            if entry.header.id >= found.newest.header.id {
                found.newest = entry;
            }
        }
        Ok(found)
    }

    /// The newest record of a key, and whether others may share it.
    pub(super) async fn newest(
        &mut self,
        file: FileId,
        key: Key,
    ) -> Result<Option<(Entry, bool)>, Error<F::Error>> {
        let filter = Filter::name(file, key);
        if let Some(slot) = self.index.get(file, key) {
            let entry = self.pages.entry(slot.at()).await?;
            if filter.admits(&entry.header) {
                return Ok(Some((entry, slot.is_shared())));
            }
            self.stale = true;
            return Err(Error::Corrupt);
        }
        if self.index.complete {
            return Ok(None);
        }
        let found = self.matches(&filter).await?;
        Ok(found.map(|Matches { oldest, newest }| (newest, oldest.at != newest.at)))
    }

    /// Where `record` is now.
    pub(super) async fn locate(&mut self, record: &Record) -> Result<Entry, Error<F::Error>> {
        let Entry { at, header } = record.entry;
        let is_current = record.epoch == self.epoch
            && self.pages.hidden != Some(at)
            && self.pages.page_of(at) != self.pages.spare;
        let indexed = self.index.get(header.file, header.key).map(Slot::at);
        if let Some(at) = if is_current { Some(at) } else { indexed }
            && self.pages.entry(at).await?.header == header
        {
            return Ok(Entry { at, header });
        }
        let found = self.pages.search(&mut Walk::over(0, 0), &Filter::exactly(&header)).await?;
        found.filter(|found| found.header == header).ok_or(Error::NotFound)
    }

    async fn load<'b>(
        &mut self,
        entry: &Entry,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], Error<F::Error>> {
        let (header, needed) = (&entry.header, entry.header.data_len() as usize);
        let data = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
        self.pages.region.read_confirmed(entry.data().start, data).await?;
        let has_crc = self.pages.config.crc == CrcMode::On || header.crc != 0;
        if has_crc && header.digest().update(data).value() != header.crc {
            return Err(Error::Corrupt);
        }
        Ok(data)
    }
}

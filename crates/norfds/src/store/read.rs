//! Finding and reading records.

use nor_hal::for_stores::{Freshness, bytes};

use super::pages::Io;
use super::{Fds, MultiwriteFlash, flavor};
use crate::error::Failure;
use crate::layout::{HEADER_LEN, Header, StoredHeader};
use crate::record::Walk;
use crate::{
    CrcMode, Cursor, Error, FileId, Filter, Health, IndexEntry, Key, Record, RecordId, Stats,
};

/// The newest record of a key.
#[derive(Clone, Copy)]
pub struct Newest {
    pub stored: StoredHeader,
    /// Whether older records may have the same file id and key.
    pub is_shared: bool,
}

/// The oldest and the newest of the records that a filter admits.
pub struct Matches {
    pub oldest: StoredHeader,
    pub newest: StoredHeader,
}

#[flavor]
impl<F: MultiwriteFlash, I: AsMut<[IndexEntry]>> Fds<F, I> {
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
        self.recover().await?;
        if let Some(len) = self.load_indexed(file, key, buffer).await? {
            return Ok(Some(bytes::front(buffer, len)));
        }
        let Some(Newest { stored, .. }) = self.newest(file, key).await? else { return Ok(None) };
        self.load(&stored, buffer).await.map(Some)
    }

    /// The fast path of `get`, and the only place where the store reads bytes just once. It gives
    /// the length of the data if the index knows the record and its CRC vouches for what was read.
    async fn load_indexed(
        &mut self,
        file: FileId,
        key: Key,
        buffer: &mut [u8],
    ) -> Io<Option<usize>, F> {
        let Some(at) = self.index.get(file, key).map(IndexEntry::at) else { return Ok(None) };
        let mut encoded = [0; HEADER_LEN as usize];
        self.pages.region.read(at, &mut encoded).await?;
        let header = Header::decode(encoded);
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
        self.recover().await?;
        let stored = self.locate(record).await?;
        self.load(&stored, buffer).await
    }

    /// The next record of a search. Those written since it began may be among them.
    ///
    /// # Errors
    /// [`Error::StaleCursor`] after a collection or a failed write, or [`Error::Device`].
    pub async fn find(&mut self, cursor: &mut Cursor) -> Result<Option<Record>, Error<F::Error>> {
        self.recover().await?;
        if *cursor.epoch.get_or_insert(self.epoch) != self.epoch {
            return Err(Error::StaleCursor);
        }
        // The cursor moves only on success, so a failed call skips nothing.
        let mut walk = cursor.walk;
        let stored = self.pages.search(&mut walk, &cursor.filter).await?;
        cursor.walk = walk;
        Ok(stored.map(|stored| Record { stored, epoch: self.epoch }))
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
        self.recover().await?;
        let guard = self.freshness.guard();
        let (health, _) = self.scan().await?;
        self.freshness.finish(guard);
        Ok(health)
    }

    /// How full the volume is, and its limits. It reads the whole volume.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<F::Error>> {
        self.recover().await?;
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
                stats.bytes_dirty += capacity - live - fill.free;
            }
            stats.bytes_used += live;
            stats.bytes_reserved += self.space.reserved_in(page);
            let free = self.room_after_collection(page, live).checked_sub(HEADER_LEN);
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
        while let Some(stored) = self.pages.search(&mut walk, filter).await? {
            let found = found.get_or_insert(Matches { oldest: stored, newest: stored });
            if stored.header.id < found.oldest.header.id {
                found.oldest = stored;
            }
            if stored.header.id >= found.newest.header.id {
                found.newest = stored;
            }
        }
        Ok(found)
    }

    /// Finds the newest record of a key, through the index if it can.
    pub(super) async fn newest(&mut self, file: FileId, key: Key) -> Io<Option<Newest>, F> {
        let filter = Filter::name(file, key);
        if let Some(entry) = self.index.get(file, key) {
            let stored = self.pages.header_at(entry.at()).await?;
            if filter.admits(&stored.header) {
                return Ok(Some(Newest { stored, is_shared: entry.is_shared() }));
            }
            self.freshness = Freshness::STALE;
            return Err(Failure::Corrupt);
        }
        if self.index.complete {
            return Ok(None);
        }
        let found = self.matches(&filter).await?;
        Ok(found.map(|Matches { oldest, newest }| Newest {
            stored: newest,
            is_shared: oldest.at != newest.at,
        }))
    }

    /// Where `record` is now.
    pub(super) async fn locate(&mut self, record: &Record) -> Io<StoredHeader, F> {
        let StoredHeader { at, header } = record.stored;
        let is_current = record.epoch == self.epoch
            && self.pages.hidden != Some(at)
            && self.pages.page_of(at) != self.pages.spare;
        let indexed = self.index.get(header.file, header.key).map(IndexEntry::at);
        if let Some(at) = if is_current { Some(at) } else { indexed }
            && self.pages.header_at(at).await?.header == header
        {
            return Ok(StoredHeader { at, header });
        }
        let found = self.pages.search(&mut Walk::over(0, 0), &Filter::exactly(&header)).await?;
        found.filter(|found| found.header == header).ok_or(Failure::NotFound)
    }

    async fn load<'b>(
        &mut self,
        stored: &StoredHeader,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], Error<F::Error>> {
        let (header, needed) = (&stored.header, stored.header.data_len() as usize);
        let data = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
        self.pages.region.read_confirmed(stored.data().start, data).await?;
        let has_crc = self.pages.config.crc == CrcMode::On || header.crc != 0;
        if has_crc && header.digest().update(data).value() != header.crc {
            return Err(Error::Corrupt);
        }
        Ok(data)
    }
}

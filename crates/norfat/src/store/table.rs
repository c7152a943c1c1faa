//! Reads records from the table, from whichever copy has them intact.

use core::ops::Range;

use super::{Flash, Outcome, Volume, flavor};
use crate::index::{NameHash, Row};
use crate::layout::{Content, Copy, FileId, MAX_RECORD, Record, Spot, Table};
use crate::{Entry, Error, MAX_NAME};

/// No program call in a table crosses a multiple of this.
pub(super) const TABLE_PIECE: usize = 128;

/// The part of one copy that was read last.
pub(super) struct Cache {
    bytes: [u8; MAX_RECORD],
    copy: Copy,
    range: Range<u32>,
    /// How much a read fetches at least.
    ahead: u32,
    /// The record that was fetched last.
    record: Range<usize>,
}

impl Cache {
    /// For one record, which is usually short.
    pub fn single() -> Self {
        Self { bytes: [0; MAX_RECORD], copy: Copy::A, range: 0..0, ahead: 24, record: 0..0 }
    }

    /// For many records in a row.
    pub fn sequential() -> Self {
        Self { ahead: MAX_RECORD as u32, ..Self::single() }
    }

    pub fn record(&self) -> &[u8] {
        &self.bytes[self.record.clone()]
    }
}

pub(super) fn check_name<E>(name: &str) -> Result<(), Error<E>> {
    match name.len() {
        0 => Err(Error::EmptyName),
        1..=MAX_NAME => Ok(()),
        _ => Err(Error::NameTooLong),
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    pub fn table_len(&self) -> u32 {
        self.table.blocks * self.shape.block_size
    }

    pub fn table_spot(&mut self, table: &Table, copy: Copy, offset: u32) -> Outcome<Spot, F> {
        let size = self.shape.block_size;
        let block = self
            .map()
            .walk(table.head(copy), offset / size)
            .filter(|_| offset / size < table.blocks);
        Ok(Spot { block: block.ok_or(Error::Corrupt)?, offset: offset % size })
    }

    pub async fn read_table(
        &mut self,
        table: &Table,
        copy: Copy,
        mut offset: u32,
        mut bytes: &mut [u8],
    ) -> Outcome<(), F> {
        while !bytes.is_empty() {
            let spot = self.table_spot(table, copy, offset)?;
            let (piece, rest) =
                bytes.split_at_mut(bytes.len().min((self.shape.block_size - spot.offset) as usize));
            self.region.read(self.shape.address(spot), piece).await?;
            (offset, bytes) = (offset + piece.len() as u32, rest);
        }
        Ok(())
    }

    /// `len` bytes at `offset`, as a range of the cache. `None` past the table's end.
    async fn cached(
        &mut self,
        cache: &mut Cache,
        copy: Copy,
        offset: u32,
        len: usize,
    ) -> Outcome<Option<Range<usize>>, F> {
        let end = offset + len as u32;
        if end > self.table_len() {
            return Ok(None);
        }
        if cache.copy != copy || offset < cache.range.start || end > cache.range.end {
            // While the table's own chain is being loaded, the next block is not known yet.
            let ahead = cache
                .ahead
                .min(self.shape.block_size - offset % self.shape.block_size)
                .max(len as u32);
            cache.range = 0..0;
            let table = self.table;
            self.read_table(&table, copy, offset, &mut cache.bytes[..ahead as usize]).await?;
            (cache.copy, cache.range) = (copy, offset..offset + ahead);
        }
        let start = (offset - cache.range.start) as usize;
        Ok(Some(start..start + len))
    }

    /// Whether `len` bytes of a copy are blank, or past the table's end.
    pub async fn table_is_blank(
        &mut self,
        cache: &mut Cache,
        copy: Copy,
        offset: u32,
        len: usize,
    ) -> Outcome<bool, F> {
        Ok(self
            .cached(cache, copy, offset, len)
            .await?
            .is_none_or(|range| nor_hal::is_erased(&cache.bytes[range])))
    }

    /// Whether `copy` has an intact record at `offset`, which the cache then holds.
    pub async fn fetch_from(
        &mut self,
        cache: &mut Cache,
        copy: Copy,
        offset: u32,
    ) -> Outcome<bool, F> {
        let Some(lead) = self.cached(cache, copy, offset, 2).await? else { return Ok(false) };
        let Some(len) = Record::len([cache.bytes[lead.start], cache.bytes[lead.start + 1]]) else {
            return Ok(false);
        };
        let Some(record) = self.cached(cache, copy, offset, len).await? else { return Ok(false) };
        cache.record = record;
        Ok(Record::is_intact(cache.record(), offset))
    }

    /// The same, from either copy.
    pub async fn fetch(&mut self, cache: &mut Cache, offset: u32) -> Outcome<bool, F> {
        if self.fetch_from(cache, Copy::A, offset).await? {
            return Ok(true);
        }
        let found = self.fetch_from(cache, Copy::B, offset).await?;
        self.degraded |= found;
        Ok(found)
    }

    /// The committed record at `offset`.
    pub async fn record<'c>(
        &mut self,
        cache: &'c mut Cache,
        offset: u32,
    ) -> Outcome<Record<'c>, F> {
        let found = self.fetch(cache, offset).await?;
        found.then(|| Record::decode(cache.record())).flatten().ok_or(Error::Corrupt)
    }

    pub async fn name<'c>(&mut self, cache: &'c mut Cache, row: Row) -> Outcome<&'c str, F> {
        match self.record(cache, row.name_at).await? {
            Record::Name(_, name) => Ok(name),
            _ => Err(Error::Corrupt),
        }
    }

    /// Reads a file's content into `content`, and gives the most that its data record
    /// takes. `None` if `id` is unused.
    pub async fn load(&mut self, id: FileId, content: &mut Content) -> Outcome<Option<u32>, F> {
        let Some(row) = self.index().get(id) else { return Ok(None) };
        let mut cache = Cache::single();
        let Record::Data(body) = self.record(&mut cache, row.data_at).await? else {
            return Err(Error::Corrupt);
        };
        body.decode(&self.shape, content).ok_or(Error::Corrupt)?;
        Ok(Some(Record::movable_len(cache.record())))
    }

    /// The same for the file called `name`, and whether there is one.
    pub async fn load_named(&mut self, name: &str, content: &mut Content) -> Outcome<bool, F> {
        let Some(id) = self.find(name).await? else { return Ok(false) };
        Ok(self.load(id, content).await?.is_some())
    }

    pub async fn content_of(&mut self, name: &str) -> Outcome<Content, F> {
        let mut content = Content::EMPTY;
        if self.load_named(name, &mut content).await? { Ok(content) } else { Err(Error::NotFound) }
    }

    pub async fn entry(&mut self, id: FileId) -> Outcome<Option<Entry>, F> {
        let Some(row) = self.index().get(id) else { return Ok(None) };
        let mut content = Content::EMPTY;
        self.load(id, &mut content).await?;
        Ok(Some(Entry::new(self.name(&mut Cache::single(), row).await?, content.metadata())))
    }

    pub async fn find(&mut self, name: &str) -> Outcome<Option<FileId>, F> {
        check_name(name)?;
        let (hash, mut cache) = (NameHash::of(name), Cache::single());
        for id in self.index().ids() {
            if let Some(row) = self.index().get(id)
                && row.may_be(name, hash)
                && self.name(&mut cache, row).await? == name
            {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }
}

//! Reads records from the table, from whichever copy has them intact.

use core::ops::Range;

use nor_hal::for_stores::bytes;

use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::error::Failure;
use crate::index::{NameHash, Row};
use crate::layout::{Block, Content, FileId, MAX_RECORD, Record, Spot, Table, TableCopy};
use crate::{Entry, MAX_NAME};

/// How often a committed record is read before it counts as lost. A flipped bit in copy B can
/// commit a record whose bits in copy A are weak, and read right only now and then.
const READS: u32 = 64;

/// Whether bytes come from one read, or have been confirmed by another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// They may be used only if they match a checksum.
    Single,
    Confirmed,
}

/// The part of one copy that was read last.
pub(super) struct Cache {
    bytes: [u8; MAX_RECORD],
    copy: TableCopy,
    range: Range<u32>,
    /// How much a read fetches at least.
    ahead: u32,
    /// The bytes from this offset on will be wanted again, so they are kept if there is room.
    pub keep_from: u32,
    /// The record that was fetched last.
    record: Range<usize>,
}

impl Cache {
    /// For one record, which is usually short.
    #[inline(never)]
    pub fn single() -> Self {
        Self {
            bytes: [0; MAX_RECORD],
            copy: TableCopy::A,
            range: 0..0,
            ahead: 24,
            keep_from: u32::MAX,
            record: 0..0,
        }
    }

    /// For many records in a row.
    pub fn sequential() -> Self {
        Self { ahead: MAX_RECORD as u32, ..Self::single() }
    }

    pub fn record(&self) -> &[u8] {
        self.part(self.record.clone())
    }

    fn part(&self, range: Range<usize>) -> &[u8] {
        self.bytes.get(range).unwrap_or_default()
    }
}

pub(super) fn check_name<E>(name: &str) -> Result<(), Failure<E>> {
    match name.len() {
        0 => Err(Failure::EmptyName),
        1..=MAX_NAME => Ok(()),
        _ => Err(Failure::NameTooLong),
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    pub fn table_len(&self) -> u32 {
        self.table.blocks * self.shape.block_size
    }

    pub fn table_spot(&mut self, table: &Table, copy: TableCopy, offset: u32) -> Outcome<Spot, F> {
        let index = self.shape.blocks_in(offset);
        let block = self.map().walk(table.anchor(copy), index).filter(|_| index < table.blocks);
        Ok(Spot { block: block.ok_or(Failure::Corrupt)?, offset: self.shape.within_block(offset) })
    }

    pub async fn read_table(
        &mut self,
        table: &Table,
        copy: TableCopy,
        mut offset: u32,
        mut bytes: &mut [u8],
        reading: Reading,
    ) -> Outcome<(), F> {
        while !bytes.is_empty() {
            let spot = self.table_spot(table, copy, offset)?;
            let (piece, rest) =
                bytes::split_mut(bytes, (self.shape.block_size - spot.offset) as usize);
            let address = self.shape.address(spot);
            self.pace.count_read(piece.len() as u32);
            self.region.read(address, piece).await?;
            if reading == Reading::Confirmed {
                self.region.confirm(address, piece).await?;
            }
            (offset, bytes) = (offset + piece.len() as u32, rest);
        }
        Ok(())
    }

    /// `len` bytes at `offset`, as a range of the cache. `None` past the table's end.
    async fn cached(
        &mut self,
        cache: &mut Cache,
        copy: TableCopy,
        offset: u32,
        len: usize,
        reading: Reading,
    ) -> Outcome<Option<Range<usize>>, F> {
        let (table, end) = (self.table, offset + len as u32);
        let Range { start: held, end: held_end } = cache.range;
        let continues =
            reading == Reading::Single && cache.copy == copy && (held..=held_end).contains(&offset);
        if !continues || end > held_end {
            if self.table_spot(&table, copy, end - 1).is_err() {
                return Ok(None);
            }
            let (mut start, mut kept) = (offset, 0);
            if continues {
                let wanted = cache.keep_from.max(held).min(offset);
                start = if end - wanted <= MAX_RECORD as u32 { wanted } else { offset };
                kept = held_end - start;
                let old = bytes::front_mut(&mut cache.bytes, (held_end - held) as usize);
                bytes::shift_left(old, (start - held) as usize);
            }
            // While the table's own chain is being loaded, the next block is not known yet.
            let block_end = (offset | (self.shape.block_size - 1)) + 1;
            let ahead = if reading == Reading::Single { cache.ahead } else { 0 };
            let stop = (start + ahead).min(block_end).max(end);
            cache.range = 0..0;
            let missing = cache
                .bytes
                .get_mut(kept as usize..(stop - start) as usize)
                .ok_or(Failure::Corrupt)?;
            self.read_table(&table, copy, start + kept, missing, reading).await?;
            (cache.copy, cache.range) = (copy, start..stop);
        }
        let start = (offset - cache.range.start) as usize;
        Ok(Some(start..start + len))
    }

    /// How many bits are cleared in `len` bytes of a copy. Past the table's end there are none.
    pub async fn cleared_bits(
        &mut self,
        cache: &mut Cache,
        copy: TableCopy,
        offset: u32,
        len: usize,
    ) -> Outcome<u32, F> {
        let range = self.cached(cache, copy, offset, len, Reading::Confirmed).await?;
        Ok(cache.part(range.unwrap_or(0..0)).iter().map(|byte| byte.count_zeros()).sum())
    }

    /// Whether `copy` has an intact record at `offset`, which the cache then holds.
    /// The answer is no only after confirmed reads.
    pub async fn fetch_from(
        &mut self,
        cache: &mut Cache,
        copy: TableCopy,
        offset: u32,
    ) -> Outcome<bool, F> {
        for &reading in &[Reading::Single, Reading::Confirmed] {
            if let Some(lead) = self.cached(cache, copy, offset, 2, reading).await?
                && let Some(len) = cache.part(lead).first_chunk().copied().and_then(Record::len)
                && let Some(record) = self.cached(cache, copy, offset, len, reading).await?
                && Record::is_intact(cache.part(record.clone()), offset)
            {
                cache.record = record;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether copy A has a record at `offset` with at most one bit wrong. The cache then holds
    /// it, corrected.
    pub async fn fetch_repaired(&mut self, cache: &mut Cache, offset: u32) -> Outcome<bool, F> {
        let in_block = self.shape.block_size - self.shape.within_block(offset);
        // The shorter length is for a block that no known block follows.
        for &len in &[MAX_RECORD, MAX_RECORD.min(in_block as usize)] {
            if self.cached(cache, TableCopy::A, offset, len, Reading::Confirmed).await?.is_some() {
                let repaired = Record::repair(bytes::front_mut(&mut cache.bytes, len), offset);
                (cache.range, cache.record) = (0..0, 0..repaired.unwrap_or(0));
                self.degraded = true;
                return Ok(repaired.is_some());
            }
        }
        Ok(false)
    }

    /// As [`fetch_from`](Self::fetch_from), from either copy.
    pub async fn fetch(&mut self, cache: &mut Cache, offset: u32) -> Outcome<bool, F> {
        if self.fetch_from(cache, TableCopy::A, offset).await? {
            return Ok(true);
        }
        let found = self.fetch_from(cache, TableCopy::B, offset).await?;
        self.degraded |= found;
        Ok(found)
    }

    /// The committed record at `offset`.
    pub async fn record<'c>(
        &mut self,
        cache: &'c mut Cache,
        offset: u32,
    ) -> Outcome<Record<'c>, F> {
        for _ in 0..READS {
            if self.fetch(cache, offset).await? || self.fetch_repaired(cache, offset).await? {
                return Record::decode(cache.record()).ok_or(Failure::Corrupt);
            }
        }
        Err(Failure::Corrupt)
    }

    /// Where the record starts that follows the one at `offset`, which `cache` holds.
    pub fn after_record(&self, cache: &Cache, offset: u32) -> u32 {
        let end = offset + cache.record().len() as u32;
        if Record::ends_commit(cache.record()) { self.shape.padded(end) } else { end }
    }

    pub async fn name<'c>(&mut self, cache: &'c mut Cache, row: Row) -> Outcome<&'c str, F> {
        match self.record(cache, row.name_at).await? {
            Record::Name(_, name) => Ok(name),
            _ => Err(Failure::Corrupt),
        }
    }

    /// Reads a file's content into `content`, and gives the most that its data record
    /// takes. `None` if `id` is unused.
    pub async fn load(&mut self, id: FileId, content: &mut Content) -> Outcome<Option<u32>, F> {
        let Some(row) = self.index().get(id) else { return Ok(None) };
        let mut cache = Cache::single();
        let Record::Data(body) = self.record(&mut cache, row.data_at).await? else {
            return Err(Failure::Corrupt);
        };
        body.decode(&self.shape, content).ok_or(Failure::Corrupt)?;
        self.follow_copy(&mut content.first);
        content.tail.iter_mut().for_each(|tail| self.follow_copy(&mut tail.block));
        Ok(Some(Record::movable_len(cache.record())))
    }

    /// Replaces a block that `grow` has vacated by its copy.
    fn follow_copy(&mut self, block: &mut Block) {
        if (self.shape.anchors..self.vacated_end.0).contains(&block.0) {
            *block = self.map().next(*block).unwrap_or(*block);
        }
    }

    /// As [`load`](Self::load), for the file called `name`. Returns whether it exists.
    pub async fn load_named(&mut self, name: &str, content: &mut Content) -> Outcome<bool, F> {
        let Some(id) = self.find(name).await? else { return Ok(false) };
        Ok(self.load(id, content).await?.is_some())
    }

    pub async fn content_of(&mut self, name: &str) -> Outcome<Content, F> {
        let mut content = Content::EMPTY;
        if self.load_named(name, &mut content).await? {
            Ok(content)
        } else {
            Err(Failure::NotFound)
        }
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

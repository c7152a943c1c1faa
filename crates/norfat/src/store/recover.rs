//! Finds the current table and replays it. Nothing here writes.

use super::table::{Cache, TABLE_PIECE};
use super::{Flash, Outcome, Region, Volume, flavor};
use crate::Error;
use crate::index::Row;
use crate::layout::{
    Block, CONFIRM, Content, Copy, FileId, HEADER_LEN, Header, RECORDS_START, Record, SUPERSEDED,
    Shape, Space, Table, Unreadable,
};

/// The heads of any volume end within this.
const HEAD_AREA: u32 = 32 * 256 * 1024;

#[flavor]
pub(super) async fn read_header<F: Flash>(
    region: &mut Region<F>,
    address: u32,
) -> Outcome<Result<Header, Unreadable>, F> {
    let mut bytes = [0; HEADER_LEN];
    region.read(address, &mut bytes).await?;
    Ok(Header::decode(&bytes))
}

/// Learns the shape from the first sector that starts a table of this range.
#[flavor]
pub(super) async fn discover<F: Flash>(region: &mut Region<F>) -> Outcome<Shape, F> {
    let geometry = region.geometry();
    let mut complaint = Error::NotFormatted;
    let last = geometry.capacity.saturating_sub(HEADER_LEN as u32).min(HEAD_AREA);
    for address in (0..last).step_by(geometry.erase_size as usize) {
        match read_header(region, address).await? {
            Ok(header)
                if Shape::new(header.shape.block_size, geometry) == Ok(header.shape)
                    && header.address() == address =>
            {
                return Ok(header.shape);
            }
            Ok(_) => complaint = Error::WrongGeometry,
            Err(Unreadable::Version(version)) => return Err(Error::UnsupportedVersion(version)),
            Err(Unreadable::Corrupt) => complaint = Error::Corrupt,
            Err(Unreadable::Absent) => {}
        }
    }
    Err(complaint)
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Brings the state up to what flash holds. On a mounted volume it replays
    /// only what is new, since old records would undo the chains of open files.
    pub async fn recover(&mut self) -> Outcome<(), F> {
        self.budget = None;
        let (table, whole) = self.find_table().await?;
        if table != self.table {
            self.switch_to(table);
        }
        // An abandoned newer table is one flipped bit from counting, so it must be outranked.
        self.degraded |= !whole || self.newest_generation != table.generation;
        self.replay().await?;
        self.stale = false;
        Ok(())
    }

    pub fn switch_to(&mut self, table: Table) {
        (self.table, self.end, self.closed, self.degraded) = (table, 0, table.sealed, false);
    }

    pub async fn header(&mut self, slot: u16, copy: Copy) -> Outcome<Option<Table>, F> {
        let address = self.head_address(&Table { slot, ..Table::default() }, copy);
        match read_header(&mut self.region, address).await? {
            Ok(header) if header.shape == self.shape && header.address() == address => {
                Ok(Some(header.table))
            }
            Err(Unreadable::Version(version)) => Err(Error::UnsupportedVersion(version)),
            _ => Ok(None),
        }
    }

    pub fn head_address(&self, table: &Table, copy: Copy) -> u32 {
        Header { shape: self.shape, table: *table, copy }.address()
    }

    async fn has_stamp(&mut self, table: &Table, offset: u32) -> Outcome<bool, F> {
        Ok(self
            .region
            .holds(self.head_address(table, Copy::A) + offset, &Header::stamp(self.shape, *table))
            .await?)
    }

    pub async fn header_b_is_blank(&mut self, table: &Table) -> Outcome<bool, F> {
        let address = self.head_address(table, Copy::B);
        Ok(self.region.is_blank(address..address + CONFIRM).await?)
    }

    /// The newest committed table, and whether both its headers are in order.
    async fn find_table(&mut self) -> Outcome<(Table, bool), F> {
        let (mut best, mut newest): (Option<(Table, bool)>, Option<u32>) = (None, None);
        for slot in 0..self.shape.slots() {
            let (a, b) = (self.header(slot, Copy::A).await?, self.header(slot, Copy::B).await?);
            let Some(table) = a.or(b) else { continue };
            if newest.is_none_or(|generation| table.is_newer_than(generation)) {
                newest = Some(table.generation);
            }
            if best.is_none_or(|(best, _)| table.is_newer_than(best.generation))
                && (b.is_some()
                    || !self.header_b_is_blank(&table).await?
                    || self.has_stamp(&table, CONFIRM).await?)
            {
                best = Some((table, a == b));
            }
        }
        let ((table, agree), generation) = best.zip(newest).ok_or(Error::NotFormatted)?;
        if self.has_stamp(&table, SUPERSEDED).await? {
            return Err(Error::Corrupt);
        }
        self.newest_generation = generation;
        Ok((table, agree && self.has_stamp(&table, CONFIRM).await?))
    }

    /// Applies the snapshot unless that is done, and every commit after `end`.
    pub async fn replay(&mut self) -> Outcome<(), F> {
        let mut cache = Cache::sequential();
        let mut files_needed = 0;
        if self.end == 0 {
            self.index_len = 0;
            self.apply(&mut cache, RECORDS_START, self.table.snapshot_end, &mut files_needed)
                .await?;
            self.last_commit = self.end;
        }
        while let Some(end) = self.next_commit(&mut cache).await? {
            self.last_commit = self.end;
            self.apply(&mut cache, self.end, end, &mut files_needed).await?;
        }
        if files_needed > 0 {
            return Err(Error::MemoryTooSmall {
                needed: crate::index::memory(self.shape.blocks, files_needed),
            });
        }
        Ok(())
    }

    /// Where the commit at `end` ends, if there is one that counts.
    async fn next_commit(&mut self, cache: &mut Cache) -> Outcome<Option<u32>, F> {
        let start = self.end;
        // A write that began here has left a bit in its first piece.
        let first_piece = TABLE_PIECE - start as usize % TABLE_PIECE;
        let mut end = start;
        loop {
            if !self.fetch(cache, end).await? {
                let a_blank = self.table_is_blank(cache, Copy::A, start, first_piece).await?;
                let b_blank = self.table_is_blank(cache, Copy::B, start, first_piece).await?;
                self.closed |= !a_blank || !b_blank;
                return if a_blank || b_blank { Ok(None) } else { Err(Error::Corrupt) };
            }
            end += cache.record().len() as u32;
            if Record::ends_commit(cache.record()) {
                break;
            }
        }
        // Nothing is appended after a commit that did not count.
        if !self.table_is_blank(cache, Copy::A, self.shape.padded(end), 1).await? {
            return Ok(Some(end));
        }
        let mut at = start;
        while at < end && self.fetch_from(cache, Copy::B, at).await? {
            at += cache.record().len() as u32;
        }
        if at < end {
            self.degraded = true;
            // A blank B means that the commit never began, unless B has lost the one before it too.
            let previous = if self.last_commit < start { self.last_commit } else { 0 };
            let before = start.saturating_sub(TABLE_PIECE as u32).max(previous);
            if self.table_is_blank(cache, Copy::B, start, first_piece).await?
                && !self.table_is_blank(cache, Copy::B, before, (start - before) as usize).await?
            {
                self.closed = true;
                return Ok(None);
            }
        }
        Ok(Some(end))
    }

    /// Applies the commit that was just written, up to `end`.
    #[inline(never)] // Keeps the cache off the stack while tables are written.
    pub async fn apply_commit(&mut self, end: u32) -> Outcome<(), F> {
        self.last_commit = self.end;
        self.apply(&mut Cache::single(), self.end, end, &mut 0).await
    }

    /// Applies the records in `start..end`. If it is interrupted, doing it again is harmless.
    async fn apply(
        &mut self,
        cache: &mut Cache,
        start: u32,
        end: u32,
        files_needed: &mut usize,
    ) -> Outcome<(), F> {
        let (shape, mut space, mut at) = (self.shape, self.durable, start);
        while at < end {
            let edit = match self.record(cache, at).await? {
                Record::Name(id, name) => {
                    let mut row = self.index().get(id).unwrap_or_default();
                    row.set_name(name, at);
                    Some((id, row))
                }
                Record::Data(body) => {
                    let mut content = Content::EMPTY;
                    let data = body.decode(&shape, &mut content).ok_or(Error::Corrupt)?;
                    space.follow(data, &content, &shape);
                    self.index().get(data.id).map(|mut row| {
                        row.data_at = at;
                        (data.id, row)
                    })
                }
                Record::Remove(id) => Some((id, Row::default())),
                other => {
                    self.apply_to_map(other, &mut space).ok_or(Error::Corrupt).map(|()| None)?
                }
            };
            match edit {
                Some((id, row)) if self.index().has_room_for(id) => self.index().set(id, row),
                Some((FileId(id), _)) => *files_needed = (*files_needed).max(usize::from(id) + 1),
                None => {}
            }
            at += cache.record().len() as u32;
        }
        (self.durable, self.end) = (space, shape.padded(end));
        Ok(())
    }

    /// `None` if the record names a block that it cannot.
    fn apply_to_map(&mut self, record: Record<'_>, space: &mut Space) -> Option<()> {
        let (shape, mut map) = (self.shape, self.map());
        let pooled = |block: Block| shape.in_pool(block).then_some(block);
        match record {
            Record::Chain(runs) => {
                let mut blocks = runs.blocks();
                let first = blocks.next().filter(|first| first.0 < shape.blocks)?;
                blocks.try_fold(first, |block, next| {
                    pooled(next).inspect(|&next| map.link(block, next))
                })?;
            }
            Record::Retire(blocks) => {
                for &block in blocks {
                    map.retire(pooled(Block(u16::from_le_bytes(block)))?);
                }
            }
            Record::Space(fields) => {
                *space = Space::decode(fields, &shape)?;
                space.last_retired.some().inspect(|&block| map.retire(block));
            }
            _ => {}
        }
        Some(())
    }
}

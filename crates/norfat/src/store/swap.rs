//! Writes a new table to the next slot.

use nor_hal::stuck;

use super::frame::Frame;
use super::recover::read_header;
use super::table::Cache;
use super::volume::Budget;
use super::{Flash, Outcome, Volume, flavor};
use crate::Error;
use crate::layout::{
    Block, CONFIRM, Content, Copy, Encoded, FileId, Header, RECORDS_START, SUPERSEDED, Spot, Table,
    Unreadable,
};
use crate::map::Usage;

/// How often a slot that erases is tried. The fault may lie in a pool block.
const TRIES: u32 = 3;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Erases the heads, and writes the first table.
    pub async fn create(&mut self) -> Outcome<(), F> {
        let mut good = 0;
        for head in (0..self.shape.heads).map(Block) {
            if self.erase(head).await? {
                good += 1;
                continue;
            }
            for offset in (0..self.shape.block_size).step_by(self.shape.erase_size as usize) {
                let address = self.shape.address(Spot { block: head, offset });
                // An old header that cannot be erased might outrank the new volume's. Its
                // copy B must stay too, or a torn erase of that could commit it.
                if read_header(&mut self.region, address).await?.err() != Some(Unreadable::Absent) {
                    return Err(Error::WornOut);
                }
            }
        }
        if good < 4 {
            return Err(Error::EraseFailed);
        }
        // A table of no blocks, which the first one follows.
        self.table = Table { slot: self.shape.slots() - 1, ..Table::default() };
        self.newest_generation = u32::MAX;
        self.swap(0, false).await
    }

    /// Moves to a new table, with room for a commit whose files' records take `commit_len` bytes.
    pub async fn swap(&mut self, commit_len: u32, sealed: bool) -> Outcome<(), F> {
        let old = self.table;
        if sealed {
            (self.space.frontier, self.space.erased) = (None, Default::default());
        }
        for distance in 1..self.shape.slots() {
            for _ in 0..TRIES {
                let Budget { free, records } = self.sweep().await?;
                let extra =
                    if commit_len > self.shape.journal_len(records) { commit_len } else { 0 };
                let wanted = self.shape.table_blocks(records + extra).ok_or(Error::Full)?;
                // If wear has eaten into the reserve, a shorter table still lets files be removed.
                let least = self.shape.blocks_for_records(records + commit_len);
                self.newest_generation = self.newest_generation.wrapping_add(1);
                let mut table = Table {
                    slot: (old.slot + distance) % self.shape.slots(),
                    generation: self.newest_generation,
                    snapshot_end: 0,
                    blocks: wanted.min(1 + free / 2).max(least),
                    sealed,
                };
                self.stale = true;
                // A before B: see `docs/norfat.md` for why no torn erase can then make the slot count.
                if !(self.erase(table.head(Copy::A)).await?
                    && self.erase(table.head(Copy::B)).await?)
                {
                    break;
                }
                match self.write_table(&mut table).await {
                    Err(Error::WornOut) => {}
                    Err(error) => return Err(error),
                    Ok(()) => return self.adopt(table, &old).await,
                }
            }
        }
        Err(Error::WornOut)
    }

    #[inline(never)]
    async fn write_table(&mut self, table: &mut Table) -> Outcome<(), F> {
        let mut frame = Frame::new(*table, RECORDS_START, self.space);
        for copy in [Copy::A, Copy::B] {
            let mut last = table.head(copy);
            for _ in 1..table.blocks {
                let next = self.erase_free(None).await?.ok_or(Error::WornOut)?;
                self.map().link(last, next);
                last = next;
            }
            frame.add_chain(self, table.head(copy), table.blocks).await?;
        }
        for block in self.shape.pool() {
            if self.map().usage(block) == Usage::Retired {
                frame.next(self).await?.retire(block);
            }
        }
        let mut content = Content::EMPTY;
        for id in self.index().ids() {
            if self.load(id, &mut content).await?.is_some() {
                let out = frame.next(self).await?;
                self.copy_name(id, out).await?;
                frame.add_chain(self, content.first, content.whole_blocks(&self.shape)).await?;
                content.owns_rest &= !table.sealed;
                frame.add_data(self, id, &content).await?;
            }
        }
        frame.finish(self, true).await?;
        table.snapshot_end = frame.end;
        self.write_headers(table).await
    }

    #[inline(never)]
    async fn copy_name(&mut self, id: FileId, out: &mut Encoded) -> Outcome<(), F> {
        let row = self.index().get(id).ok_or(Error::Corrupt)?;
        out.name(id, self.name(&mut Cache::single(), row).await?);
        Ok(())
    }

    #[inline(never)]
    async fn write_headers(&mut self, table: &Table) -> Outcome<(), F> {
        let [a, b] =
            [Copy::A, Copy::B].map(|copy| Header { shape: self.shape, table: *table, copy });
        self.region.write(a.address(), &a.encode()).await?;
        // COMMIT POINT. Before it every mount takes the old table, and this slot is erased
        // again. Once one bit of B's header is cleared, every mount takes this one.
        if stuck(self.region.write(b.address(), &b.encode()).await)?
            || !self.header_b_is_blank(table).await?
        {
            Ok(())
        } else {
            Err(Error::WornOut)
        }
    }

    async fn adopt(&mut self, table: Table, old: &Table) -> Outcome<(), F> {
        self.stamp(&table, CONFIRM).await?;
        if old.blocks > 0 && !old.sealed {
            self.stamp(old, SUPERSEDED).await?;
        }
        self.switch_to(table);
        self.replay().await?;
        (self.budget, self.stale) = (None, false);
        Ok(())
    }

    /// Both stamps guard only against a second fault, so one that does not stick is let be.
    async fn stamp(&mut self, table: &Table, offset: u32) -> Outcome<(), F> {
        let spot = Spot { block: table.head(Copy::A), offset };
        if self.header(table.slot, Copy::A).await?.is_some() && self.is_blank(spot, CONFIRM).await?
        {
            stuck(
                self.region
                    .write(self.shape.address(spot), &Header::stamp(self.shape, *table))
                    .await,
            )?;
        }
        Ok(())
    }
}

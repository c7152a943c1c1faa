//! Writes a new table to the next pair, in stages that `maintain` can spread over many calls.
//!
//! While blocks are being erased, commits still go to the old table. Once the snapshot has been
//! begun the files must not change, so a write finishes the swap first.

use nor_hal::for_stores::{bytes, stuck};

use super::frame::Frame;
use super::space::Order;
use super::table::Cache;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor, own_frame};
use crate::error::Failure;
use crate::layout::{
    CONFIRM, Content, Encoded, FileId, Header, RECORDS_START, SUPERSEDED, Table, TableCopy,
};
use crate::map::Usage;
use crate::state::{Rival, RivalKind, Stage, Swap, Trust};

/// How often each pair is tried. The fault may lie in a pool block, or may pass.
pub(super) const ATTEMPTS_PER_PAIR: u16 = 4;

/// Whether a new table is sealed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sealing {
    Open,
    Sealed,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Whether a swap must come before any other change to the flash.
    pub fn must_swap(&self) -> bool {
        self.closed || self.swap.as_ref().is_some_and(Swap::has_begun_snapshot)
    }

    /// Makes the pool safe to write to. A closed table may end in a commit that another mount
    /// would judge differently, so the blocks of both outcomes must last until it is replaced.
    pub async fn swap_if_required(&mut self) -> Outcome<(), F> {
        for _ in 0..ATTEMPTS_PER_PAIR {
            if !self.must_swap() {
                return Ok(());
            }
            // A paused swap may have spent its attempts in a sag that has ended since.
            let has_failed_before = self.swap.as_ref().is_some_and(|swap| swap.attempt > 0);
            match self.swap(0, Sealing::Open).await {
                Err(Failure::WornOut) if has_failed_before => self.recover().await?,
                other => other?,
            }
        }
        Err(Failure::WornOut)
    }

    /// Moves to a new table, with room for a commit whose files' records take `commit_len` bytes.
    /// It goes on from where `maintain` paused, and may pause itself.
    pub async fn swap(&mut self, commit_len: u32, sealing: Sealing) -> Outcome<(), F> {
        if sealing == Sealing::Sealed {
            self.distrust_blank_space();
        }
        let mut swap = self.swap.unwrap_or_default();
        swap.commit_len = swap.commit_len.max(commit_len);
        swap.table.sealed = sealing == Sealing::Sealed;
        // Only a pause gives the guard back. A swap that finishes recovers from its new table.
        let guard = self.freshness.guard();
        while swap.stage != Stage::Committed {
            self.swap = Some(swap);
            match self.advance(&mut swap).await {
                Ok(()) => {}
                Err(Failure::Paused) => {
                    self.freshness.finish(guard);
                    return Err(Failure::Paused);
                }
                Err(Failure::WornOut)
                    if swap.attempt + 1 < ATTEMPTS_PER_PAIR * (self.shape.pairs() - 1) =>
                {
                    swap.attempt += 1;
                    (swap.stage, swap.erased, swap.failed) = (Stage::Plan, [0; 2], 0);
                    self.forget_sweep();
                }
                Err(error) => return Err(error),
            }
        }
        self.finish_swap(swap.table).await
    }

    /// Does the next piece of `swap`. [`Failure::WornOut`] means that this attempt has failed.
    async fn advance(&mut self, swap: &mut Swap) -> Outcome<(), F> {
        self.pace.pause_if_spent()?;
        match swap.stage {
            Stage::Plan => self.plan(swap).await?,
            Stage::Erase => self.erase_next(swap).await?,
            Stage::Snapshot { next, end } => {
                own_frame(|| self.write_snapshot(swap, next, end)).await?
            }
            Stage::Mirror { at } if at < swap.table.snapshot_end => {
                let at = self.mirror_piece(&swap.table, at, swap.table.snapshot_end).await?;
                swap.stage = Stage::Mirror { at };
            }
            Stage::Mirror { .. } => swap.stage = Stage::Headers,
            Stage::Headers | Stage::Committed => {
                // Once A's header is written, one flipped bit in B can make the new table count.
                // That would hide any later commit to the old table, so the old one takes no more.
                self.closed = true;
                if !self.write_headers(&swap.table).await? {
                    return Err(Failure::WornOut);
                }
                swap.stage = Stage::Committed;
            }
        }
        Ok(())
    }

    /// The pair and the generation for an attempt. A rival's pair is first, so that its headers
    /// are gone before any of its pool blocks is reused. The other pairs follow in turn.
    pub fn next_table(&self, attempt: u16) -> Table {
        let (pairs, current) = (self.shape.pairs(), self.table.pair);
        let skipped =
            self.rival.map_or(0, |rival| self.shape.pair_after(rival.pair, pairs - current - 1));
        let steps = 1 + bytes::remainder((skipped + attempt).into(), (pairs - 1).into()) as u16;
        Table {
            pair: self.shape.pair_after(current, steps),
            generation: self.newest_generation.wrapping_add(1),
            size: self.shape.size,
            ..Table::default()
        }
    }

    /// The mean erases of an anchor.
    pub fn anchor_wear(&self) -> u32 {
        bytes::quotient(self.table.generation, self.shape.pairs().into())
    }

    /// How long the next table should be so that the anchors wear no faster than the pool, or 0.
    fn blocks_to_spread_wear(&self) -> u32 {
        // Length helps only if tables are replaced because commits fill them.
        let is_used_up = 2 * self.end > self.table.snapshot_end + self.table_len();
        // No flash survives 2³¹ swaps, so a generation above that did not count up from 0.
        let is_count = self.table.generation < 1 << 31;
        match self.anchor_wear().saturating_sub(self.space.laps) {
            lead @ 2.. if is_used_up && is_count => self.shape.long_table_blocks(lead),
            _ => 0,
        }
    }

    async fn plan(&mut self, swap: &mut Swap) -> Outcome<(), F> {
        let budget = self.sweep().await?;
        let is_long = swap.commit_len > self.shape.journal_len(budget.records);
        let extra = if is_long { swap.commit_len } else { 0 };
        let mut wanted = self.shape.table_blocks(budget.records + extra).ok_or(Failure::Full)?;
        if swap.attempt == 0 && !swap.table.sealed {
            // The two copies borrow at most half of the surplus, which `reclaim` can get back.
            let affordable = wanted + self.surplus(budget, extra).unwrap_or(0) / 4;
            wanted = wanted.max(self.blocks_to_spread_wear().min(affordable));
        }
        // If wear has eaten into the reserve, a shorter table still lets files be removed.
        let blocks = wanted.min(1 + swap.usable.map_or(budget.free, u32::from) / 2);
        swap.table = Table { blocks, sealed: swap.table.sealed, ..self.next_table(swap.attempt) };
        swap.stage = Stage::Erase;
        Ok(())
    }

    /// Erases one block of the new table, or moves on to the snapshot if they are all ready.
    async fn erase_next(&mut self, swap: &mut Swap) -> Outcome<(), F> {
        // The files may have grown since the plan was made.
        let records = self.budget().await?.records;
        let blocks =
            swap.table.blocks.max(self.shape.blocks_for_records(records + swap.commit_len));
        if blocks > self.shape.max_table_blocks() {
            return Err(Failure::WornOut);
        }
        self.pace.pause_if_spent()?;
        swap.table.blocks = blocks;
        // Anchor A before anchor B, and both before the pool. `docs/norfat-format.md` shows why
        // no torn erase can then make the pair count. The exception is a blank B that may hide
        // a faint header: a later mount could take that table, so its A must stay whole until B
        // is erased.
        let may_hide_header = self.trust == Trust::Withdrawn
            && self.rival == Some(Rival { pair: swap.table.pair, kind: RivalKind::Unfinished });
        let copy = match swap.erased.map(u32::from) {
            [0, 0] if may_hide_header => TableCopy::B,
            [0, _] => TableCopy::A,
            [_, 0] => TableCopy::B,
            [a, _] if a < blocks => TableCopy::A,
            [_, b] if b < blocks => TableCopy::B,
            _ => {
                swap.stage = Stage::Snapshot { next: 0, end: RECORDS_START };
                return Ok(());
            }
        };
        let (anchor, erased) = (swap.table.anchor(copy), swap.erased[copy as usize]);
        if erased == 0 {
            if !self.erase(anchor).await? {
                return Err(Failure::WornOut);
            }
        } else {
            let block = self.take_free(Order::Table).filter(|_| swap.failed < self.shape.blocks);
            let Some(block) = block else {
                swap.usable = Some(swap.share());
                return Err(Failure::WornOut);
            };
            if !self.erase(block).await? {
                swap.failed += 1;
                return Ok(());
            }
            let last = self.map().walk(anchor, u32::from(erased) - 1).ok_or(Failure::Corrupt)?;
            self.map().link(last, block);
        }
        swap.erased[copy as usize] += 1;
        Ok(())
    }

    /// Writes more of copy A, from the file `next` and the offset `end` on.
    async fn write_snapshot(&mut self, swap: &mut Swap, next: u16, end: u32) -> Outcome<(), F> {
        let table = swap.table;
        let mut frame = Frame::new(table, RECORDS_START, self.space);
        frame.end = end;
        if end == RECORDS_START {
            for &copy in &[TableCopy::A, TableCopy::B] {
                frame.add_chain(self, table.anchor(copy), None, table.blocks).await?;
            }
            for block in self.shape.pool() {
                if self.map().usage(block) == Usage::Retired {
                    frame.next(self).await?.retire(block);
                }
            }
        }
        let mut content = Content::EMPTY;
        for id in self.index().ids().skip(next.into()) {
            if self.pace.is_spent() {
                frame.next(self).await?;
                swap.stage = Stage::Snapshot { next: id.0, end: frame.end };
                return Ok(());
            }
            if self.load(id, &mut content).await?.is_some() {
                let out = frame.next(self).await?;
                own_frame(|| self.copy_name(id, out)).await?;
                frame
                    .add_chain(self, content.first, None, content.whole_blocks(&self.shape))
                    .await?;
                content.owns_rest &= !table.sealed && self.trust != Trust::Withdrawn;
                frame.add_data(self, id, &content).await?;
            }
        }
        frame.add_space(self).await?;
        frame.finish(self).await?;
        (swap.table.snapshot_end, swap.stage) = (frame.end, Stage::Mirror { at: RECORDS_START });
        Ok(())
    }

    async fn copy_name(&mut self, id: FileId, out: &mut Encoded) -> Outcome<(), F> {
        let row = self.index().get(id).ok_or(Failure::Corrupt)?;
        out.name(id, self.name(&mut Cache::single(), row).await?);
        Ok(())
    }

    /// Writes both headers, and returns whether the table now counts.
    pub async fn write_headers(&mut self, table: &Table) -> Outcome<bool, F> {
        self.newest_generation = table.generation;
        if !self.write_header(table, TableCopy::A).await? {
            return Ok(false);
        }
        // COMMIT POINT. Before it every mount takes the old table, and this pair is erased
        // again. Once one bit of B's header is cleared, every mount takes this one.
        Ok(self.write_header(table, TableCopy::B).await?
            || !self.anchor_is_blank(table.pair, TableCopy::B, 0).await?)
    }

    /// Writes the header of one copy, and returns whether it stuck.
    async fn write_header(&mut self, table: &Table, copy: TableCopy) -> Outcome<bool, F> {
        let address = copy.anchor_address(table.pair, &self.shape);
        Ok(stuck(self.region.write(address, &Header::encode(&self.shape, table, copy)).await)?)
    }

    /// Stamps both tables, and loads the new one.
    async fn finish_swap(&mut self, table: Table) -> Outcome<(), F> {
        let old = self.table;
        self.stamp(&table, CONFIRM).await?;
        let is_confirmed = self.is_confirmed(&table).await?;
        // An earlier boot may have begun to erase a table that had a rival or was never finished.
        if old.blocks > 0
            && !old.sealed
            && self.rival.is_none()
            && self.trust != Trust::Withdrawn
            && !self.is_committed_only_by_junk(&old).await?
        {
            self.stamp(&old, SUPERSEDED).await?;
        }
        self.switch_to(table);
        self.closed |= !is_confirmed;
        self.recover().await
    }

    /// Writes `confirm` or `superseded`.
    ///
    /// Both stamps guard only against a second fault, so one that does not stick is no error.
    pub async fn stamp(&mut self, table: &Table, offset: u32) -> Outcome<(), F> {
        if self.has_exact_header(table, TableCopy::A).await?
            && self.anchor_is_blank(table.pair, TableCopy::A, offset).await?
        {
            let address = TableCopy::A.anchor_address(table.pair, &self.shape) + offset;
            stuck(self.region.write(address, &Header::stamp(&self.shape, table)).await)?;
        }
        Ok(())
    }
}

//! Writes a new table to the next slot, in stages that `maintain` can spread over many calls.
//!
//! While blocks are being erased, commits still go to the old table. Once the snapshot has been
//! begun the files must not change, so a write finishes the swap first.

use nor_hal::stuck;

use super::frame::Frame;
use super::locate::{Rival, RivalKind};
use super::space::Order;
use super::table::Cache;
use super::volume::Trust;
use super::{Flash, Outcome, Volume, flavor};
use crate::Error;
use crate::layout::{
    CONFIRM, Content, Copy, Encoded, FileId, Header, RECORDS_START, SUPERSEDED, Table,
};
use crate::map::Usage;

/// How often each slot is tried. The fault may lie in a pool block, or may pass.
pub(super) const ATTEMPTS_PER_SLOT: u16 = 4;

/// Whether a new table is sealed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sealing {
    Open,
    Sealed,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    /// The slot and the size are not chosen yet.
    #[default]
    Plan,
    Erase,
    /// Copy A has the files before `next`, up to the offset `end`.
    Snapshot {
        next: u16,
        end: u32,
    },
    /// Copy A is whole, and copy B has been written up to `at`.
    Mirror {
        at: u32,
    },
    Headers,
    Committed,
}

/// A swap that is under way. It lives in RAM, so after a reset it starts again.
#[derive(Clone, Copy, Default)]
pub(super) struct Swap {
    pub table: Table,
    pub stage: Stage,
    /// The blocks of each copy that have been erased and chained, the head included.
    pub erased: [u16; 2],
    /// The bytes of files' records in the commit that the table must have room for.
    commit_len: u32,
    attempt: u16,
    /// How many pool blocks have failed to erase in this attempt.
    failed: u16,
    /// How many usable pool blocks an earlier attempt found, if it ran out of them.
    usable: Option<u16>,
}

impl Swap {
    /// The pool blocks that it has taken so far.
    pub fn share(&self) -> u16 {
        self.erased[0].saturating_sub(1) + self.erased[1].saturating_sub(1)
    }

    pub fn has_begun_snapshot(&self) -> bool {
        !matches!(self.stage, Stage::Plan | Stage::Erase)
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Whether a swap must come before any other change to the flash.
    pub fn must_swap(&self) -> bool {
        self.closed || self.swap.as_ref().is_some_and(Swap::has_begun_snapshot)
    }

    /// Makes the pool safe to write to. A closed table may end in a commit that another mount
    /// would judge differently, so the blocks of both outcomes must last until it is replaced.
    pub async fn settle(&mut self) -> Outcome<(), F> {
        for _ in 0..ATTEMPTS_PER_SLOT {
            if !self.must_swap() {
                return Ok(());
            }
            self.swap(0, Sealing::Open).await?;
        }
        Err(Error::WornOut)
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
        self.stale = true;
        while swap.stage != Stage::Committed {
            self.swap = Some(swap);
            match self.advance(&mut swap).await {
                Ok(()) => {}
                Err(Error::Busy) => {
                    self.stale = false;
                    return Err(Error::Busy);
                }
                Err(Error::WornOut)
                    if swap.attempt + 1 < ATTEMPTS_PER_SLOT * (self.shape.slots() - 1) =>
                {
                    swap.attempt += 1;
                    (swap.stage, swap.erased, swap.failed) = (Stage::Plan, [0; 2], 0);
                    self.forget_sweep();
                }
                Err(error) => return Err(error),
            }
        }
        self.adopt(swap.table).await
    }

    /// Does the next piece of `swap`. [`Error::WornOut`] means that this attempt has failed.
    async fn advance(&mut self, swap: &mut Swap) -> Outcome<(), F> {
        self.pace.pause_if_spent()?;
        match swap.stage {
            Stage::Plan => self.plan(swap).await?,
            Stage::Erase => self.erase_next(swap).await?,
            Stage::Snapshot { next, end } => self.write_snapshot(swap, next, end).await?,
            Stage::Mirror { at } if at < swap.table.snapshot_end => {
                let at = self.mirror_piece(&swap.table, at, swap.table.snapshot_end).await?;
                swap.stage = Stage::Mirror { at };
            }
            Stage::Mirror { .. } => swap.stage = Stage::Headers,
            Stage::Headers | Stage::Committed => {
                // A table with a header is one flipped bit from counting, and would then hide
                // whatever the old one had gained since.
                self.closed = true;
                if !self.write_headers(&swap.table).await? {
                    return Err(Error::WornOut);
                }
                swap.stage = Stage::Committed;
            }
        }
        Ok(())
    }

    /// The slot and the generation for an attempt. A rival's slot is first, so that its headers
    /// are gone before any of its pool blocks is reused. The other slots follow in turn.
    pub fn next_table(&self, attempt: u16) -> Table {
        let (slots, current) = (self.shape.slots(), self.table.slot);
        let skipped = self.rival.map_or(0, |rival| (rival.slot + slots - current - 1) % slots);
        Table {
            slot: (current + 1 + (skipped + attempt) % (slots - 1)) % slots,
            generation: self.newest_generation.wrapping_add(1),
            ..Table::default()
        }
    }

    async fn plan(&mut self, swap: &mut Swap) -> Outcome<(), F> {
        let budget = self.sweep().await?;
        let is_long = swap.commit_len > self.shape.journal_len(budget.records);
        let extra = if is_long { swap.commit_len } else { 0 };
        let wanted = self.shape.table_blocks(budget.records + extra).ok_or(Error::Full)?;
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
            return Err(Error::WornOut);
        }
        self.pace.pause_if_spent()?;
        swap.table.blocks = blocks;
        // Head A before head B, and both before the pool. `docs/norfat.md` shows why no torn
        // erase can then make the slot count. The exception is a blank B that may hide a faint
        // header: a later mount could take that table, so its A must stay whole until B is erased.
        let may_hide_header = self.trust == Trust::Withdrawn
            && self.rival == Some(Rival { slot: swap.table.slot, kind: RivalKind::Unfinished });
        let copy = match swap.erased.map(u32::from) {
            [0, 0] if may_hide_header => Copy::B,
            [0, _] => Copy::A,
            [_, 0] => Copy::B,
            [a, _] if a < blocks => Copy::A,
            [_, b] if b < blocks => Copy::B,
            _ => {
                swap.stage = Stage::Snapshot { next: 0, end: RECORDS_START };
                return Ok(());
            }
        };
        let (head, erased) = (swap.table.head(copy), swap.erased[copy as usize]);
        if erased == 0 {
            if !self.erase(head).await? {
                return Err(Error::WornOut);
            }
        } else {
            let block = self.take_free(Order::Table).filter(|_| swap.failed < self.shape.blocks);
            let Some(block) = block else {
                swap.usable = Some(swap.share());
                return Err(Error::WornOut);
            };
            if !self.erase(block).await? {
                swap.failed += 1;
                return Ok(());
            }
            let last = self.map().walk(head, u32::from(erased) - 1).ok_or(Error::Corrupt)?;
            self.map().link(last, block);
        }
        swap.erased[copy as usize] += 1;
        Ok(())
    }

    /// Writes more of copy A, from the file `next` and the offset `end` on.
    #[inline(never)]
    async fn write_snapshot(&mut self, swap: &mut Swap, next: u16, end: u32) -> Outcome<(), F> {
        let table = swap.table;
        let mut frame = Frame::new(table, RECORDS_START, self.space);
        frame.end = end;
        if end == RECORDS_START {
            for copy in [Copy::A, Copy::B] {
                frame.add_chain(self, table.head(copy), table.blocks).await?;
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
                self.copy_name(id, out).await?;
                frame.add_chain(self, content.first, content.whole_blocks(&self.shape)).await?;
                content.owns_rest &= !table.sealed && self.trust != Trust::Withdrawn;
                frame.add_data(self, id, &content).await?;
            }
        }
        frame.add_space(self).await?;
        frame.finish(self).await?;
        (swap.table.snapshot_end, swap.stage) = (frame.end, Stage::Mirror { at: RECORDS_START });
        Ok(())
    }

    #[inline(never)]
    async fn copy_name(&mut self, id: FileId, out: &mut Encoded) -> Outcome<(), F> {
        let row = self.index().get(id).ok_or(Error::Corrupt)?;
        out.name(id, self.name(&mut Cache::single(), row).await?);
        Ok(())
    }

    /// Writes both headers, and returns whether the table now counts.
    #[inline(never)]
    pub async fn write_headers(&mut self, table: &Table) -> Outcome<bool, F> {
        let [a, b] =
            [Copy::A, Copy::B].map(|copy| Header { shape: self.shape, table: *table, copy });
        self.newest_generation = table.generation;
        if !stuck(self.region.write(a.address(), &a.encode()).await)? {
            return Ok(false);
        }
        // COMMIT POINT. Before it every mount takes the old table, and this slot is erased
        // again. Once one bit of B's header is cleared, every mount takes this one.
        Ok(stuck(self.region.write(b.address(), &b.encode()).await)?
            || !self.head_is_blank(table.slot, Copy::B, 0).await?)
    }

    async fn adopt(&mut self, table: Table) -> Outcome<(), F> {
        let old = self.table;
        self.stamp(&table, CONFIRM).await?;
        let is_confirmed = self.is_confirmed(&table).await?;
        // An earlier boot may have begun to erase a table that had a rival.
        if old.blocks > 0 && !old.sealed && self.rival.is_none() && self.trust != Trust::Withdrawn {
            self.stamp(&old, SUPERSEDED).await?;
        }
        self.switch_to(table);
        self.closed |= !is_confirmed;
        self.recover().await
    }

    /// Both stamps guard only against a second fault, so one that does not stick is no error.
    async fn stamp(&mut self, table: &Table, offset: u32) -> Outcome<(), F> {
        if self.has_exact_header(table, Copy::A).await?
            && self.head_is_blank(table.slot, Copy::A, offset).await?
        {
            let address = self.head_address(table, Copy::A) + offset;
            stuck(self.region.write(address, &Header::stamp(self.shape, *table)).await)?;
        }
        Ok(())
    }
}

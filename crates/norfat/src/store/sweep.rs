//! Finds out which blocks are in use, by reading every file's record.

use super::{Flash, Outcome, Volume, flavor};
use crate::Error;
use crate::layout::{Content, Copy, FRAMING, FileId, chain_len};
use crate::map::Usage;
use crate::pace::Pace;

#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub free: u32,
    /// At least the bytes that the files' records take in a snapshot.
    pub records: u32,
}

/// What a sweep has added up for the files before `next`.
#[derive(Clone, Copy)]
pub(super) struct Sweep {
    next: u16,
    chained: u32,
    records: u32,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Makes a new sweep due.
    pub fn forget_sweep(&mut self) {
        (self.budget, self.sweep) = (None, None);
    }

    /// Unmarks every block, and holds those of open files and of tables.
    fn begin_sweep(&mut self) -> Outcome<Sweep, F> {
        self.budget = None;
        self.map().unmark_all();
        // Open files first: a block that they hold is not listed as movable.
        for number in self.pins.iter() {
            let pin = self.index().pin(number);
            self.map().hold_chain(pin.first, pin.blocks);
            pin.tail.some().inspect(|&tail| self.map().hold(tail));
        }
        let (table, swap) = (self.table, self.swap.unwrap_or_default());
        for copy in [Copy::A, Copy::B] {
            let mut map = self.map();
            map.hold_chain(table.head(copy), table.blocks)
                .and(map.hold_chain(swap.table.head(copy), swap.erased[copy as usize].into()))
                .ok_or(Error::Corrupt)?;
        }
        let records = self.map().count(Usage::Retired) * (FRAMING + 2);
        Ok(Sweep { next: 0, chained: 0, records })
    }

    /// Marks what is in use, so that all the rest is free. In `maintain` it may pause, and it goes
    /// on from the last step if nothing has changed since.
    pub async fn sweep(&mut self) -> Outcome<Budget, F> {
        let mut sweep = match self.sweep.take() {
            Some(sweep) if self.pace != Pace::Unlimited => sweep,
            _ => self.begin_sweep()?,
        };
        let (shape, mut content) = (self.shape, Content::EMPTY);
        while usize::from(sweep.next) < self.index_len {
            self.sweep = Some(sweep);
            self.pace.pause_if_spent()?;
            let id = FileId(sweep.next);
            sweep.next += 1;
            let (Some(row), Some(len)) = (self.index().get(id), self.load(id, &mut content).await?)
            else {
                continue;
            };
            let blocks = content.whole_blocks(&shape);
            sweep.chained += blocks;
            if sweep.chained > shape.blocks.into() {
                return Err(Error::Corrupt);
            }
            self.map().hold_chain(content.first, blocks).ok_or(Error::Corrupt)?;
            if let Some(tail) = content.tail {
                self.map().add_tail(tail.block, shape.footprint(content.tail_len(&shape)));
            }
            sweep.records += FRAMING + 2 + u32::from(row.name_len) + chain_len(blocks) + len;
        }
        for block in self.space.vouched_for().chain(self.durable.vouched_for()) {
            self.map().mark_idle(block);
        }
        let budget = Budget { free: self.map().count(Usage::Free), records: sweep.records };
        (self.sweep, self.budget) = (Some(sweep), Some(budget));
        Ok(budget)
    }

    pub async fn budget(&mut self) -> Outcome<Budget, F> {
        match self.budget {
            Some(budget) => Ok(budget),
            None => self.sweep().await,
        }
    }
}

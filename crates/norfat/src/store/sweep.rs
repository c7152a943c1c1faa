//! Finds out which blocks are in use, by reading every file's record.

use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::error::Failure;
use crate::layout::{Block, Content, FRAMING, FileId, TableCopy, chain_len};
use crate::map::Usage;
use crate::pace::Pace;
use crate::state::{Budget, Sweep};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Takes every block for free, and then holds those of open files and of tables.
    fn begin_sweep(&mut self) -> Outcome<Sweep, F> {
        self.budget = None;
        self.map().assume_all_free();
        // Open files first: a block that they hold is not listed as movable.
        for number in self.leases.iter() {
            let lease = self.index().lease(number);
            for run in &lease.runs {
                self.map().hold_chain(run.first, run.blocks.into());
            }
            lease.tail.some().inspect(|&tail| self.map().hold(tail));
        }
        for block in (self.shape.anchors..self.vacated_end.0).map(Block) {
            self.map().hold(block);
        }
        let (table, swap) = (self.table, self.swap.unwrap_or_default());
        for &copy in &[TableCopy::A, TableCopy::B] {
            let mut map = self.map();
            map.hold_chain(table.anchor(copy), table.blocks)
                .and(map.hold_chain(swap.table.anchor(copy), swap.erased[copy as usize].into()))
                .ok_or(Failure::Corrupt)?;
        }
        let records = self.map().count(Usage::Retired) * (FRAMING + 2);
        Ok(Sweep { next: 0, chained: 0, records })
    }

    /// Records in the map which blocks are in use. In `maintain` it may pause, and it then goes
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
                return Err(Failure::Corrupt);
            }
            self.map().hold_chain(content.first, blocks).ok_or(Failure::Corrupt)?;
            if let Some(tail) = content.tail {
                self.map().add_tail(tail.block, shape.footprint(content.tail_len(&shape)));
            }
            sweep.records += FRAMING + 2 + u32::from(row.name_len) + chain_len(blocks) + len;
        }
        let listed = [self.space.listed_as_erased(), self.durable.listed_as_erased()];
        for &block in listed.as_flattened().iter().filter(|&&block| block != Block::NONE) {
            self.map().set_idle(block);
        }
        let budget = Budget { free: self.map().count(Usage::Free), records: sweep.records };
        (self.sweep, self.budget) = (Some(sweep), Some(budget));
        Ok(budget)
    }

    /// Whether an open file has `block` among its whole blocks.
    pub fn is_leased(&mut self, block: Block) -> bool {
        self.leases.iter().any(|number| {
            let lease = self.index().lease(number);
            lease.runs.iter().any(|&run| self.map().position(run, block).is_some())
        })
    }

    /// Whether a reader follows the chain from `first` beyond its first `blocks` blocks.
    pub fn is_read_beyond(&mut self, first: Block, blocks: u32) -> bool {
        let index = self.index();
        index.leases.iter().map(|number| index.lease(number)).any(|lease| {
            let [run, _] = lease.runs;
            lease.writing.is_none() && run.first == first && u32::from(run.blocks) > blocks
        })
    }

    /// The current budget. It sweeps only if there is none.
    pub async fn budget(&mut self) -> Outcome<Budget, F> {
        match self.budget {
            Some(budget) => Ok(budget),
            None => self.sweep().await,
        }
    }
}

//! Decides which data to move, for compaction, wear levelling and `wipe`.

use super::commit::Change;
use super::space::Survey;
use super::swap::Sealing;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::chain::Run;
use crate::error::Failure;
use crate::layout::{Block, Content, FileId, chain_len};
use crate::map::Usage;
use crate::state::{Budget, Move, Purpose};

/// The laps of the allocator from one levelling pass to the next.
const LEVELLING_LAPS: u32 = 28;
/// About how many bytes a data record takes.
const MEAN_RECORD: u32 = 32;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Does one step that gains space, and returns whether there was one. It compacts a block only
    /// if that gains more than `least` bytes.
    pub async fn reclaim(
        &mut self,
        survey: &Survey,
        budget: Budget,
        least: u32,
    ) -> Outcome<bool, F> {
        if self.swap.is_some() {
            self.swap(0, Sealing::Open).await?;
        } else if survey.idle > self.space.erased_count() as u32 {
            self.space.frontier =
                self.space.frontier.filter(|spot| self.map().usage(spot.block) != Usage::Idle);
            self.commit(&Change::Space, 0).await?;
        } else if self
            .shape
            .table_blocks(budget.records)
            .is_some_and(|blocks| blocks < self.table.blocks)
        {
            self.swap(0, Sealing::Open).await?;
        } else if let Some((_, block)) =
            survey.best.filter(|&(gain, _)| gain > least && budget.free > 0)
        {
            self.empty_block(Move::new(block, Purpose::Compaction)).await?;
        } else if survey.idle > 0 && least == 0 {
            // Blocks that were erased ahead do not count towards the reserve, so give them back.
            self.space.erased = Default::default();
            self.commit(&Change::Space, 0).await?;
        } else {
            return Ok(false);
        }
        self.forget_sweep();
        Ok(true)
    }

    /// Does `job`, just after a sweep, and tells whether it moved anything. In `maintain` it may
    /// do only a part, and leave the rest in `moving`.
    pub async fn empty_block(&mut self, job: Move) -> Outcome<bool, F> {
        self.moving = Some(job);
        let result = match self.map().usage(job.block) {
            Usage::Tails { live, .. } => self.empty_block_of_tails(job, live).await,
            Usage::Held if job.purpose == Purpose::Levelling => self.empty_whole_block(job).await,
            _ => {
                self.moving = None;
                Ok(false)
            }
        };
        if result.as_ref().is_err_and(|error| !matches!(error, Failure::Paused)) {
            self.moving = None;
        }
        match result {
            Ok(true) if job.purpose == Purpose::Levelling => {
                // Send new writes to the block that was just emptied. If they went where the moved
                // data is going, they would leave holes in it, and those worn blocks would stay
                // in use.
                self.space.cursor = Some(Block(job.block.0 - 1))
                    .filter(|&last| self.shape.in_pool(last))
                    .unwrap_or_default();
            }
            // Levelling can do without this block, so a worn destination need not fail a write.
            Err(Failure::WornOut) if job.purpose == Purpose::Levelling => self.recover().await?,
            Ok(true) => {}
            other => return other,
        }
        self.forget_sweep();
        Ok(true)
    }

    /// Moves the tails out of a block that has `live` bytes of them.
    async fn empty_block_of_tails(&mut self, job: Move, live: u32) -> Outcome<bool, F> {
        let (Move { block, next, purpose }, budget) = (job, self.budget().await?);
        let fits_frontier = purpose == Purpose::Compaction
            && self.frontier_checked
            && self.space.frontier.is_some_and(|spot| spot.block != block)
            && live <= self.frontier_room();
        // A move in parts takes a block before it frees one. Another must be left, so that
        // compaction can go on after a cut.
        let may_split = fits_frontier || self.beside_tables(budget, 0) >= Some(2);
        self.pace.pause_if_spent()?;
        let (mut len, mut end, mut content) = (0, next, Content::EMPTY);
        while usize::from(end) < self.index_len && !(may_split && self.pace.is_spent()) {
            // This also counts what the commit will do: read the record again, copy the tail,
            // and write the record twice.
            self.pace.count_read(MEAN_RECORD);
            if let Some(record) = self.load_if_tail_in(FileId(end), block, &mut content).await? {
                self.pace.count_program(content.tail_len(&self.shape) + 2 * record);
                len += record;
            }
            end += 1;
        }
        let mut rest = Move { next: end, ..job };
        if len > 0 {
            self.commit(&Change::MoveTails { block, ids: next..end, purpose }, len).await?;
            // The other tails follow the first ones, whose block is now the frontier.
            rest.purpose = Purpose::Compaction;
        }
        self.moving = Some(rest).filter(|_| usize::from(end) < self.index_len);
        if len == 0 && self.moving.is_some() {
            self.pace.pause_if_spent()?;
        }
        Ok(len > 0)
    }

    /// Moves a whole block, if it belongs to a file that is not open.
    async fn empty_whole_block(&mut self, job: Move) -> Outcome<bool, F> {
        let owner = self.owner(job).await?;
        if let Some((id, index, len)) = owner {
            self.commit(&Change::MoveBlock { id, index }, chain_len(3) + len).await?;
        }
        self.moving = None;
        Ok(owner.is_some())
    }

    /// Moves the next block of a levelling pass, if one is due or under way, and tells whether
    /// it did.
    pub async fn level(&mut self) -> Outcome<bool, F> {
        if self.space.level_left == 0
            && self.space.laps.wrapping_sub(self.space.levelled_lap) < LEVELLING_LAPS
        {
            return Ok(false);
        }
        if self.is_spare_lent || self.sweep().await?.free == 0 {
            return Ok(false);
        }
        if self.space.level_left == 0 {
            // Starting at the free space, and going once round, slides all data across it.
            let target = self.space.level_target;
            let start = self.map().next_free(target, &|_| true).unwrap_or(target);
            let space = &mut self.space;
            // Blocks that were erased ahead would be passed over, and the same ones every time.
            space.erased = Default::default();
            (space.levelled_lap, space.level_source, space.level_left) =
                (space.laps, start, self.shape.blocks - self.shape.anchors - 1);
        }
        while self.space.level_left > 0 {
            let block = self.shape.after(self.space.level_source);
            (self.space.level_source, self.space.level_left) = (block, self.space.level_left - 1);
            if self.empty_block(Move::new(block, Purpose::Levelling)).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The file that has the job's block in its chain, the block's index there, and the length
    /// of the file's record. `None` if an open file needs the block. It may pause.
    async fn owner(&mut self, job: Move) -> Outcome<Option<(FileId, u32, u32)>, F> {
        let mut content = Content::EMPTY;
        for id in self.index().ids().skip(job.next.into()) {
            self.moving = Some(Move { next: id.0, ..job });
            self.pace.pause_if_spent()?;
            let Some(len) = self.load(id, &mut content).await? else { continue };
            let run = Run::new(content.first, content.whole_blocks(&self.shape));
            if let Some(index) = self.map().position(run, job.block) {
                return Ok((!self.is_leased(job.block)).then_some((id, index, len)));
            }
        }
        Ok(None)
    }

    pub async fn wipe(&mut self) -> Outcome<(), F> {
        if !self.leases.is_empty() {
            return Err(Failure::Busy);
        }
        // Give up the frontier, so that no tail moves into a block that holds removed data.
        self.distrust_blank_space();
        self.commit(&Change::Space, 0).await?;
        self.sweep().await?;
        for block in self.shape.pool() {
            if let Usage::Tails { .. } = self.map().usage(block) {
                self.empty_block(Move::new(block, Purpose::Compaction)).await?;
                self.sweep().await?;
            }
        }
        // Old tables hold names, and files' last bytes.
        self.swap(0, Sealing::Open).await?;
        self.swap_if_required().await?;
        self.sweep().await?;
        let mut destroyed = true;
        for block in (0..self.shape.blocks).map(Block) {
            let unused = match self.shape.in_pool(block) {
                true => matches!(self.map().usage(block), Usage::Free | Usage::Retired),
                false => block.0 / 2 != self.table.pair,
            };
            destroyed &= !unused || self.erase_with_retry(block).await?;
        }
        if destroyed { Ok(()) } else { Err(Failure::WornOut) }
    }
}

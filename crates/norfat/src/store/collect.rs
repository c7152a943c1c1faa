//! Moves data: compaction, wear levelling and `wipe`.

use core::ops::Range;

use nor_hal::Aligned;

use super::commit::Change;
use super::frame::Frame;
use super::space::{Order, Survey};
use super::swap::Sealing;
use super::sweep::Budget;
use super::{Flash, Outcome, Volume, flavor};
use crate::Error;
use crate::draft::PIECE;
use crate::layout::{Block, Content, FileId, Spot, chain_len};
use crate::map::Usage;

/// The laps of the allocator from one levelling pass to the next.
const LEVELLING_LAPS: u32 = 28;
/// How many blocks that do not erase one move passes over.
const TRIES: u32 = 4;
/// About how many bytes a data record takes.
const MEAN_RECORD: u32 = 32;

/// Why data is moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// To gain space. Tails go to the frontier if they fit there.
    Compaction,
    /// To level wear. The data goes to a block of its own.
    Levelling,
}

/// The job of emptying one block.
#[derive(Clone, Copy)]
pub(super) struct Move {
    block: Block,
    /// The files before this one have been dealt with.
    next: u16,
    purpose: Purpose,
}

impl Move {
    const fn new(block: Block, purpose: Purpose) -> Self {
        Self { block, next: 0, purpose }
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Copies whole words as they are, damage included, so that checksums still tell.
    #[inline(never)]
    pub async fn copy(&mut self, from: Spot, to: Spot, len: u32) -> Outcome<(), F> {
        let mut piece = Aligned::<PIECE>::erased();
        let mut done = 0;
        while done < len {
            let step = (PIECE - (to.offset + done) as usize % PIECE).min((len - done) as usize);
            self.region
                .read_confirmed(self.shape.address(from.plus(done)), &mut piece[..step])
                .await?;
            let result =
                self.region.write_words(self.shape.address(to.plus(done)), &piece, step).await;
            self.check_program(to.plus(done), result)?;
            done += step as u32;
        }
        Ok(())
    }

    /// One step that gains space, if there is one. Compaction must gain more than `least` bytes.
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
            self.vacate(Move::new(block, Purpose::Compaction)).await?;
        } else if survey.idle > 0 && least == 0 {
            // Erased blocks are no use to the reserve.
            self.space.erased = Default::default();
            self.commit(&Change::Space, 0).await?;
        } else {
            return Ok(false);
        }
        self.forget_sweep();
        Ok(true)
    }

    /// As `load`, but `None` unless the file's tail is in `block`.
    async fn tenant(
        &mut self,
        id: FileId,
        block: Block,
        content: &mut Content,
    ) -> Outcome<Option<u32>, F> {
        let len = self.load(id, content).await?;
        Ok(len.filter(|_| content.tail.is_some_and(|tail| tail.block == block)))
    }

    /// Does `job`, just after a sweep, and tells whether it moved anything. In `maintain` it may
    /// do only a part, and leave the rest in `moving`.
    pub async fn vacate(&mut self, job: Move) -> Outcome<bool, F> {
        self.moving = Some(job);
        let result = match self.map().usage(job.block) {
            Usage::Tails { live, .. } => self.evacuate(job, live).await,
            Usage::Held if job.purpose == Purpose::Levelling => self.relocate(job).await,
            _ => {
                self.moving = None;
                Ok(false)
            }
        };
        if result.as_ref().is_err_and(|error| !matches!(error, Error::Busy)) {
            self.moving = None;
        }
        match result {
            Ok(true) if job.purpose == Purpose::Levelling => {
                // Writes take the block just vacated. Near the target they would leave holes in
                // the moved data, and those blocks would stay in the free space.
                self.space.cursor = Some(Block(job.block.0 - 1))
                    .filter(|&last| self.shape.in_pool(last))
                    .unwrap_or_default();
            }
            // Levelling can do without this block, so a worn destination need not fail a write.
            Err(Error::WornOut) if job.purpose == Purpose::Levelling => self.recover().await?,
            Ok(true) => {}
            other => return other,
        }
        self.forget_sweep();
        Ok(true)
    }

    /// Moves the tails out of a block that has `live` bytes of them.
    async fn evacuate(&mut self, job: Move, live: u32) -> Outcome<bool, F> {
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
            if let Some(record) = self.tenant(FileId(end), block, &mut content).await? {
                self.pace.count_program(content.tail_len(&self.shape) + 2 * record);
                len += record;
            }
            end += 1;
        }
        let mut rest = Move { next: end, ..job };
        if len > 0 {
            self.commit(&Change::Evacuate { block, ids: next..end, purpose }, len).await?;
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
    async fn relocate(&mut self, job: Move) -> Outcome<bool, F> {
        let owner = self.owner(job).await?;
        if let Some((id, index, len)) = owner {
            self.commit(&Change::Relocate { id, index }, chain_len(3) + len).await?;
        }
        self.moving = None;
        Ok(owner.is_some())
    }

    /// The reserved block, or for levelling the next one in its pass.
    async fn destination(&mut self, purpose: Purpose) -> Outcome<Block, F> {
        // A pass fills the first free block from where it began, so it leaves no holes behind.
        let (heads, space) = (u32::from(self.shape.heads), &self.space);
        let pool = u32::from(self.shape.blocks) - heads;
        let end = (u32::from(space.level_source.0) + pool - heads + u32::from(space.level_left))
            % pool
            + heads;
        let order = match purpose {
            Purpose::Levelling => Order::After(Block(end as u16)),
            Purpose::Compaction => Order::Cursor,
        };
        for _ in 0..TRIES {
            if let Some(block) = self.erase_free(order).await? {
                if purpose == Purpose::Levelling {
                    self.space.level_target = block;
                }
                return Ok(block);
            }
        }
        Err(Error::WornOut)
    }

    /// Copies each tail that the files in `ids` have in `block` to the frontier if it fits there,
    /// and otherwise to one new block.
    #[inline(never)]
    pub async fn move_tails(
        &mut self,
        frame: &mut Frame,
        block: Block,
        ids: Range<u16>,
        purpose: Purpose,
    ) -> Outcome<(), F> {
        let shape = self.shape;
        let may_use_frontier = purpose == Purpose::Compaction && self.frontier_checked;
        // The frontier is given up until all has stuck.
        let mut frontier = self.space.frontier.take().filter(|spot| spot.block != block);
        let mut overflow: Option<Spot> = None;
        let mut content = Content::EMPTY;
        for id in ids.map(FileId) {
            let Some((_, from)) = self.tenant(id, block, &mut content).await?.zip(content.tail)
            else {
                continue;
            };
            let len = content.tail_len(&shape);
            let fits = |spot: &Spot| spot.offset + len <= shape.block_size;
            let next = match &mut frontier {
                Some(spot) if may_use_frontier && fits(spot) => spot,
                _ => match &mut overflow {
                    Some(spot) => spot,
                    none => none.insert(Spot::start(self.destination(purpose).await?)),
                },
            };
            let to = Some(*next).filter(fits).ok_or(Error::Corrupt)?;
            *next = to.plus(shape.footprint(len));
            self.copy(from, to, len).await?;
            (content.tail, content.owns_rest) = (Some(to), false);
            frame.add_data(self, id, &content).await?;
        }
        self.space.frontier = frontier.filter(|spot| spot.offset < shape.block_size);
        self.offer_frontier(overflow, true);
        self.space.collections = self.durable.collections.wrapping_add(1);
        Ok(())
    }

    /// Makes `spot` the frontier if it has more room than the present one, and tells whether it did.
    pub fn offer_frontier(&mut self, spot: Option<Spot>, checked: bool) -> bool {
        let better =
            spot.is_some_and(|spot| self.shape.block_size - spot.offset > self.frontier_room());
        if better {
            (self.space.frontier, self.frontier_checked) = (spot, checked);
        }
        better
    }

    #[inline(never)]
    pub async fn move_block(
        &mut self,
        frame: &mut Frame,
        id: FileId,
        index: u32,
    ) -> Outcome<(), F> {
        let mut content = Content::EMPTY;
        self.load(id, &mut content).await?.ok_or(Error::Corrupt)?;
        let from = self.map().walk(content.first, index).ok_or(Error::Corrupt)?;
        let to = self.destination(Purpose::Levelling).await?;
        self.copy(Spot::start(from), Spot::start(to), self.shape.block_size).await?;
        // The map changes only when the commit is replayed.
        let before = index.checked_sub(1).and_then(|steps| self.map().walk(content.first, steps));
        let after = self.map().next(from).filter(|_| index + 1 < content.whole_blocks(&self.shape));
        let record = frame.next(self).await?;
        record.chain(before.unwrap_or(to));
        for block in [before.map(|_| to), after].into_iter().flatten() {
            record.link(block);
        }
        content.first = if index == 0 { to } else { content.first };
        self.space.collections = self.durable.collections.wrapping_add(1);
        frame.add_data(self, id, &content).await
    }

    /// Moves the next block of a levelling pass, if one is due or under way, and tells whether it did.
    pub async fn level(&mut self) -> Outcome<bool, F> {
        if self.space.level_left == 0
            && self.space.laps.wrapping_sub(self.space.levelled_lap) < LEVELLING_LAPS
        {
            return Ok(false);
        }
        if self.sweep().await?.free == 0 {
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
                (space.laps, start, self.shape.blocks - self.shape.heads - 1);
        }
        while self.space.level_left > 0 {
            let block = self.shape.after(self.space.level_source);
            (self.space.level_source, self.space.level_left) = (block, self.space.level_left - 1);
            if self.vacate(Move::new(block, Purpose::Levelling)).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The closed file that has the job's block in its chain, the block's index there, and the
    /// length of the file's record. It may pause.
    #[inline(never)]
    async fn owner(&mut self, job: Move) -> Outcome<Option<(FileId, u32, u32)>, F> {
        let mut content = Content::EMPTY;
        for id in self.index().ids().skip(job.next.into()) {
            self.moving = Some(Move { next: id.0, ..job });
            self.pace.pause_if_spent()?;
            let Some(len) = self.load(id, &mut content).await? else { continue };
            let (count, map) = (content.whole_blocks(&self.shape), self.map());
            let chain = core::iter::successors(Some(content.first), |&block| map.next(block));
            if let Some(at) = chain.take(count as usize).position(|found| found == job.block) {
                let index = self.index();
                let is_open = index.pins.iter().any(|pin| index.pin(pin).first == content.first);
                return Ok((!is_open).then_some((id, at as u32, len)));
            }
        }
        Ok(None)
    }

    pub async fn wipe(&mut self) -> Outcome<(), F> {
        if !self.pins.is_empty() {
            return Err(Error::Busy);
        }
        // No tail may be moved in behind removed data.
        self.distrust_blank_space();
        self.commit(&Change::Space, 0).await?;
        self.sweep().await?;
        for block in self.shape.pool() {
            if let Usage::Tails { .. } = self.map().usage(block) {
                self.vacate(Move::new(block, Purpose::Compaction)).await?;
                self.sweep().await?;
            }
        }
        // Old tables hold names, and files' last bytes.
        self.swap(0, Sealing::Open).await?;
        self.settle().await?;
        self.sweep().await?;
        let mut destroyed = true;
        for block in (0..self.shape.blocks).map(Block) {
            let unused = match self.shape.in_pool(block) {
                true => matches!(self.map().usage(block), Usage::Free | Usage::Retired),
                false => block.0 / 2 != self.table.slot,
            };
            destroyed &= !unused || self.erase_with_retry(block).await?;
        }
        if destroyed { Ok(()) } else { Err(Error::WornOut) }
    }
}

//! Moves data: compaction, wear levelling, `maintain` and `wipe`.

use nor_hal::Aligned;

use super::commit::Change;
use super::frame::Frame;
use super::space::Survey;
use super::volume::Budget;
use super::{Flash, Outcome, Volume, flavor};
use crate::Error;
use crate::draft::PIECE;
use crate::layout::{Block, Content, FileId, SPACE_LEN, Spot, chain_len};
use crate::map::Usage;

/// The laps of the allocator from one levelling pass to the next.
const LEVELLING_LAPS: u32 = 28;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Copies whole words as they are, damage included, so that checksums still tell.
    #[inline(never)]
    pub async fn copy(&mut self, from: Spot, to: Spot, len: u32) -> Outcome<(), F> {
        let mut piece = Aligned::<PIECE>::erased();
        let mut done = 0;
        while done < len {
            let step = (PIECE - (to.offset + done) as usize % PIECE).min((len - done) as usize);
            self.region.read(self.shape.address(from.plus(done)), &mut piece[..step]).await?;
            self.region.write_words(self.shape.address(to.plus(done)), &piece, step).await?;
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
        if survey.idle > self.space.erased_count() as u32 {
            self.space.frontier =
                self.space.frontier.filter(|spot| self.map().usage(spot.block) != Usage::Idle);
            self.commit(&Change::Space, 0).await?;
        } else if self
            .shape
            .table_blocks(budget.records)
            .is_some_and(|blocks| blocks < self.table.blocks)
        {
            self.swap(0, false).await?;
        } else if let Some((_, block)) =
            survey.best.filter(|&(gain, _)| gain > least && budget.free > 0)
        {
            self.evacuate(block, false).await?;
        } else if survey.idle > 0 && least == 0 {
            // Erased blocks are no use to the reserve.
            self.space.erased = Default::default();
            self.commit(&Change::Space, 0).await?;
        } else {
            return Ok(false);
        }
        self.budget = None;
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

    async fn evacuate(&mut self, block: Block, levelling: bool) -> Outcome<(), F> {
        let (mut len, mut content) = (0, Content::EMPTY);
        for id in self.index().ids() {
            len += self.tenant(id, block, &mut content).await?.unwrap_or(0);
        }
        self.commit(&Change::Evacuate { block, levelling }, len).await
    }

    /// The reserved block, or for levelling the next one in its pass.
    async fn destination(&mut self, levelling: bool) -> Outcome<Block, F> {
        // A pass fills the first free block from where it began, so it leaves no holes behind.
        let (heads, space) = (u32::from(self.shape.heads), &self.space);
        let pool = u32::from(self.shape.blocks) - heads;
        let end = (u32::from(space.level_source.0) + pool - heads + u32::from(space.level_left))
            % pool
            + heads;
        let block =
            self.erase_free(levelling.then_some(Block(end as u16))).await?.ok_or(Error::WornOut)?;
        if levelling {
            self.space.level_target = block;
        }
        Ok(block)
    }

    /// Copies each tail in `block` to the frontier if it fits there, and otherwise to one new block.
    #[inline(never)]
    pub async fn move_tails(
        &mut self,
        frame: &mut Frame,
        block: Block,
        levelling: bool,
    ) -> Outcome<(), F> {
        let shape = self.shape;
        // The frontier is given up until all has stuck.
        let mut frontier = self.space.frontier.take().filter(|spot| spot.block != block);
        let mut overflow: Option<Spot> = None;
        let mut content = Content::EMPTY;
        for id in self.index().ids() {
            let Some((_, from)) = self.tenant(id, block, &mut content).await?.zip(content.tail)
            else {
                continue;
            };
            let len = content.tail_len(&shape);
            let fits = |spot: &Spot| spot.offset + len <= shape.block_size;
            let next = match &mut frontier {
                Some(spot) if !levelling && self.frontier_checked && fits(spot) => spot,
                _ => match &mut overflow {
                    Some(spot) => spot,
                    none => none.insert(Spot::start(self.destination(levelling).await?)),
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
        let to = self.destination(true).await?;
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
            let start = self.map().next_free(target).unwrap_or(target);
            let space = &mut self.space;
            // Blocks that were erased ahead would be passed over, and the same ones every time.
            space.erased = Default::default();
            (space.levelled_lap, space.level_source, space.level_left) =
                (space.laps, start, self.shape.blocks - self.shape.heads - 1);
        }
        while self.space.level_left > 0 {
            let block = self.shape.after(self.space.level_source);
            (self.space.level_source, self.space.level_left) = (block, self.space.level_left - 1);
            match self.map().usage(block) {
                Usage::Tails { .. } => self.evacuate(block, true).await?,
                Usage::Held => {
                    let Some((id, index, len)) = self.owner(block).await? else { continue };
                    self.commit(&Change::Relocate { id, index }, chain_len(3) + len).await?;
                }
                _ => continue,
            }
            // Writes take the block just vacated. Near the target they would leave holes in
            // the moved data, and those blocks would stay in the free space.
            self.space.cursor = Some(Block(block.0 - 1))
                .filter(|&last| self.shape.in_pool(last))
                .unwrap_or_default();
            self.budget = None;
            return Ok(true);
        }
        Ok(false)
    }

    /// The closed file that has `block` in its chain, the block's index there, and the file's record's length.
    #[inline(never)]
    async fn owner(&mut self, block: Block) -> Outcome<Option<(FileId, u32, u32)>, F> {
        let mut content = Content::EMPTY;
        for id in self.index().ids() {
            let Some(len) = self.load(id, &mut content).await? else { continue };
            let (count, map) = (content.whole_blocks(&self.shape), self.map());
            let chain = core::iter::successors(Some(content.first), |&block| map.next(block));
            if let Some(at) = chain.take(count as usize).position(|found| found == block) {
                let index = self.index();
                let is_open = index.pins.iter().any(|pin| index.pin(pin).first == content.first);
                return Ok((!is_open).then_some((id, at as u32, len)));
            }
        }
        Ok(None)
    }

    /// One step of idle work, if any is due.
    pub async fn maintain(&mut self) -> Outcome<bool, F> {
        // Room for one file with a long name, but never so much that a new table lacks it.
        let margin = (self.shape.journal_len(0) / 2).min(192) + SPACE_LEN + self.shape.word;
        let is_nearly_full = self.end + margin > self.table_len()
            && self.end > self.shape.padded(self.table.snapshot_end);
        if self.closed || self.degraded || is_nearly_full {
            self.swap(0, false).await?;
            return Ok(true);
        }
        if self.space.erased_count() > 0 && self.level().await? {
            return Ok(true);
        }
        let erased = self.space.erased_count();
        if erased < self.space.erased.len() {
            let mut budget = self.budget().await?;
            if self.surplus(budget, 0).unwrap_or(0) == 0 {
                budget = self.sweep().await?;
            }
            if self.surplus(budget, 0).unwrap_or(0) > 0 {
                if let Some(block) = self.erase_free(None).await? {
                    self.space.erased[erased] = block;
                    self.erased_this_boot = self.erased_this_boot.min(erased) + 1;
                }
                self.commit(&Change::Space, 0).await?;
                return Ok(true);
            }
            // Space is short. Compact ahead of need only where that is cheap for what it gains.
            let survey = self.survey().await?;
            if erased == 0 && self.reclaim(&survey, budget, self.shape.block_size / 4).await? {
                return Ok(true);
            }
        }

        self.level().await
    }

    pub async fn wipe(&mut self) -> Outcome<(), F> {
        if !self.pins.is_empty() {
            return Err(Error::Busy);
        }
        // No tail may be moved in behind removed data.
        (self.space.frontier, self.space.erased) = (None, Default::default());
        self.commit(&Change::Space, 0).await?;
        self.sweep().await?;
        for block in self.shape.pool() {
            if let Usage::Tails { .. } = self.map().usage(block) {
                self.evacuate(block, false).await?;
                self.sweep().await?;
            }
        }
        // Old tables hold names, and files' last bytes.
        self.swap(0, false).await?;
        self.sweep().await?;
        let mut destroyed = true;
        for block in (0..self.shape.blocks).map(Block) {
            let unused = match self.shape.in_pool(block) {
                true => matches!(self.map().usage(block), Usage::Free | Usage::Retired),
                false => block.0 / 2 != self.table.slot,
            };
            destroyed &= !unused || self.erase(block).await?;
        }
        if destroyed { Ok(()) } else { Err(Error::WornOut) }
    }
}

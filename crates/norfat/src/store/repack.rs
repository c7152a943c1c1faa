//! Trades tails between blocks, when compacting any one block as it is would gain nothing.
//!
//! A tail never crosses a block, so a small volume can have a quarter of its space in holes that
//! are each too short for a write. At that point the frontier is the longest of them. Each step
//! here leaves one block with a still longer hole, which compaction then makes the frontier.

use super::commit::Change;
use super::space::Need;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::layout::{Block, Content, FileId};
use crate::map::Usage;
use crate::state::{Move, Purpose};

/// A tail that may be moved.
#[derive(Clone, Copy)]
struct Tail {
    id: u16,
    block: Block,
    footprint: u32,
    /// The bytes of its block that no tail uses.
    hole: u32,
    record_len: u32,
}

/// A way to get a longer hole.
#[derive(Clone, Copy)]
struct Trade {
    /// How much longer than the frontier's room the hole gets.
    gain: u32,
    /// A tail outside the frontier's block.
    other: Tail,
    /// Whether `other` goes to the frontier.
    moves_other: bool,
    /// A tail that goes from the frontier's block into the hole of `other`'s block.
    own: Option<Tail>,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    async fn movable_tail(&mut self, id: FileId) -> Outcome<Option<Tail>, F> {
        let mut content = Content::EMPTY;
        let record_len = self.load(id, &mut content).await?;
        let Some((record_len, spot)) = record_len.zip(content.tail) else { return Ok(None) };
        let Usage::Tails { live, .. } = self.map().usage(spot.block) else { return Ok(None) };
        let footprint = self.shape.footprint(content.tail_len(&self.shape));
        let hole = self.shape.block_size - live;
        Ok(Some(Tail { id: id.0, block: spot.block, footprint, hole, record_len }))
    }

    /// The best trade that moves `own` out of the frontier's block, or that moves nothing out.
    async fn best_trade(&mut self, block: Block, own: Option<Tail>) -> Outcome<Option<Trade>, F> {
        let (room, mut best) = (self.frontier_room(), None::<Trade>);
        for id in self.index().ids() {
            let Some(other) = self.movable_tail(id).await?.filter(|tail| tail.block != block)
            else {
                continue;
            };
            let moves_other = own.is_none_or(|own| own.footprint > other.hole);
            let moved = if moves_other { other.footprint } else { 0 };
            let gain = match own {
                _ if moved > room => 0,
                None => (other.hole + moved).saturating_sub(room),
                Some(own) if own.footprint > other.hole + moved => 0,
                Some(own) => own.footprint.saturating_sub(moved),
            };
            if gain > best.map_or(0, |best| best.gain) {
                best = Some(Trade { gain, other, moves_other, own });
            }
        }
        Ok(best)
    }

    /// Makes one trade, and tells whether there was one. Call it just after a survey, with a
    /// block free. Each commit leaves the files whole and the reserve free, so a cut between two
    /// of them costs nothing.
    pub async fn repack(&mut self) -> Outcome<bool, F> {
        let Some(block) = self.space.frontier.map(|spot| spot.block) else { return Ok(false) };
        let (mut own, mut ids) = (None, self.index().ids());
        let trade = loop {
            if let Some(trade) = self.best_trade(block, own).await? {
                break trade;
            }
            own = None;
            while own.is_none() {
                let Some(id) = ids.next() else { return Ok(false) };
                own = self.movable_tail(id).await?.filter(|tail| tail.block == block);
            }
        };
        if trade.moves_other {
            self.move_to_frontier(trade.other).await?;
        }
        if let Some(own) = trade.own {
            // Without a frontier, all the tails go to one new block, whose rest becomes it.
            self.space.frontier = None;
            self.sweep().await?;
            self.empty_block(Move::new(trade.other.block, Purpose::Compaction)).await?;
            self.move_to_frontier(own).await?;
        }
        Ok(true)
    }

    /// Lets a new version of the file called `name` take the spare block, if that meets `need`,
    /// and tells whether it does. The commit that replaces the file must free a block in return,
    /// so this moves any other tails out of the old tail's block. Until that commit, a cut leaves
    /// the spare block free.
    pub async fn lend_spare(&mut self, name: &str, need: Need) -> Outcome<bool, F> {
        let Some(id) = self.find(name).await? else { return Ok(false) };
        let budget = self.sweep().await?;
        // The other tails may use up the frontier.
        let need = Need { blocks: need.blocks + u32::from(need.tail > 0), tail: 0, ..need };
        self.is_spare_lent = true;
        let Some((old, _)) = self.movable_tail(id).await?.zip(self.left_after(budget, need)) else {
            return Ok(false);
        };
        let others = self.shape.block_size.saturating_sub(old.hole + old.footprint);
        if others == 0 {
            return Ok(true);
        }
        if others > self.frontier_room()
            || self.space.frontier.is_some_and(|spot| spot.block == old.block)
        {
            return Ok(false);
        }
        for other in self.index().ids().filter(|&other| other != id) {
            if let Some(tail) = self.movable_tail(other).await?
                && tail.block == old.block
            {
                self.move_to_frontier(tail).await?;
            }
        }
        Ok(true)
    }

    async fn move_to_frontier(&mut self, tail: Tail) -> Outcome<(), F> {
        let (block, ids) = (tail.block, tail.id..tail.id + 1);
        let change = Change::MoveTails { block, ids, purpose: Purpose::Repacking };
        self.commit(&change, tail.record_len).await
    }
}

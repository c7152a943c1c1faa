//! Copies tails or a whole block to a new place, and adds the records that say so to a commit.

use core::ops::Range;

use nor_hal::for_stores::bytes;

use super::frame::Frame;
use super::space::Order;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::draft::Rest;
use crate::error::Failure;
use crate::layout::{Block, Content, FileId, Spot};
use crate::state::Purpose;

/// How many blocks that do not erase one move passes over.
const TRIES: u32 = 4;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// As `load`, but `None` unless the file's tail is in `block`.
    pub async fn load_if_tail_in(
        &mut self,
        id: FileId,
        block: Block,
        content: &mut Content,
    ) -> Outcome<Option<u32>, F> {
        let len = self.load(id, content).await?;
        Ok(len.filter(|_| content.tail.is_some_and(|tail| tail.block == block)))
    }

    /// Erases a block to move data into. Compaction may take it from the reserve.
    async fn destination(&mut self, purpose: Purpose) -> Outcome<Block, F> {
        // A pass fills the first free block from where it began, so it leaves no holes behind.
        let (anchors, space) = (u32::from(self.shape.anchors), &self.space);
        let pool = u32::from(self.shape.blocks) - anchors;
        let from_start =
            u32::from(space.level_source.0) + pool - anchors + u32::from(space.level_left);
        let end = bytes::remainder(from_start, pool) + anchors;
        let order = match purpose {
            Purpose::Levelling => Order::After(Block(end as u16)),
            Purpose::Compaction => Order::Cursor,
            Purpose::Repacking => return Err(Failure::Full),
        };
        for _ in 0..TRIES {
            if let Some(block) = self.erase_free(order).await? {
                if purpose == Purpose::Levelling {
                    self.space.level_target = block;
                }
                return Ok(block);
            }
        }
        Err(Failure::WornOut)
    }

    /// Copies each tail that the files in `ids` have in `block` to the frontier if it fits there,
    /// and otherwise to one new block.
    pub async fn move_tails(
        &mut self,
        frame: &mut Frame,
        block: Block,
        ids: Range<u16>,
        purpose: Purpose,
    ) -> Outcome<(), F> {
        let shape = self.shape;
        let may_use_frontier = purpose != Purpose::Levelling && self.frontier_checked;
        // The frontier is put back only if every copy sticks, since a failure leaves junk there.
        let mut frontier = self.space.frontier.take().filter(|spot| spot.block != block);
        let mut overflow: Option<Spot> = None;
        let mut content = Content::EMPTY;
        for id in ids.map(FileId) {
            let Some((_, from)) =
                self.load_if_tail_in(id, block, &mut content).await?.zip(content.tail)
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
            let to = Some(*next).filter(fits).ok_or(Failure::Corrupt)?;
            *next = to.plus(shape.footprint(len));
            self.copy(from, to, len).await?;
            (content.tail, content.owns_rest) = (Some(to), false);
            frame.add_data(self, id, &content).await?;
        }
        self.space.frontier = frontier.filter(|spot| spot.offset < shape.block_size);
        self.offer_frontier(overflow, Rest::Erased);
        self.space.collections = self.durable.collections.wrapping_add(1);
        Ok(())
    }

    /// Copies the whole block at `index` in a file's chain, and adds the records that relink it.
    pub async fn move_block(
        &mut self,
        frame: &mut Frame,
        id: FileId,
        index: u32,
    ) -> Outcome<(), F> {
        let mut content = Content::EMPTY;
        self.load(id, &mut content).await?.ok_or(Failure::Corrupt)?;
        let from = self.map().walk(content.first, index).ok_or(Failure::Corrupt)?;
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
}

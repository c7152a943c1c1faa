//! Extends a volume to the end of a larger range.
//!
//! Growing is one swap, to a table that has the new size. A larger volume may have more anchors,
//! so what the files have in those blocks is copied first, and only the new table names the copies.

use nor_hal::for_stores::Unreadable;

use super::format::UnerasedHeaders;
use super::locate::read_header;
use super::space::{Need, Order};
use super::swap::Sealing;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::WritePolicy;
use crate::chain::Run;
use crate::error::Failure;
use crate::layout::{Block, Shape, Space, Spot, TableCopy};
use crate::map::Usage;
use crate::state::{Fit, Rival, RivalKind};

/// How many places are tried for the copy of one block.
const TRIES: u32 = 4;

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Mounts the volume, and gives it the shape `grown`.
    pub async fn grow(&mut self, grown: Shape, policy: WritePolicy) -> Outcome<(), F> {
        self.mount(Fit::Within).await?;
        if self.shape == grown && self.rival.is_none() {
            return Ok(());
        }
        if policy == WritePolicy::EraseFirst {
            self.withdraw_trust().await?;
        }
        if self.shape != grown {
            self.make_room_for_reserve(&grown).await?;
            // Blocks that the table lists as erased may not be erased again, so give them up.
            self.distrust_blank_space();
            self.closed = true;
            self.swap_if_required().await?;
            self.clear_new_anchors(&grown).await?;
            // A release without `grow` sees only tables of the old size. Leave it just one, which
            // is sealed, so that its first write would erase the grown table in the next pair.
            self.swap_to_sealed().await?;
            let old = self.table;
            // Any other header that stayed could hide the grown volume's further anchors.
            self.erase_anchors(Some(old.pair), UnerasedHeaders::Refused).await?;
            self.vacate_new_anchors(&grown).await?;
            // COMMIT POINT, as in any swap. Before it the old table and all its blocks are intact.
            self.swap_to_sealed().await?;
            (self.suspect, self.moving) = (None, None);
            self.rival = Some(Rival { pair: old.pair, kind: RivalKind::Other });
            // This erases the last table of the old size, unless it has to pass over that pair.
            self.swap_if_required().await?;
            if self.table.pair != old.pair {
                self.erase_with_retry(old.anchor(TableCopy::A)).await?;
                self.erase_with_retry(old.anchor(TableCopy::B)).await?;
            }
        }
        self.swap_if_required().await
    }

    /// Makes sure that the files fit beside all that the larger volume keeps back.
    async fn make_room_for_reserve(&mut self, grown: &Shape) -> Outcome<(), F> {
        let records = self.sweep().await?.records;
        let kept_back = |shape: &Shape| {
            let tables = 4 * (shape.table_blocks(records)? - 1);
            Some(u32::from(shape.anchors) + shape.spare_blocks() + tables)
        };
        let (old, new) = kept_back(&self.shape).zip(kept_back(grown)).ok_or(Failure::Full)?;
        let blocks = new.saturating_sub(old + u32::from(grown.blocks - self.shape.blocks));
        if blocks > 0 {
            self.make_room(Need { blocks, ..Need::records(0) }).await?;
        }
        Ok(())
    }

    /// Makes sure that no block which becomes an anchor starts with a header. An earlier, larger
    /// volume in the range may have left one, and it could outrank the new table.
    async fn clear_new_anchors(&mut self, grown: &Shape) -> Outcome<(), F> {
        self.sweep().await?;
        for block in (self.shape.anchors..grown.anchors).map(Block) {
            if matches!(self.map().usage(block), Usage::Free | Usage::Retired) {
                self.erase_with_retry(block).await?;
            }
            let address = self.shape.address(Spot::start(block));
            match read_header(&mut self.region, address).await? {
                Ok(header) if !header.belongs_at(address, grown) => {}
                Err(Unreadable::Absent | Unreadable::Corrupt) => {}
                _ => return Err(Failure::ForeignData),
            }
        }
        Ok(())
    }

    /// Fails unless the new table is sure to count, so that the one before it may be erased.
    async fn swap_to_sealed(&mut self) -> Outcome<(), F> {
        self.swap(0, Sealing::Sealed).await?;
        let table = self.table;
        if self.is_committed_only_by_junk(&table).await? { Err(Failure::WornOut) } else { Ok(()) }
    }

    /// Adds the new blocks to the pool, and copies the files' blocks out of the new anchors.
    /// Only RAM refers to the copies.
    async fn vacate_new_anchors(&mut self, grown: &Shape) -> Outcome<(), F> {
        let old = self.shape;
        self.shape = Shape { anchors: old.anchors, ..*grown };
        self.sweep().await?;
        // The new table may name no anchor. Allocation goes on in the added blocks.
        let cursor = Some(Block(old.blocks - 1)).filter(|&block| grown.in_pool(block));
        let Space { laps, levelled_lap, collections, .. } = self.space;
        let cursor = cursor.unwrap_or_default();
        self.space = Space { laps, levelled_lap, collections, cursor, ..Space::default() };
        let new_anchors = (old.anchors..grown.anchors).map(Block);
        new_anchors.clone().for_each(|block| self.map().set_idle(block));
        for block in new_anchors {
            let is_in_table = [TableCopy::A, TableCopy::B].iter().any(|&copy| {
                let run = Run::new(self.table.anchor(copy), self.table.blocks);
                self.map().position(run, block).is_some()
            });
            match self.map().usage(block) {
                Usage::Held | Usage::Tails { .. } if !is_in_table => self.vacate(block).await?,
                Usage::Retired => self.map().link(block, Block::NONE),
                _ => {}
            }
        }
        self.vacated_end = Block(grown.anchors);
        Ok(())
    }

    /// Copies `block`, puts the copy in its place in the map, and links `block` to the copy.
    async fn vacate(&mut self, block: Block) -> Outcome<(), F> {
        for _ in 0..TRIES {
            let Some(copy) = self.erase_free(Order::Cursor).await? else { continue };
            match self.copy(Spot::start(block), Spot::start(copy), self.shape.block_size).await {
                Err(Failure::WornOut) => continue,
                other => other?,
            }
            let (pool, mut map) = (self.shape.pool(), self.map());
            map.link(copy, map.next(block).unwrap_or_default());
            for before in pool {
                if map.usage(before) == Usage::Held && map.next(before) == Some(block) {
                    map.link(before, copy);
                }
            }
            map.link(block, copy);
            return Ok(());
        }
        Err(Failure::WornOut)
    }
}

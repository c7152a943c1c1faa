//! Chooses the current version from both blocks. Nothing here writes.

use nor_hal::ERASED;

use super::block::{Block, Commit, Repair, Version};
use super::{Medium, Shadow, flavor};
use crate::Error;
use crate::error::Failure;
use crate::layout::{HEADER_LEN, Header, MARK};
use crate::state::{Flag, Turn};

/// The blocks that a swap has filled, the newer one first.
type Blocks = [Option<Block>; 2];

/// A valid header that is not of this store.
pub(super) struct OtherHeader<E> {
    pub header: Header,
    pub address: u32,
    /// What a mount reports.
    pub error: Error<E>,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Brings the state up to date, and returns the current version.
    pub(super) async fn find(&mut self) -> Result<Option<Version>, D::Error> {
        self.state.set(Flag::Open, false);
        let blocks = self.blocks().await?;
        // A lost block that was erased is still lost.
        let was_lost = self.state.has(Flag::SpareVoid) && self.state.has(Flag::FellBack);
        let mut fell_back = was_lost;
        let mut found = self.newest_version(&blocks, Repair::None, &mut fell_back).await?;
        if found.is_none() {
            fell_back = was_lost;
            found = self.newest_version(&blocks, Repair::OneBit, &mut fell_back).await?;
        }
        if let Some(turn) = self.stand_in(&blocks, found.as_ref()).await? {
            fell_back = was_lost;
            found = self.version(turn, 0, Repair::None).await?;
        }
        let Some(newest) = blocks[0] else { return Ok(None) };
        let turn = found.as_ref().map_or(newest.turn, |version| version.turn);
        self.state.settle(turn);
        if found.is_some() {
            self.state.set(Flag::FellBack, fell_back);
            if newest.turn == turn && newest.commit == Commit::Exact {
                let is_open = self.takes_appends().await?;
                self.state.set(Flag::Open, is_open);
            }
        }
        Ok(found)
    }

    /// As `find`, in a store that is known to exist.
    pub(super) async fn current(&mut self) -> Result<Version, Failure<D::Error>> {
        self.find().await?.ok_or(Failure::Corrupt)
    }

    async fn blocks(&mut self) -> Result<Blocks, D::Error> {
        let turn = self.state.turn();
        let one = self.block(turn).await?;
        // What a failed erase of ours made of the spare is no version.
        let is_void = self.state.has(Flag::SpareVoid);
        let other = if is_void { None } else { self.block(turn.next()).await? };
        Ok(match (one, other) {
            (Some(one), Some(other)) if other.turn != one.turn.next() => [Some(one), Some(other)],
            (Some(_), None) => [one, None],
            _ => [other, one],
        })
    }

    /// The newest committed version that is intact, or that `repair` can make so. It sets
    /// `fell_back` if it passes one that is lost.
    async fn newest_version(
        &mut self,
        blocks: &Blocks,
        repair: Repair,
        fell_back: &mut bool,
    ) -> Result<Option<Version>, D::Error> {
        let mut repaired = None;
        for block in blocks {
            let &Some(Block { turn, commit }) = block else { continue };
            let slots = if commit == Commit::Doubtful { 0 } else { self.shape.slots };
            for index in (0..slots).rev() {
                let mark = self.commit_mark(turn, index).await?;
                if mark == ERASED {
                    continue;
                }
                let version = self.version(turn, index, repair).await?;
                match (&version, &repaired) {
                    (Some(_), _) if repair == Repair::None => return Ok(version),
                    // Where bits flip in both blocks, three flipped bits may pass for one.
                    (Some(_), Some(_)) => return Ok(None),
                    (Some(_), None) => repaired = version,
                    (None, None) => *fell_back |= mark == MARK && commit == Commit::Exact,
                    (None, Some(_)) => {}
                }
                if repair == Repair::OneBit {
                    break;
                }
            }
        }
        Ok(repaired)
    }

    /// The doubtful block that must be read in place of `found`, if there is one.
    ///
    /// A faint seal can read as committed on one boot, which then starts to erase the older
    /// block, and as blank on the next. The sign of that is an older block that no longer has
    /// the version which the doubtful one replaced.
    async fn stand_in(
        &mut self,
        blocks: &Blocks,
        found: Option<&Version>,
    ) -> Result<Option<Turn>, D::Error> {
        let [Some(newer), older] = *blocks else { return Ok(None) };
        let older = older.filter(|block| block.commit == Commit::Doubtful && found.is_none());
        // The slot of the version that would be read without the newer block.
        let held = found.map(|version| version.index).or(older.map(|_| 0));
        Ok(match (newer.commit, held) {
            (Commit::Exact, _) => None,
            (Commit::Doubtful, None) => Some(newer.turn),
            (Commit::Doubtful, Some(index)) if index < self.replaced_slot(newer.turn).await? => {
                Some(newer.turn)
            }
            _ => older.map(|block| block.turn),
        })
    }

    /// Whether the current block, whose seal is exact, is open.
    async fn takes_appends(&mut self) -> Result<bool, D::Error> {
        let turn = self.state.turn();
        // Once a swap has written its header, one stray bit could commit it, and it would then
        // hide any later append.
        Ok(self.state.trusts_current()
            && !self.state.has(Flag::SpareVoid)
            && self.mark(turn, 0).await? == MARK
            && self.is_unused(self.shape.slots - 1).await?
            && !self.has_header(turn.next()).await?)
    }

    /// The first header in either block that belongs to a store of another shape.
    pub(super) async fn other_header(&mut self) -> Result<Option<OtherHeader<D::Error>>, D::Error> {
        for turn in [Turn::FIRST, Turn::FIRST.next()] {
            // If the range has moved, a header can start any sector.
            let mut offset = 0;
            while offset + HEADER_LEN <= self.shape.block_size {
                let (mut header, address) = (Header::default(), self.shape.block(turn) + offset);
                self.read(address, header.as_flattened_mut()).await?;
                if let Some(error) = self.shape.conflict(&header, turn, offset) {
                    return Ok(Some(OtherHeader { header, address, error }));
                }
                offset += self.shape.erase_size;
            }
        }
        Ok(None)
    }

    /// Why there is no current version.
    pub(super) async fn diagnose(&mut self) -> Result<Error<D::Error>, D::Error> {
        if let Some(other) = self.other_header().await? {
            return Ok(other.error);
        }
        let is_exact = |block: &Option<Block>| block.is_some_and(|it| it.commit == Commit::Exact);
        let has_seal = self.blocks().await?.iter().any(is_exact);
        Ok(if has_seal { Error::Corrupt } else { Error::NotFormatted })
    }
}

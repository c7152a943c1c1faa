//! Chooses the current version from both blocks. Nothing here writes.

use nor_hal::for_stores::ERASED;

use super::block::{Block, Commit, Repair, Version};
use super::hal::flavor;
use super::handle::Shadow;
use super::medium::Medium;
use crate::Error;
use crate::error::Failure;
use crate::layout::{COMMIT_FLAG, HEADER_LEN, Header};
use crate::state::{Generation, StateBit};

/// The blocks that a swap has filled, the newer one first.
type Blocks = [Option<Block>; 2];

/// What is known of the store before a scan.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Store {
    /// The blocks may hold a first format that was cut.
    MayBeUnfinished,
    /// A mount has accepted it. What a failed erase then leaves may resemble the notice again.
    Mounted,
}

/// A valid header that is not of this store.
pub(super) struct ConflictingHeader<E> {
    pub header: Header,
    pub address: u32,
    /// What a mount reports.
    pub error: Error<E>,
}

#[flavor]
impl<D: Medium> Shadow<D> {
    /// Brings the state up to date, and returns the current version.
    pub(super) fn find_version(
        &mut self,
    ) -> impl Future<Output = Result<Option<Version>, D::Error>> {
        self.choose_version(Store::MayBeUnfinished)
    }

    async fn choose_version(&mut self, store: Store) -> Result<Option<Version>, D::Error> {
        self.state.clear(StateBit::Open);
        let blocks = self.blocks().await?;
        // Erasing the block of a lost version removes the evidence, so the state must keep it.
        let was_lost =
            self.state.has(StateBit::SpareDiscarded) && self.state.has(StateBit::FellBack);
        let mut fell_back = was_lost;
        let mut found = self.newest_version(&blocks, Repair::Off, &mut fell_back).await?;
        if found.is_none() {
            fell_back = was_lost;
            found = self.newest_version(&blocks, Repair::OneBit, &mut fell_back).await?;
        }
        if let Some(generation) = self.doubtful_substitute(&blocks, found.as_ref()).await? {
            fell_back = was_lost;
            found = self.read_version(generation, 0, Repair::Off).await?;
            // An older block that no longer reads as it just did is half erased, and so is gone.
            if let (None, Some(Block { generation, commit: Commit::Doubtful })) = (found, blocks[0])
            {
                found = self.read_version(generation, 0, Repair::Off).await?;
            }
            if let Some(Version { generation: Generation::FIRST, length: 0, .. }) = found
                && store == Store::MayBeUnfinished
                && self.first_swap_is_unfinished().await?
            {
                found = None;
            }
        }
        let Some(newest) = blocks[0] else { return Ok(None) };
        let generation = found.as_ref().map_or(newest.generation, |version| version.generation);
        self.state.switch_to(generation);
        if found.is_some() {
            self.state.assign(StateBit::FellBack, fell_back);
            if newest.generation == generation && newest.commit == Commit::Exact {
                let is_open = self.takes_appends().await?;
                self.state.assign(StateBit::Open, is_open);
            }
        }
        Ok(found)
    }

    /// As `find_version`, in a store that is known to exist.
    pub(super) async fn current_version(&mut self) -> Result<Version, Failure<D::Error>> {
        self.choose_version(Store::Mounted).await?.ok_or(Failure::Corrupt)
    }

    async fn blocks(&mut self) -> Result<Blocks, D::Error> {
        let generation = self.state.generation();
        let one = self.read_block(generation).await?;
        // Once this handle has begun to erase the spare, nothing that is left there counts.
        let is_discarded = self.state.has(StateBit::SpareDiscarded);
        let other = if is_discarded { None } else { self.read_block(generation.next()).await? };
        Ok(match (one, other) {
            (Some(one), Some(other)) if other.generation != one.generation.next() => {
                [Some(one), Some(other)]
            }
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
            let &Some(Block { generation, commit }) = block else { continue };
            let slots = if commit == Commit::Doubtful { 0 } else { self.shape.slots };
            for index in (0..slots).rev() {
                let flag = self.effective_flag(generation, index).await?;
                if flag == ERASED {
                    continue;
                }
                let version = self.read_version(generation, index, repair).await?;
                match (&version, &repaired) {
                    (Some(_), _) if repair == Repair::Off => return Ok(version),
                    // If bits flip in both blocks, they flip so often that three could be
                    // mistaken for one. Neither correction is trusted then.
                    (Some(_), Some(_)) => return Ok(None),
                    (Some(_), None) => repaired = version,
                    (None, None) => *fell_back |= flag == COMMIT_FLAG && commit == Commit::Exact,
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
    /// A faint commit word can read as set on one boot and as blank on the next. The first of
    /// those boots may have begun to erase the older block. That has happened if the older block
    /// no longer holds the version that the doubtful one replaced.
    async fn doubtful_substitute(
        &mut self,
        blocks: &Blocks,
        found: Option<&Version>,
    ) -> Result<Option<Generation>, D::Error> {
        let [Some(newer), older] = *blocks else { return Ok(None) };
        let older = older.filter(|block| block.commit == Commit::Doubtful && found.is_none());
        // The slot of the version that would be read without the newer block.
        let held = found.map(|version| version.index).or(older.map(|_| 0));
        Ok(match (newer.commit, held) {
            (Commit::Exact, _) => None,
            (Commit::Doubtful, None) => Some(newer.generation),
            (Commit::Doubtful, Some(index))
                if index < self.replaced_slot(newer.generation).await? =>
            {
                Some(newer.generation)
            }
            _ => older.map(|block| block.generation),
        })
    }

    /// Whether the current block, whose commit word is exact, is open for appends.
    async fn takes_appends(&mut self) -> Result<bool, D::Error> {
        let generation = self.state.generation();
        // Once a swap has written its header, one stray bit could commit it, and it would then
        // hide any later append.
        Ok(!self.state.may_hide_faint_tear()
            && !self.state.has(StateBit::SpareDiscarded)
            && self.commit_flag(generation, 0).await? == COMMIT_FLAG
            && self.is_unused(self.shape.slots - 1).await?
            && !self.has_header(generation.next()).await?)
    }

    /// The first header in either block that belongs to a store of another shape.
    pub(super) async fn conflicting_header(
        &mut self,
    ) -> Result<Option<ConflictingHeader<D::Error>>, D::Error> {
        for &generation in &[Generation::FIRST, Generation::SECOND] {
            // If the range has moved, a header can start any sector.
            let mut offset = 0;
            while offset + HEADER_LEN <= self.shape.block_size {
                let (mut header, address) =
                    (Header::default(), self.shape.block(generation) + offset);
                self.read(address, header.as_flattened_mut()).await?;
                if let Some(error) = self.shape.conflict(&header, generation, offset) {
                    return Ok(Some(ConflictingHeader { header, address, error }));
                }
                offset += self.shape.erase_size;
            }
        }
        Ok(None)
    }

    /// The error that explains why there is no current version.
    pub(super) async fn diagnose(&mut self) -> Result<Error<D::Error>, D::Error> {
        if let Some(other) = self.conflicting_header().await? {
            return Ok(other.error);
        }
        let is_exact = |block: &Option<Block>| block.is_some_and(|it| it.commit == Commit::Exact);
        // A first format's faint commit word can outlive an erase that a later attempt began.
        let has_commit_word =
            self.blocks().await?.iter().any(is_exact) && !self.first_swap_is_unfinished().await?;
        Ok(if has_commit_word { Error::Corrupt } else { Error::NotFormatted })
    }
}

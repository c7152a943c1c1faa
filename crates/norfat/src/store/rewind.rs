//! Cuts a draft back to an earlier point, so that what follows can be written anew.
//!
//! Each chunk's CRC covers the file from its start, so everything after a change is rewritten.
//! The whole blocks before it are kept, and shared with the committed version if it has them too.

use nor_hal::for_stores::bytes;

use super::fetch::ReadState;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::chain::{Chain, Run};
use crate::draft::Draft;
use crate::error::Failure;
use crate::layout::{Block, CHUNK, CHUNK_DATA, Content, Data, Spot, chain_len};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Cuts `draft`, which is wholly on flash, back to `len` bytes. If a reader needs the link
    /// after the last block that would be shared, it cuts it back to nothing instead.
    ///
    /// Returns the version that the draft was, which can be read from the cut on. The caller must
    /// give it a lease at once. If this fails, the draft is unchanged.
    pub async fn rewind(
        &mut self,
        draft: &mut Draft,
        name: &str,
        len: u32,
    ) -> Outcome<ReadState, F> {
        let (shape, chain) = (self.shape, draft.chain(&self.shape));
        let mut old = ReadState::with_chain(draft.content, chain);
        // A commit that failed may still count, so only the table knows which blocks are shared.
        let mut committed = Content::EMPTY;
        self.load_named(name, &mut committed).await?;
        let mut cut = Content { len, ..Content::EMPTY };
        let kept = cut.whole_blocks(&shape);
        let (mut last, mut is_shared) = (Block::NONE, false);
        if let Some(index) = kept.checked_sub(1) {
            last = self.map().block_at(&chain, index).ok_or(Failure::Corrupt)?;
            is_shared = index < committed.whole_blocks(&shape)
                && self.map().walk(committed.first, index) == Some(last);
        }
        if is_shared && self.is_read_beyond(committed.first, kept) {
            (cut, last) = (Content::EMPTY, Block::NONE);
        }
        self.shorten(&mut old, &mut cut).await?;
        if last == Block::NONE {
            (draft.chained, draft.fork) = (0, None);
        } else if is_shared {
            (draft.chained, draft.fork) = (kept, Some(Block::NONE));
        } else {
            // The draft will replace the link after `last`, so the old version does without it.
            let next = self.map().next(last).unwrap_or_default();
            let later = Run::new(next, old.content.whole_blocks(&shape) - kept);
            let chain = Chain { start: kept - 1, runs: [Run::new(last, 1), later] };
            old = ReadState::with_chain(old.content, chain);
        }
        draft.extend(&cut, last, &shape);
        (draft.committed, draft.has_grown, draft.is_rewound) = (None, false, true);
        self.update_lease(draft);
        Ok(old)
    }

    /// Makes `cut`, of which only the length is set, the start of `old` where that lies on flash.
    async fn shorten(&mut self, old: &mut ReadState, cut: &mut Content) -> Outcome<(), F> {
        let Some(last_byte) = cut.len.checked_sub(1) else { return Ok(()) };
        let (shape, chunk) = (self.shape, last_byte / CHUNK_DATA);
        let mut buffer = [0; CHUNK_DATA as usize];
        let data = bytes::front_mut(&mut buffer, old.chunk_len(chunk));
        let before = self.read_chunk(old, chunk, data).await?;
        let data = bytes::front(data, (cut.len - chunk * CHUNK_DATA) as usize);
        cut.crc = before.update(data);
        let placed = (cut.placed(&shape) - chunk * CHUNK) as usize;
        bytes::copy(&mut cut.partial, bytes::after(data, placed));
        let blocks = cut.whole_blocks(&shape);
        cut.first = if blocks > 0 { old.content.first } else { Block::NONE };
        cut.tail = match cut.tail_len(&shape) {
            0 => None,
            _ if blocks == old.content.whole_blocks(&shape) => old.content.tail,
            // The start of a whole block becomes the tail, and the rest of that block a hole.
            _ => {
                Some(Spot::start(self.map().block_at(&old.chain, blocks).ok_or(Failure::Corrupt)?))
            }
        };
        Ok(())
    }

    /// Whether `new` takes no more room in a snapshot than the file called `name` does.
    pub async fn is_no_larger(&mut self, name: &str, new: &Content) -> Outcome<bool, F> {
        let Some(id) = self.find(name).await? else { return Ok(false) };
        let (shape, mut old) = (self.shape, Content::EMPTY);
        let old_len = self.load(id, &mut old).await?.unwrap_or(0);
        let chain = |content: &Content| chain_len(content.whole_blocks(&shape));
        Ok(Data::movable_len(id, new, &shape) + chain(new) <= old_len + chain(&old))
    }
}

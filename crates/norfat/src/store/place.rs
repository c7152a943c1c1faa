//! Puts a draft's bytes on flash.

use nor_hal::for_stores::{bytes, stuck};

use super::commit::Action;
use super::space::Need;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::Timestamp;
use crate::draft::{Draft, PIECE, Rest};
use crate::error::Failure;
use crate::index::Leases;
use crate::layout::{Block, Content, Spot, put_len, stored_len};
use crate::state::Trust;

/// How many places are tried for one piece. The frontier and each erased block may hold junk.
const TRIES: u32 = 10;

/// What a writer does with an existing file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OpenMode {
    Replace,
    Append,
}

/// What is known of the data that will follow a draft's buffer.
#[derive(Clone, Copy)]
pub(super) struct Coming {
    pub at_least: usize,
    pub is_all: bool,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Readies `draft` to write the file called `name`.
    pub async fn begin(
        &mut self,
        draft: &mut Draft,
        name: &str,
        mode: OpenMode,
        own: Leases,
    ) -> Outcome<(), F> {
        let mut content = Content::EMPTY;
        let exists = self.load_named(name, &mut content).await?;
        self.check_not_open(name, own)?;
        if !exists {
            self.unused_id(&[])?;
        } else if mode == OpenMode::Append {
            let steps = content.whole_blocks(&self.shape).saturating_sub(1);
            let last = self.map().walk(content.first, steps).ok_or(Failure::Corrupt)?;
            content.owns_rest &= self.trust != Trust::Withdrawn;
            draft.extend(&content, last, &self.shape);
            draft.mark_committed(&self.shape);
            if content.owns_rest
                && self.erased_rest.is_some()
                && content.tail_end(&self.shape) == self.erased_rest
            {
                draft.rest = Rest::Erased;
            }
        }
        self.update_lease(draft);
        Ok(())
    }

    pub fn update_lease(&mut self, draft: &Draft) {
        let lease = draft.as_lease(&self.shape);
        self.index().set_lease(draft.lease, lease);
    }

    /// What `draft` needs to place its tail anew, with `coming` more bytes of data.
    pub fn need(&self, draft: &Draft, name_len: usize, coming: usize) -> Need {
        let shape = &self.shape;
        let len = draft.content.len.saturating_add(u32::try_from(coming).unwrap_or(u32::MAX));
        let placed = stored_len(len) & !(shape.word - 1);
        let blocks = shape.blocks_in(placed);
        let records = put_len(shape, name_len, blocks - draft.chained);
        Need {
            blocks: blocks - shape.blocks_in(draft.placed),
            tail: shape.within_block(placed),
            ..Need::records(records)
        }
    }

    /// Writes all of `data` to a new draft.
    pub async fn fill(
        &mut self,
        draft: &mut Draft,
        name_len: usize,
        mut data: &[u8],
    ) -> Outcome<(), F> {
        while !data.is_empty() {
            let coming = Coming { at_least: data.len(), is_all: true };
            data = bytes::after(data, self.accept(draft, name_len, data, coming).await?);
        }
        Ok(())
    }

    /// Takes the start of `data`, and returns how much that was. If it fails, it takes none.
    pub async fn accept(
        &mut self,
        draft: &mut Draft,
        name_len: usize,
        data: &[u8],
        coming: Coming,
    ) -> Outcome<usize, F> {
        if draft.room() == 0 {
            self.flush(draft, name_len, coming).await?;
        }
        // A stream may end at any point, so it takes only bytes that it will be able to place.
        if !coming.is_all {
            self.ensure_room(draft, name_len, draft.next_piece(data).len()).await?;
        }
        Ok(draft.push(data))
    }

    /// Makes room to commit `draft` with `coming` more bytes of data, and takes none of it.
    pub async fn ensure_room(
        &mut self,
        draft: &mut Draft,
        name_len: usize,
        coming: usize,
    ) -> Outcome<(), F> {
        let (mut need, budget) = (self.need(draft, name_len, coming), self.budget().await?);
        if self.left_after(budget, need).is_some() {
            return Ok(());
        }
        let grows_to = if need.blocks > 0 { self.shape.block_size } else { need.tail };
        let more = grows_to - self.shape.within_block(draft.placed);
        if more == 0 || self.may_extend(draft, grows_to, more).await? {
            match need.blocks {
                0 => need.tail = 0,
                _ => need.blocks -= 1,
            }
        }
        self.make_room(need).await.map(drop)
    }

    /// Programs the buffer's whole words, moving the tail if it cannot grow where it is.
    async fn flush(
        &mut self,
        draft: &mut Draft,
        name_len: usize,
        coming: Coming,
    ) -> Outcome<(), F> {
        let (size, len) = (self.shape.block_size, draft.buffered & !(self.shape.word as usize - 1));
        self.swap_if_required().await?;
        (self.sweep, self.erased_rest) = (None, None);
        if len == 0 {
            draft.flushed = (draft.content.len, draft.content.crc);
            return Ok(());
        }
        let (need, tail_len) =
            (self.need(draft, name_len, coming.at_least), self.shape.within_block(draft.placed));
        let grows_to = if need.blocks > 0 { size } else { need.tail };
        let (mut tries, mut last_retired) = (0, self.space.last_retired);
        while tries < TRIES {
            // Retiring a block is progress, so it resets the count of tries.
            let has_retired = last_retired != self.space.last_retired;
            (tries, last_retired) =
                (if has_retired { 0 } else { tries + 1 }, self.space.last_retired);
            if !self.may_extend(draft, grows_to, len as u32).await?
                && !self.move_tail(draft, need, coming).await?
            {
                continue;
            }
            let Some(tail) = draft.content.tail else { continue };
            // If this is interrupted, what follows the tail is junk.
            let rest = core::mem::replace(&mut draft.rest, Rest::NotOwned);
            if !stuck(
                self.region
                    .write_words(self.shape.address(tail.plus(tail_len)), &draft.buffer, len)
                    .await,
            )? {
                continue;
            }
            bytes::shift_left(bytes::front_mut(&mut draft.buffer, draft.buffered), len);
            (draft.rest, draft.buffered, draft.placed) =
                (rest, draft.buffered - len, draft.placed + len as u32);
            draft.flushed = (draft.content.len, draft.content.crc);
            if tail_len + len as u32 == size {
                match draft.last.some() {
                    Some(_) if draft.fork == Some(Block::NONE) => draft.fork = Some(tail.block),
                    Some(last) => self.map().link(last, tail.block),
                    None => draft.content.first = tail.block,
                }
                (draft.last, draft.content.tail, draft.rest) = (tail.block, None, Rest::NotOwned);
                self.update_lease(draft);
            }
            return Ok(());
        }
        Err(Failure::WornOut)
    }

    /// Takes the frontier for a draft.
    fn take_frontier(&mut self) -> Rest {
        self.space.frontier = None;
        if self.frontier_checked { Rest::Erased } else { Rest::Unchecked }
    }

    /// Whether `len` bytes at `spot` can be programmed. It also checks one piece beyond them,
    /// because a torn program that touched them may have left its only firm bit there.
    async fn is_clear(&mut self, rest: Rest, spot: Spot, len: u32) -> Outcome<bool, F> {
        Ok(rest == Rest::Erased
            || rest == Rest::Unchecked && self.is_blank(spot, len + PIECE as u32).await?)
    }

    /// Whether the tail has room to reach `grows_to` bytes, and takes `len` more now.
    async fn may_extend(&mut self, draft: &mut Draft, grows_to: u32, len: u32) -> Outcome<bool, F> {
        let Some(tail) =
            draft.content.tail.filter(|tail| tail.offset + grows_to <= self.shape.block_size)
        else {
            return Ok(false);
        };
        let tail_len = self.shape.within_block(draft.placed);
        // Take the frontier only if no padding lies before it. A torn program could leave its only
        // firm bit in that padding, where a later blank check from the frontier would miss it.
        if draft.rest == Rest::NotOwned && self.space.frontier == Some(tail.plus(tail_len)) {
            draft.rest = self.take_frontier();
        }
        let clear = self.is_clear(draft.rest, tail.plus(tail_len), len).await?;
        draft.rest = if clear { draft.rest } else { Rest::NotOwned };
        Ok(clear)
    }

    /// Gives the tail a new place, and tells whether that worked.
    async fn move_tail(
        &mut self,
        draft: &mut Draft,
        need: Need,
        coming: Coming,
    ) -> Outcome<bool, F> {
        // The block that a stream's tail leaves cannot be compacted yet, so ask only for the next.
        let is_leaving = !coming.is_all && draft.content.tail.is_some() && need.blocks > 0;
        let need = if is_leaving { Need { blocks: 1, tail: 0, ..need } } else { need };
        let (mut has_levelled, mut has_swapped) = (false, false);
        let spare = loop {
            let spare = match !coming.is_all && need.blocks == 0 {
                true => self.make_room_to_grow(need).await?,
                false => self.make_room(need).await?,
            };
            // Level wear here too, because some callers never call `maintain`.
            if !has_levelled && core::mem::take(&mut self.owes_levelling) && self.level().await? {
                has_levelled = true;
            } else if !has_swapped && self.must_swap() {
                // A commit above has closed the table.
                self.swap_if_required().await?;
                (has_levelled, has_swapped) = (true, true);
            } else {
                break spare;
            }
        };
        // A long file that is still growing gets a new block. At the frontier it would soon
        // move again.
        let open_ended = !coming.is_all && draft.last != Block::NONE && spare > 0;
        let (spot, rest) = match self.space.frontier {
            Some(spot) if need.blocks == 0 && need.tail <= self.frontier_room() && !open_ended => {
                (spot, self.take_frontier())
            }
            _ => match self.take_block().await? {
                Some(block) => (Spot::start(block), Rest::Erased),
                None => return Ok(false),
            },
        };
        if !self.is_clear(rest, spot, need.tail).await? {
            return Ok(false);
        }
        if let Some(old) = draft.content.tail {
            match self.copy(old, spot, self.shape.within_block(draft.placed)).await {
                Err(Failure::WornOut) => return Ok(false),
                other => other?,
            }
        }
        (draft.content.tail, draft.rest) = (Some(spot), rest);
        self.update_lease(draft);
        Ok(true)
    }

    /// Puts all of `draft` on flash, and returns the action that commits it.
    pub async fn finish_draft(
        &mut self,
        draft: &mut Draft,
        name_len: usize,
        now: Timestamp,
    ) -> Outcome<Action<'static>, F> {
        // A file that was cut short must not replace the old one just because its start fits.
        if let Some(len) = draft.refused {
            self.ensure_room(draft, name_len, len.saturating_sub(draft.content.len) as usize)
                .await?;
        }
        self.flush(draft, name_len, Coming { at_least: 0, is_all: true }).await?;
        let content = &mut draft.content;
        bytes::copy(&mut content.partial, bytes::front(&draft.buffer, draft.buffered));
        content.timestamp = now;
        // A file that has been appended to will probably grow again, so it keeps the rest of
        // its block.
        let is_new = !core::mem::replace(&mut draft.has_grown, content.len > 0);
        if is_new
            && draft.rest != Rest::NotOwned
            && self.offer_frontier(content.after_tail(&self.shape), draft.rest)
        {
            draft.rest = Rest::NotOwned;
        }
        content.owns_rest = draft.rest != Rest::NotOwned;
        self.erased_rest = content.tail_end(&self.shape).filter(|_| draft.rest == Rest::Erased);
        Ok(Action::Put {
            content: *content,
            chained: draft.chained,
            fork: draft.fork,
            continues: !is_new || draft.is_rewound,
        })
    }
}

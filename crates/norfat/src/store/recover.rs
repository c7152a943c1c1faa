//! Replays the current table. Nothing here writes.

use super::table::Cache;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::error::Failure;
use crate::layout::{Block, Content, RECORDS_START, Record, Space, Table, TableCopy, chain_len};
use crate::map::Usage;
use crate::state::{Budget, Fit, Rival, RivalKind, Stage, TABLE_PIECE, Trust};

/// Whether a commit whose records are all there counts.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    /// It does, since another commit follows it.
    Followed,
    /// It does, and it is the last.
    Last,
    /// It does not, since copy B is blank.
    Uncommitted,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    Mount,
    Recovery,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Finds the current table and loads it.
    pub async fn mount(&mut self, fit: Fit) -> Outcome<(), F> {
        let choice = self.locate().await?;
        let range = self.region.geometry().capacity;
        let (mut table, mut rival, mut fallback) = (choice.table, choice.rival, choice.fallback);
        loop {
            let mut result = Err(Failure::WrongGeometry);
            if table.size == range || table.size < range && fit == Fit::Within {
                if choice.is_superseded {
                    return Err(Failure::Corrupt);
                }
                self.switch_to(table);
                self.has_unread_commits = true;
                if self.map_blocks == 0 {
                    self.clear_memory()?;
                }
                result = self.replay(Occasion::Mount).await;
            }
            let has_commits = self.end > self.shape.padded(table.snapshot_end);
            let is_leftover = match result {
                Ok(()) | Err(Failure::WrongGeometry) => !choice.has_a && !has_commits,
                Err(Failure::Corrupt) => {
                    self.end < table.snapshot_end || choice.has_a && !has_commits
                }
                Err(_) => false,
            };
            let Some(older) = fallback.take().filter(|_| is_leftover) else {
                self.closed |= !choice.is_settled;
                (self.rival, self.space) = (rival, self.durable);
                self.freshness.recovered();
                return result;
            };
            (rival, table) = (Some(Rival { pair: table.pair, kind: RivalKind::Other }), older);
        }
    }

    /// Brings the state up to what flash holds after a swap or an interrupted call. It replays
    /// only what is new, since old records would undo the chains of open files. It may pause.
    pub async fn recover(&mut self) -> Outcome<(), F> {
        self.forget_sweep();
        if let Some(swap) = self.swap
            && swap.stage == Stage::Headers
            && !self.anchor_is_blank(swap.table.pair, TableCopy::B, 0).await?
        {
            self.switch_to(swap.table);
            self.closed = true;
        }
        self.swap = None;
        self.replay(Occasion::Recovery).await?;
        self.freshness.recovered();
        Ok(())
    }

    /// Makes sure that nothing more is written to flash that an earlier boot erased.
    pub async fn withdraw_trust(&mut self) -> Outcome<(), F> {
        if self.trust != Trust::Inherited {
            return Ok(());
        }
        let mut guard = None;
        // Junk in B may come from a torn erase, and then A's header may be weak. Such a table must
        // not become the only one. It has no commits, so its predecessor holds the same files.
        if let Some(Rival { pair, kind: RivalKind::Predecessor }) = self.rival
            && self.end == self.shape.padded(self.table.snapshot_end)
            && let Some(older) = self.header(pair, TableCopy::A).await?
        {
            let rival = Rival { pair: self.table.pair, kind: RivalKind::Unfinished };
            self.switch_to(older);
            (self.rival, self.has_unread_commits) = (Some(rival), true);
            guard = Some(self.freshness.guard());
        }
        (self.trust, self.closed) = (Trust::Withdrawn, true);
        self.distrust_blank_space();
        if let Some(guard) = guard {
            self.replay(Occasion::Mount).await?;
            self.freshness.finish(guard);
        }
        Ok(())
    }

    /// Makes `table` the current one. Its records have yet to be replayed.
    pub fn switch_to(&mut self, table: Table) {
        (self.table, self.end, self.closed, self.degraded) = (table, 0, table.sealed, false);
        (self.swap, self.rival) = (None, None);
        self.shape = self.shape.resized(table.size).unwrap_or(self.shape);
        if self.trust == Trust::Withdrawn {
            self.trust = Trust::Own;
        }
        self.forget_sweep();
    }

    /// Applies what is left of the snapshot, and every commit after `end`.
    async fn replay(&mut self, occasion: Occasion) -> Outcome<(), F> {
        let mut cache = Cache::sequential();
        if self.end == 0 {
            (self.index_len, self.has_high_ids, self.end) = (0, false, RECORDS_START);
            self.last_commit = self.shape.padded(self.table.snapshot_end);
        }
        if self.end < self.table.snapshot_end {
            self.apply(&mut cache, self.table.snapshot_end).await?;
        }
        // `has_unread_commits` keeps a mounted volume from judging a commit twice, and perhaps
        // differently.
        while self.has_unread_commits
            && let Some((end, verdict)) = self.next_commit(&mut cache).await?
        {
            self.forget_sweep();
            if occasion == Occasion::Mount && verdict != Verdict::Followed {
                // Renumbering is slow, so it is done twice only if the commit is in doubt.
                if !self.has_high_ids || self.closed && self.renumber(&mut cache).await?.is_ok() {
                    self.hold_both_outcomes(&mut cache, end).await?;
                }
            }
            if verdict == Verdict::Uncommitted {
                break;
            }
            self.last_commit = self.end;
            self.apply(&mut cache, end).await?;
        }
        self.has_unread_commits = false;
        if self.has_high_ids {
            if let Err(files) = self.renumber(&mut cache).await? {
                let needed = crate::index::memory(self.map_blocks, files);
                return Err(self.fail_with(Failure::MemoryTooSmall, needed as u32));
            }
            // The ids in RAM are no longer this table's, so it takes no more commits.
            (self.has_high_ids, self.closed) = (false, true);
        }
        Ok(())
    }

    /// Where the commit at `self.end` ends, if all its records are there, and whether it counts.
    async fn next_commit(&mut self, cache: &mut Cache) -> Outcome<Option<(u32, Verdict)>, F> {
        let start = self.end;
        cache.keep_from = start;
        // A write that began here has left a bit in its first piece.
        let first_piece = TABLE_PIECE - start as usize % TABLE_PIECE;
        let mut end = start;
        loop {
            if !self.fetch(cache, end).await? {
                let in_a = self.cleared_bits(cache, TableCopy::A, start, first_piece).await?;
                let in_b = self.cleared_bits(cache, TableCopy::B, start, first_piece).await?;
                self.closed |= in_a + in_b > 0;
                if in_a == 0 || in_b == 0 {
                    return Ok(None);
                }
                if !self.fetch_repaired(cache, end).await? {
                    // A is torn, so B was never begun. One cleared bit there has only flipped.
                    return if in_b == 1 { Ok(None) } else { Err(Failure::Corrupt) };
                }
            }
            end += cache.record().len() as u32;
            if Record::ends_commit(cache.record()) {
                break;
            }
        }
        // Nothing is appended after a commit that did not count.
        if self.fetch(cache, self.shape.padded(end)).await? {
            return Ok(Some((end, Verdict::Followed)));
        }
        let mut at = start;
        while at < end && self.fetch_from(cache, TableCopy::B, at).await? {
            at += cache.record().len() as u32;
        }
        if at < end {
            self.closed = true;
            // A blank B means that the commit never began, unless B has lost the one before it too.
            let previous = if self.last_commit < start { self.last_commit } else { 0 };
            let before = start.saturating_sub(TABLE_PIECE as u32).max(previous);
            if self.cleared_bits(cache, TableCopy::B, start, first_piece).await? == 0
                && self.cleared_bits(cache, TableCopy::B, before, (start - before) as usize).await?
                    > 0
            {
                return Ok(Some((end, Verdict::Uncommitted)));
            }
        }
        Ok(Some((end, Verdict::Last)))
    }

    /// Sweeps before the last commit, which ends at `end`, and also holds every block that the
    /// commit names. What is left is free whether or not it counts. A flipped bit or a faint tear
    /// can make the next mount judge it the other way, so the next table goes into those blocks.
    async fn hold_both_outcomes(&mut self, cache: &mut Cache, end: u32) -> Outcome<(), F> {
        let (shape, mut at, mut content) = (self.shape, self.end, Content::EMPTY);
        let mut records = self.sweep().await?.records;
        while at < end {
            let record = self.record(cache, at).await?;
            let mut map = self.map();
            let mut hold = |block| {
                if shape.in_pool(block) {
                    map.hold(block);
                }
            };
            match record {
                Record::Chain(runs) => runs.blocks().for_each(hold),
                Record::Data(body) => {
                    body.decode(&shape, &mut content).ok_or(Failure::Corrupt)?;
                    hold(content.first);
                    content.tail.into_iter().for_each(|tail| hold(tail.block));
                    records = records.saturating_add(chain_len(content.whole_blocks(&shape)));
                }
                Record::Space(tag, fields) => {
                    let space = Space::decode(tag, fields, &shape).ok_or(Failure::Corrupt)?;
                    space.listed_as_erased().iter().for_each(|&block| hold(block));
                    hold(space.last_retired);
                }
                _ => {}
            }
            at += cache.record().len() as u32;
            records = records.saturating_add(cache.record().len() as u32 + 2);
        }
        self.map().note_surely_free();
        // This budget can only be too low, as after any commit, so the first write needs no sweep.
        let free = self.map().count(Usage::Free);
        (self.sweep, self.budget) = (None, Some(Budget { free, records }));
        Ok(())
    }

    /// Applies the commit that was just written, up to `end`.
    pub async fn apply_commit(&mut self, end: u32) -> Outcome<(), F> {
        self.last_commit = self.end;
        self.apply(&mut Cache::single(), end).await
    }

    /// Applies the records from `self.end` to `end`. If it is interrupted, doing it again is
    /// harmless. It may pause in a snapshot.
    async fn apply(&mut self, cache: &mut Cache, end: u32) -> Outcome<(), F> {
        let (shape, mut space, mut at) = (self.shape, self.durable, self.end);
        while at < end {
            if end == self.table.snapshot_end {
                (self.durable, self.end) = (space, at);
                self.pace.pause_if_spent()?;
            }
            let record = self.record(cache, at).await?;
            match record.file() {
                Some(id) if self.index().has_room_for(id) => self.index().apply(id, &record, at),
                Some(_) => self.has_high_ids = true,
                None => {}
            }
            self.apply_to_space(record, &mut space).ok_or(Failure::Corrupt)?;
            at += cache.record().len() as u32;
        }
        (self.durable, self.end) = (space, shape.padded(end));
        Ok(())
    }

    /// Applies what a record says of blocks. `None` if it holds impossible values.
    fn apply_to_space(&mut self, record: Record<'_>, space: &mut Space) -> Option<()> {
        let (shape, mut map) = (self.shape, self.map());
        let pooled = |block: Block| shape.in_pool(block).then_some(block);
        match record {
            Record::Data(body) => {
                let mut content = Content::EMPTY;
                space.follow(body.decode(&shape, &mut content)?, &content, &shape);
            }
            Record::Chain(runs) => {
                let mut blocks = runs.blocks();
                let first = blocks.next().filter(|first| first.0 < shape.blocks)?;
                blocks.try_fold(first, |block, next| {
                    pooled(next).inspect(|&next| map.link(block, next))
                })?;
            }
            Record::Retire(blocks) => {
                for &block in blocks {
                    map.retire(pooled(Block(u16::from_le_bytes(block)))?);
                }
            }
            Record::Space(tag, fields) => {
                *space = Space::decode(tag, fields, &shape)?;
                space.last_retired.some().inspect(|&block| map.retire(block));
            }
            _ => {}
        }
        Some(())
    }
}

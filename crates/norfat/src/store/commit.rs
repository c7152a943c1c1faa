//! Turns changes into one commit.

use core::ops::Range;

use super::frame::Frame;
use super::swap::Sealing;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor, own_frame};
use crate::error::Failure;
use crate::layout::{Block, Content, FileId, SPACE_LEN};
use crate::state::Purpose;

/// How often a commit that does not stick is tried, each time in a new table.
const TRIES: u32 = 3;

/// A change to the file called `name`.
#[derive(Clone, Copy)]
pub(super) struct Edit<'a> {
    pub name: &'a str,
    pub action: Action<'a>,
    /// Whether the file is known to take no more room in a snapshot than before.
    pub is_no_larger: bool,
    /// The file that ends up under `name`.
    pub after: Option<FileId>,
    /// The file that had `name` just before.
    pub before: Option<FileId>,
}

#[derive(Clone, Copy)]
pub(super) enum Action<'a> {
    /// Gives the file a content that is already on flash, under a lease.
    /// The table has `chained` of its blocks already. If there is a `fork`, that block follows
    /// them, whatever the map says.
    /// If it `continues` the file of that name, the two share their flash.
    Put {
        content: Content,
        chained: u32,
        fork: Option<Block>,
        continues: bool,
    },
    RenameFrom(&'a str),
    Remove,
}

impl<'a> Edit<'a> {
    pub const fn new(name: &'a str, action: Action<'a>) -> Self {
        Self { name, action, is_no_larger: false, after: None, before: None }
    }

    /// Whether this edit takes `name` away from its file.
    pub fn moves(&self, name: &str) -> bool {
        matches!(self.action, Action::RenameFrom(from) if from == name)
    }
}

pub(super) enum Change<'a> {
    Edits(&'a [Edit<'a>]),
    /// Move the tails of the files in `ids` out of a block.
    MoveTails {
        block: Block,
        ids: Range<u16>,
        purpose: Purpose,
    },
    /// Move a file's whole block with this index.
    MoveBlock {
        id: FileId,
        index: u32,
    },
    /// Only the allocator's state.
    Space,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Commits `change`, whose records take at most `len` bytes. It may pause before it writes.
    pub async fn commit(&mut self, change: &Change<'_>, len: u32) -> Outcome<(), F> {
        let frame_len = len + SPACE_LEN + self.shape.word;
        for _ in 0..TRIES {
            let must_swap = self.must_swap() || self.end + frame_len > self.table_len();
            if must_swap || self.degraded {
                match self.swap(len, Sealing::Open).await {
                    // With no pair left to repair it in, one good copy still serves.
                    Err(Failure::WornOut) if !must_swap => self.recover().await?,
                    other => other?,
                }
            }
            if self.closed || self.end + frame_len > self.table_len() {
                continue;
            }
            if matches!(change, Change::MoveTails { .. } | Change::MoveBlock { .. }) {
                self.budget().await?;
            }
            let guard = self.freshness.guard();
            (self.has_unread_commits, self.sweep) = (true, None);
            let start = self.end;
            match own_frame(|| self.write_frame(change)).await {
                Ok(end) => {
                    own_frame(|| self.apply_commit(end)).await?;
                    self.has_unread_commits = false;
                    self.freshness.finish(guard);
                }
                // Whether it counts is then decided as a mount would decide it.
                Err(Failure::WornOut) => {
                    self.degraded = true;
                    self.recover().await?;
                }
                Err(error) => return Err(error),
            }
            if self.end != start {
                if let Some(budget) = &mut self.budget {
                    budget.records = budget.records.saturating_add(len);
                }
                return Ok(());
            }
        }
        Err(Failure::WornOut)
    }

    /// Writes the records of `change` to copy A and then to copy B, and returns where they end.
    async fn write_frame(&mut self, change: &Change<'_>) -> Outcome<u32, F> {
        let mut frame = Frame::new(self.table, self.end, self.durable);
        match *change {
            Change::Edits(edits) => {
                for edit in edits {
                    self.write_edit(&mut frame, edit).await?;
                }
            }
            Change::MoveTails { block, ref ids, purpose } => {
                self.move_tails(&mut frame, block, ids.clone(), purpose).await?
            }
            Change::MoveBlock { id, index } => self.move_block(&mut frame, id, index).await?,
            Change::Space => {}
        }
        frame.finish(self).await?;
        // COMMIT POINT. Before it B is blank, and every mount ignores the frame. Once one bit
        // of B is cleared, every mount takes it from A.
        let (table, mut at) = (self.table, self.end);
        while at < frame.end {
            at = self.mirror_piece(&table, at, frame.end).await?;
        }
        Ok(frame.end)
    }

    async fn write_edit(&mut self, frame: &mut Frame, edit: &Edit<'_>) -> Outcome<(), F> {
        if let Some(displaced) = edit.before.filter(|_| edit.before != edit.after) {
            frame.next(self).await?.remove(displaced);
        }
        let Some(id) = edit.after else { return Ok(()) };
        if edit.before != edit.after {
            frame.next(self).await?.name(id, edit.name);
        }
        if let Action::Put { content, chained, fork, .. } = &edit.action {
            let skip = chained.saturating_sub(1);
            let from = self.map().walk(content.first, skip).ok_or(Failure::Corrupt)?;
            frame.add_chain(self, from, *fork, content.whole_blocks(&self.shape) - skip).await?;
            frame.add_data(self, id, content).await?;
        }
        Ok(())
    }
}

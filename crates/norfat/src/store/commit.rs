//! Turns changes into one commit.

use core::ops::Range;

use super::collect::Purpose;
use super::frame::Frame;
use super::space::Need;
use super::swap::Sealing;
use super::{Flash, Outcome, Volume, flavor};
use crate::Error;
use crate::index::{NameHash, Pins};
use crate::layout::{Block, Content, Data, FRAMING, FileId, SPACE_LEN, Shape, chain_len};

/// How often a commit that does not stick is tried, each time in a new table.
const TRIES: u32 = 3;

/// A change to the file called `name`.
#[derive(Clone, Copy)]
pub(super) struct Edit<'a> {
    pub name: &'a str,
    pub action: Action<'a>,
    /// The file that ends up under `name`.
    after: Option<FileId>,
    /// The file that had `name` just before.
    before: Option<FileId>,
}

#[derive(Clone, Copy)]
pub(super) enum Action<'a> {
    /// The content is on flash and pinned. The table has `chained` of its blocks already.
    /// If it `continues` the file of that name, the two share their flash.
    Put {
        content: Content,
        chained: u32,
        continues: bool,
    },
    RenameFrom(&'a str),
    Remove,
}

impl<'a> Edit<'a> {
    pub const fn new(name: &'a str, action: Action<'a>) -> Self {
        Self { name, action, after: None, before: None }
    }

    fn moves(&self, name: &str) -> bool {
        matches!(self.action, Action::RenameFrom(from) if from == name)
    }
}

/// At least the bytes of records that a file with `blocks` new whole blocks adds.
pub(super) fn put_len(shape: &Shape, name_len: usize, blocks: u32) -> u32 {
    FRAMING + 2 + name_len as u32 + chain_len(blocks + 1) + Data::MAX_LEN + shape.word
}

pub(super) enum Change<'a> {
    Edits(&'a [Edit<'a>]),
    /// Move the tails of the files in `ids` out of a block.
    Evacuate {
        block: Block,
        ids: Range<u16>,
        purpose: Purpose,
    },
    /// Move a file's whole block with this index.
    Relocate {
        id: FileId,
        index: u32,
    },
    /// Only the allocator's state.
    Space,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Fails if a writer other than those in `own` has `name` open.
    pub fn check_not_open(&mut self, name: &str, own: Pins) -> Outcome<(), F> {
        let (index, hash) = (self.index(), NameHash::of(name));
        let taken = index.pins.without(own).iter().any(|pin| index.pin(pin).writing == Some(hash));
        if taken { Err(Error::Busy) } else { Ok(()) }
    }

    /// The lowest id that neither a file nor one of `earlier` has.
    pub fn unused_id(&mut self, earlier: &[Edit<'_>]) -> Outcome<FileId, F> {
        let index = self.index();
        let unused = |&id: &FileId| {
            index.get(id).is_none() && earlier.iter().all(|edit| edit.after != Some(id))
        };
        (0..FileId::LIMIT)
            .map(FileId)
            .find(unused)
            .filter(|&id| index.has_room_for(id))
            .ok_or(Error::TooManyFiles)
    }

    /// The file that has `name` once `earlier` are done.
    async fn find_after(
        &mut self,
        earlier: &[Edit<'_>],
        name: &str,
        own: Pins,
    ) -> Outcome<Option<FileId>, F> {
        self.check_not_open(name, own)?;
        for edit in earlier.iter().rev() {
            if edit.name == name {
                return Ok(edit.after);
            }
            if edit.moves(name) {
                return Ok(None);
            }
        }
        self.find(name).await
    }

    /// Commits `edits` together, or changes nothing.
    pub async fn edit(&mut self, edits: &mut [Edit<'_>], own: Pins) -> Outcome<(), F> {
        let (mut len, mut grows) = (0, false);
        for at in 0..edits.len() {
            let (earlier, name) = (&edits[..at], edits[at].name);
            let before = self.find_after(earlier, name, own).await?;
            let (after, bytes) = match edits[at].action {
                Action::Put { ref content, chained, continues } => {
                    // Two files must never have the same blocks.
                    if continues && earlier.iter().any(|edit| edit.moves(name)) {
                        return Err(Error::Busy);
                    }
                    let id = before.map_or_else(|| self.unused_id(earlier), Ok)?;
                    (
                        Some(id),
                        put_len(
                            &self.shape,
                            name.len(),
                            content.whole_blocks(&self.shape) - chained,
                        ),
                    )
                }
                Action::RenameFrom(from) => {
                    let id = self.find_after(earlier, from, own).await?.ok_or(Error::NotFound)?;
                    (Some(id), 2 * (FRAMING + 2) + name.len() as u32)
                }
                Action::Remove => before.map(|_| (None, FRAMING + 2)).ok_or(Error::NotFound)?,
            };
            (edits[at].before, edits[at].after) = (before, after);
            (len, grows) = (len + bytes, grows || after.is_some());
        }
        // Removing needs no more than the reserve, so it works on a full volume.
        if grows {
            self.make_room(Need { blocks: 0, tail: 0, records: len }).await?;
        }
        self.commit(&Change::Edits(edits), len).await?;
        // If copy B did not stick, the commit may rest on one bit of it. A new table is safer,
        // but the commit counts without one.
        match self.settle().await {
            Err(Error::WornOut | Error::Full) => Ok(()),
            other => other,
        }
    }

    /// Commits `change`, whose records take at most `len` bytes. It may pause before it writes.
    pub async fn commit(&mut self, change: &Change<'_>, len: u32) -> Outcome<(), F> {
        let frame_len = len + SPACE_LEN + self.shape.word;
        for _ in 0..TRIES {
            let must_swap = self.must_swap() || self.end + frame_len > self.table_len();
            if must_swap || self.degraded {
                match self.swap(len, Sealing::Open).await {
                    // With no slot left to repair it in, one good copy still serves.
                    Err(Error::WornOut) if !must_swap => self.recover().await?,
                    other => other?,
                }
            }
            if self.closed || self.end + frame_len > self.table_len() {
                continue;
            }
            if matches!(change, Change::Evacuate { .. } | Change::Relocate { .. }) {
                self.budget().await?;
            }
            (self.stale, self.has_unread_commits, self.sweep) = (true, true, None);
            let start = self.end;
            match self.write_frame(change).await {
                Ok(end) => {
                    self.apply_commit(end).await?;
                    (self.stale, self.has_unread_commits) = (false, false);
                }
                // Whether it counts is then decided as a mount would decide it.
                Err(Error::WornOut) => {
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
        Err(Error::WornOut)
    }

    /// Returns where the commit ends.
    #[inline(never)]
    async fn write_frame(&mut self, change: &Change<'_>) -> Outcome<u32, F> {
        let mut frame = Frame::new(self.table, self.end, self.durable);
        match *change {
            Change::Edits(edits) => {
                for edit in edits {
                    self.write_edit(&mut frame, edit).await?;
                }
            }
            Change::Evacuate { block, ref ids, purpose } => {
                self.move_tails(&mut frame, block, ids.clone(), purpose).await?
            }
            Change::Relocate { id, index } => self.move_block(&mut frame, id, index).await?,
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

    #[inline(never)]
    async fn write_edit(&mut self, frame: &mut Frame, edit: &Edit<'_>) -> Outcome<(), F> {
        if let Some(displaced) = edit.before.filter(|_| edit.before != edit.after) {
            frame.next(self).await?.remove(displaced);
        }
        let Some(id) = edit.after else { return Ok(()) };
        if edit.before != edit.after {
            frame.next(self).await?.name(id, edit.name);
        }
        if let Action::Put { content, chained, .. } = &edit.action {
            let skip = chained.saturating_sub(1);
            let from = self.map().walk(content.first, skip).ok_or(Error::Corrupt)?;
            frame.add_chain(self, from, content.whole_blocks(&self.shape) - skip).await?;
            frame.add_data(self, id, content).await?;
        }
        Ok(())
    }
}

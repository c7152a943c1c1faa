//! Checks changes to named files, makes room for their records, and commits them.

use nor_hal::for_stores::bytes;

use super::commit::{Action, Change, Edit};
use super::space::Need;
use super::volume::{Outcome, Volume};
use super::{Flash, flavor};
use crate::error::Failure;
use crate::index::{Leases, NameHash};
use crate::layout::{FRAMING, FileId, put_len};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Fails if a writer other than those in `own` has `name` open.
    pub fn check_not_open(&mut self, name: &str, own: Leases) -> Outcome<(), F> {
        let (index, hash) = (self.index(), NameHash::of(name));
        let taken =
            index.leases.without(own).iter().any(|lease| index.lease(lease).writing == Some(hash));
        if taken { Err(Failure::Busy) } else { Ok(()) }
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
            .ok_or(Failure::TooManyFiles)
    }

    /// The file that has `name` once `earlier` are done.
    async fn find_after(
        &mut self,
        earlier: &[Edit<'_>],
        name: &str,
        own: Leases,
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
    pub async fn edit(&mut self, edits: &mut [Edit<'_>], own: Leases) -> Outcome<(), F> {
        let (mut len, mut grows) = (0, false);
        for at in 0..edits.len() {
            let (earlier, [edit, ..]) = bytes::split_mut(edits, at) else { break };
            let name = edit.name;
            let before = self.find_after(earlier, name, own).await?;
            let (after, bytes) = match edit.action {
                Action::Put { ref content, chained, fork, continues } => {
                    // Two files must never have the same blocks.
                    if continues && earlier.iter().any(|other| other.moves(name)) {
                        return Err(Failure::Busy);
                    }
                    // A reader would lose the link that this commit replaces.
                    if fork.is_some() && self.is_read_beyond(content.first, chained) {
                        return Err(Failure::Busy);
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
                    let id = self.find_after(earlier, from, own).await?.ok_or(Failure::NotFound)?;
                    (Some(id), 2 * (FRAMING + 2) + name.len() as u32)
                }
                Action::Remove => before.map(|_| (None, FRAMING + 2)).ok_or(Failure::NotFound)?,
            };
            (edit.before, edit.after) = (before, after);
            (len, grows) = (len + bytes, grows || after.is_some() && !edit.is_no_larger);
        }
        // Removing and shrinking need no more than the reserve, so they work on a full volume.
        if grows {
            self.make_room(Need::records(len)).await?;
        }
        self.commit(&Change::Edits(edits), len).await?;
        // If copy B did not stick, one cleared bit in it may be all that makes the commit count.
        // A new table is safer, but failing to write one does not undo the commit.
        match self.swap_if_required().await {
            Err(Failure::WornOut | Failure::Full) => Ok(()),
            other => other,
        }
    }
}

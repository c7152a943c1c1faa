//! Programs frames: new ones, and copies of the live ones.

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv};
use crate::IndexEntry;
use crate::change::Changes;
use crate::error::corrupt;
use crate::layout::{Frame, Role};
use crate::log::{Cursor, Leaving};

/// Which entries of some sectors are still needed.
#[derive(Clone, Copy)]
pub(super) struct Live<'a> {
    pub sectors: Leaving,
    pub includes_removals: bool,
    /// The keys of these changes are about to get newer entries.
    pub except: &'a Changes<'a>,
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Programs `frame` at `end`, and moves that past it. The index points there at once, so the
    /// caller must hold the guard until the frame is committed.
    pub(super) async fn put(&mut self, frame: &mut Frame, role: Role, end: &mut u32) -> Io<(), F> {
        let shape = self.shape();
        let size = shape.frame_size(frame);
        if size > shape.room_after(*end) {
            // Only flash that has changed since the room was measured can cause this.
            return Err(corrupt());
        }
        frame.finish(role, shape.salt(*end));
        self.note_in_index(frame, *end);
        self.region.write_words(*end, &frame.0, size as usize).await?;
        *end += size;
        Ok(())
    }

    /// Programs the entries of `changes` at `end`. The very last frame gets `last_role`.
    pub(super) async fn put_changes(
        &mut self,
        changes: &Changes<'_>,
        last_role: Role,
        end: &mut u32,
    ) -> Io<(), F> {
        let (mut changes, mut frame) = (*changes, Frame::blank());
        while let Some(change) = changes.next() {
            frame.begin_entry(&change);
            let mut rest = change.value.unwrap_or_default();
            loop {
                rest = frame.push(rest);
                let is_last = !frame.is_full() && changes.is_empty();
                self.put(&mut frame, if is_last { last_role } else { Role::Pending }, end).await?;
                if !frame.is_full() {
                    break;
                }
                frame.begin_continuation();
            }
        }
        Ok(())
    }

    pub(super) async fn put_checkpoint(&mut self, end: &mut u32) -> Io<(), F> {
        let mut frame = Frame::blank();
        frame.begin_control();
        self.put(&mut frame, Role::Commit, end).await
    }

    /// Returns the flash that the `live` entries take. If `end` is given, it also copies them there.
    pub(super) async fn copy_live(
        &mut self,
        live: Live<'_>,
        mut end: Option<&mut u32>,
    ) -> Io<u32, F> {
        let Leaving { depth, count } = live.sectors;
        let (mut cursor, mut frame) = (Cursor::newest(depth + count), Frame::blank());
        let mut size = 0;
        while self.next_frame(&mut cursor, &mut frame).await? && cursor.depth >= depth {
            let Some(entry) = frame.entry() else { continue };
            let is_wanted = live.includes_removals || entry.value.is_some();
            if !is_wanted
                || live.except.touches(entry.key)
                || !self.is_newest(&entry.key, &cursor).await?
            {
                continue;
            }
            // A value that has lost a frame is copied up to there, and still reads as corrupt.
            let mut rest = cursor;
            loop {
                size += self.shape().frame_size(&frame);
                if let Some(end) = &mut end {
                    self.put(&mut frame, Role::Pending, end).await?;
                }
                if !frame.is_full() || !self.next_continuation(&mut rest, &mut frame).await? {
                    break;
                }
            }
        }
        Ok(size)
    }
}

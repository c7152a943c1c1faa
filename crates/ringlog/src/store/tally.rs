//! Upload marks in the last page of a full log.
//!
//! An `Uploaded` entry can be larger than a record, so a page of them may end before the oldest
//! page is free. A tally needs only a *cell* of two words for each record:
//!
//! ```text
//! | Uploaded entry: base | blank word | cell: base + 1 | cell: base + 2 | ...
//! ```
//!
//! The last cell with both words set is the mark. One flipped bit cannot set a cell.

use nor_hal::for_stores::bytes::quotient;

use super::group::{Abort, Change};
use super::state::Ending;
use super::{Flash, RingLog, flavor};
use crate::Seq;
use crate::error::InnerError;
use crate::layout::{Kind, TALLY_COUNT_LEN};

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Chooses how to store a mark. It starts a tally if entries may run out of room before the
    /// oldest page is free, and a tally will not.
    pub(super) async fn plan_mark(
        &mut self,
        upload: Seq,
    ) -> Result<Change<'static>, InnerError<F::Error>> {
        let (shape, change) = (self.pages.shape, Change::Uploaded(upload));
        let next = self.state.head.number.plus(self.state.next_distance);
        let backlog = self.backlog(next, change.progress(&self.state)).await?;
        if backlog == 0 {
            return Ok(change);
        }
        let room = u64::from(self.head_room().await?);
        let start = shape.entry_len(Kind::Uploaded, TALLY_COUNT_LEN);
        // Each power cut in an entry wastes up to a chunk, but none in a tally does.
        let as_entries = backlog.saturating_mul(start.into());
        let reserve = u64::from(2 * shape.chunk());
        // The mark that frees the page needs no cell.
        let cells = (backlog - 1).saturating_mul((2 * shape.word).into());
        let fits = cells.saturating_add((start + shape.word).into()) <= room;
        let is_needed = as_entries > room.saturating_sub(reserve);
        Ok(if fits && is_needed { Change::StartTally(upload) } else { change })
    }

    /// Where the tally starts, and how many cells it has.
    fn cells(&self) -> (u32, u32) {
        let shape = self.pages.shape;
        let start = self.state.position.offset + shape.word;
        let room = shape.entries_end(self.state.head.number).saturating_sub(start);
        (start, quotient(room, 2 * shape.word))
    }

    pub(super) async fn write_tally(
        &mut self,
        base: Seq,
        change: Change<'_>,
    ) -> Result<(), Abort<F::Error>> {
        let ((start, count), word) = (self.cells(), self.pages.shape.word);
        let cell = match change {
            Change::Uploaded(upload) if (1..=count.into()).contains(&upload.since(base)) => {
                start + (upload.since(base) as u32 - 1) * 2 * word
            }
            _ => return Err(Abort::NoRoom),
        };
        // COMMIT POINT. Once one bit of the second word is cleared, the mark has moved.
        for offset in [cell, cell + word] {
            if !self.pages.set_word(offset).await.map_err(Abort::Undecided)? {
                return Err(Abort::NotStuck);
            }
        }
        Ok(())
    }

    /// Moves the upload mark to the last cell that is set, if the head ends in a tally.
    pub(super) async fn read_tally(&mut self) -> Result<(), InnerError<F::Error>> {
        let Ending::Tally { base } = self.state.ending else { return Ok(()) };
        let ((start, count), word) = (self.cells(), self.pages.shape.word);
        let mut count = self.state.age(base).min(count.into()) as u32;
        while let Some(end) =
            self.pages.region.programmed_end(start..start + count * 2 * word).await?
        {
            count = quotient(end - 1 - start, 2 * word);
            let cell = start + count * 2 * word;
            if end > cell + word && self.pages.is_word_set(cell).await? {
                self.state.progress.upload = base.plus(u64::from(count) + 1);
                break;
            }
        }
        Ok(())
    }
}

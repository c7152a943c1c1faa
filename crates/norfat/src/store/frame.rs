//! Appends records to copy A of a table, and mirrors them to copy B.
//!
//! Here [`Error::WornOut`] means only that one write did not stick. The callers
//! try again elsewhere.

use super::hal::Programmer;
use super::table::TABLE_PIECE;
use super::{Flash, Outcome, Volume, flavor};
use crate::Error;
use crate::layout::{Block, Content, Copy, Data, Encoded, FileId, Space, Table};

/// Records that belong together: a snapshot, or one commit.
pub(super) struct Frame {
    table: Table,
    start: u32,
    /// After the last record that was pushed.
    pub end: u32,
    programmer: Programmer<TABLE_PIECE>,
    /// Held back until it is known whether it is the last.
    pending: Encoded,
    /// What a mount would make of the allocator, given the records so far.
    pub implied: Space,
}

#[flavor]
impl Frame {
    pub fn new(table: Table, start: u32, implied: Space) -> Self {
        Self {
            table,
            start,
            end: start,
            programmer: Programmer::new(0),
            pending: Encoded::new(),
            implied,
        }
    }

    async fn push_pending<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
        last: bool,
    ) -> Outcome<(), F> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let mut bytes = self.pending.finish(self.end, last);
        while !bytes.is_empty() {
            let spot = volume.table_spot(&self.table, Copy::A, self.end)?;
            if self.end == self.start || spot.offset == 0 {
                self.programmer = Programmer::new(volume.shape.address(spot));
            }
            let (piece, rest) =
                bytes.split_at(bytes.len().min((volume.shape.block_size - spot.offset) as usize));
            self.programmer.push(&mut volume.region, piece).await?;
            (self.end, bytes) = (self.end + piece.len() as u32, rest);
        }
        Ok(())
    }

    /// Where to encode the next record.
    pub async fn next<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
    ) -> Outcome<&mut Encoded, F> {
        self.push_pending(volume, false).await?;
        Ok(&mut self.pending)
    }

    /// Adds a data record, with the flags that may save a space record.
    pub async fn add_data<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
        id: FileId,
        content: &Content,
    ) -> Outcome<(), F> {
        let (shape, space) = (&volume.shape, &volume.space);
        let data = Data {
            id,
            moves_frontier: content.after_tail(shape) == space.frontier,
            moves_cursor: content.tail.is_some_and(|tail| tail.block == space.cursor),
        };
        self.implied.follow(data, content, shape);
        let out = self.next(volume).await?;
        data.encode(content, &volume.shape, out);
        Ok(())
    }

    /// Adds the links of `count` blocks from `first` on, as the map has them.
    pub async fn add_chain<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
        first: Block,
        count: u32,
    ) -> Outcome<(), F> {
        let mut block = first;
        for step in 1..count {
            let next = volume.map().next(block).ok_or(Error::Corrupt)?;
            if step == 1 || !self.pending.link(next) {
                self.next(volume).await?.chain(block);
                self.pending.link(next);
            }
            block = next;
        }
        Ok(())
    }

    /// Finishes copy A, with a space record if `always` or if one is needed, and then copy B.
    pub async fn finish<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
        always: bool,
    ) -> Outcome<(), F> {
        if always || self.pending.is_empty() || self.implied != volume.space {
            let out = self.next(volume).await?;
            volume.space.encode(&volume.shape, out);
        }
        self.push_pending(volume, true).await?;
        self.programmer.flush(&mut volume.region).await?;
        // COMMIT POINT, unless this is a snapshot. Before it B is blank, and every mount
        // ignores the frame. Once one bit of B is cleared, every mount takes it from A.
        let mut piece = nor_hal::Aligned::<TABLE_PIECE>::erased();
        let (mut at, end) = (self.start, volume.shape.padded(self.end));
        while at < end {
            let len = (TABLE_PIECE - at as usize % TABLE_PIECE).min((end - at) as usize);
            volume.read_table(&self.table, Copy::A, at, &mut piece[..len]).await?;
            let spot = volume.table_spot(&self.table, Copy::B, at)?;
            volume.region.write_words(volume.shape.address(spot), &piece, len).await?;
            at += len as u32;
        }
        Ok(())
    }
}

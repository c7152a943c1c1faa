//! Appends records to copy A of a table, and mirrors them to copy B.
//!
//! Here [`Failure::WornOut`] means only that one write did not stick. The callers
//! try again elsewhere.

use nor_hal::for_stores::{Aligned, bytes};

use super::table::Reading;
use super::volume::{Outcome, Volume};
use super::{Flash, Programmer, flavor};
use crate::error::Failure;
use crate::layout::{
    Block, Content, Data, Encoded, FileId, RecordPosition, Space, Table, TableCopy,
};
use crate::state::TABLE_PIECE;

/// Records that belong together: a snapshot, or one commit.
pub(super) struct Frame {
    table: Table,
    start: u32,
    /// After the last record that was pushed.
    pub end: u32,
    /// Held back until it is known whether it is the last.
    pending: Encoded,
    /// What a mount would make of the allocator, given the records so far.
    pub implied: Space,
}

#[flavor]
impl Frame {
    pub fn new(table: Table, start: u32, implied: Space) -> Self {
        Self { table, start, end: start, pending: Encoded::new(), implied }
    }

    async fn push_pending<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
        position: RecordPosition,
    ) -> Outcome<(), F> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let mut bytes = self.pending.finish(self.end, position);
        volume.pace.count_program(bytes.len() as u32);
        while !bytes.is_empty() {
            let spot = volume.table_spot(&self.table, TableCopy::A, self.end)?;
            if self.end == self.start || spot.offset == 0 {
                volume.programmer = Programmer::new(volume.shape.address(spot));
            }
            let (piece, rest) =
                bytes::split(bytes, (volume.shape.block_size - spot.offset) as usize);
            let result = volume.programmer.push(&mut volume.region, piece).await;
            volume.check_program(spot, result)?;
            (self.end, bytes) = (self.end + piece.len() as u32, rest);
        }
        self.pending.clear();
        Ok(())
    }

    /// Writes the pending record, and returns the buffer in which to encode the next one.
    pub async fn next<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
    ) -> Outcome<&mut Encoded, F> {
        self.push_pending(volume, RecordPosition::NotLast).await?;
        Ok(&mut self.pending)
    }

    /// Adds a data record, with the tag bits that may make a space record unnecessary.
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

    /// Adds the links of `count` blocks from `first` on, as the map has them, except that
    /// `second` follows `first` if it is given.
    pub async fn add_chain<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
        first: Block,
        mut second: Option<Block>,
        count: u32,
    ) -> Outcome<(), F> {
        let mut block = first;
        for step in 1..count {
            let next = second.take().or(volume.map().next(block)).ok_or(Failure::Corrupt)?;
            if step == 1 || !self.pending.link(next) {
                self.next(volume).await?.chain(block);
                self.pending.link(next);
            }
            block = next;
        }
        Ok(())
    }

    pub async fn add_space<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
    ) -> Outcome<(), F> {
        let out = self.next(volume).await?;
        volume.space.encode(&volume.shape, out);
        self.implied = volume.space;
        Ok(())
    }

    /// Finishes copy A, with a space record if one is needed.
    pub async fn finish<F: Flash, M: AsMut<[u8]>>(
        &mut self,
        volume: &mut Volume<F, M>,
    ) -> Outcome<(), F> {
        if self.pending.is_empty() || self.implied != volume.space {
            self.add_space(volume).await?;
        }
        self.push_pending(volume, RecordPosition::Last).await?;
        let spot = volume.table_spot(&self.table, TableCopy::A, self.end - 1)?;
        let result = volume.programmer.flush(&mut volume.region).await;
        volume.check_program(spot, result)
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> Volume<F, M> {
    /// Copies from A to B the piece that starts at `at`, of records that end at `end`.
    /// Returns where the next piece starts.
    pub async fn mirror_piece(&mut self, table: &Table, at: u32, end: u32) -> Outcome<u32, F> {
        let mut piece = Aligned::<TABLE_PIECE>::erased();
        let len =
            (TABLE_PIECE - at as usize % TABLE_PIECE).min((self.shape.padded(end) - at) as usize);
        self.read_table(
            table,
            TableCopy::A,
            at,
            bytes::front_mut(&mut piece, len),
            Reading::Confirmed,
        )
        .await?;
        let spot = self.table_spot(table, TableCopy::B, at)?;
        self.pace.count_program(len as u32);
        let result = self.region.write_words(self.shape.address(spot), &piece, len).await;
        self.check_program(spot, result)?;
        Ok(at + len as u32)
    }
}

//! The records of one commit, copied out of the queue so that pushes can go on meanwhile.

use nor_hal::for_stores::bytes;
use ringlog::Seq;

use crate::platform::Ram;
use crate::record::{self, MAX_RECORD};
use crate::ring::Ring;

/// The most records in a batch, with the line about dropped ones.
pub const MAX_BATCH: usize = 16;

pub struct Batch {
    buffer: [u8; 2 * MAX_RECORD],
    lens: [u8; MAX_BATCH],
    /// How many of `lens` are in use.
    items: usize,
    /// How much of `buffer` is in use.
    filled: usize,
    /// The ring's number for the first record.
    first: u32,
    /// The drops that the batch reports, in its first item.
    dropped: u32,
    /// The records from the ring.
    pub count: u32,
    /// Where the next record's entry starts, from the ring's front.
    offset: usize,
}

impl Batch {
    pub const fn new() -> Self {
        Self {
            buffer: [0; _],
            lens: [0; _],
            items: 0,
            filled: 0,
            first: 0,
            dropped: 0,
            count: 0,
            offset: 0,
        }
    }

    pub fn items(&self) -> usize {
        self.items
    }

    /// Empties the batch, and adds the line about dropped records if there are any.
    pub fn begin(&mut self, ring: &Ring<impl Ram>) {
        (self.items, self.filled, self.count, self.offset) = (0, 0, 0, 0);
        (self.first, self.dropped) = (ring.first(), ring.dropped());
        if self.dropped > 0 {
            let mut len = 0;
            record::dropped(self.dropped, |part| {
                len += bytes::copy(bytes::after_mut(&mut self.buffer, len), part);
            });
            self.add_item(len);
        }
    }

    /// Adds the ring's next record, and tells whether it could.
    pub fn add_record(&mut self, ring: &Ring<impl Ram>) -> bool {
        // After a push has dropped records, `offset` points elsewhere.
        if ring.first() != self.first || self.count >= ring.count() {
            return false;
        }
        let room = bytes::after_mut(&mut self.buffer, self.filled);
        let Some((record, next)) = ring.record(self.offset, room) else { return false };
        let len = record.len();
        (self.count, self.offset) = (self.count + 1, next);
        self.add_item(len);
        true
    }

    fn add_item(&mut self, len: usize) {
        if let Some(slot) = self.lens.get_mut(self.items) {
            *slot = len as u8;
        }
        (self.items, self.filled) = (self.items + 1, self.filled + len);
    }

    /// The items, followed by empty slices.
    pub fn slices(&self) -> [&[u8]; MAX_BATCH] {
        let (mut slices, mut rest) =
            ([&[][..]; MAX_BATCH], bytes::front(&self.buffer, self.filled));
        for (slice, &len) in slices.iter_mut().zip(&self.lens) {
            (*slice, rest) = bytes::split(rest, len.into());
        }
        slices
    }

    /// Tells the ring that the batch is about to be appended to the log, at `seq`.
    pub fn begin_write(&self, ring: &mut Ring<impl Ram>, seq: Seq) {
        ring.begin_write(self.first, self.count, self.dropped, seq.plus(self.items as u64));
    }
}

//! The queue's bytes, laid out so that a reset between any two writes loses nothing.
//!
//! ```text
//! memory:  state | state again | entries, in a circle
//! state:   the fields of `State`, a u32 each | CRC-32C
//! entry:   length: u8 | CRC-32C | record
//! ```
//!
//! An entry is written only to bytes that the saved state calls free, and counts once the state
//! is saved again. The two copies of the state are written one after the other, so one is always
//! whole. The next boot takes the first that is.
//!
//! No queue crate fits here: they keep unchecked pointers or indices, which cannot be trusted in
//! RAM that may hold junk.

#[cfg(test)]
mod tests;

use nor_hal::for_stores::{Crc32c, bytes};
use ringlog::Seq;

use crate::platform::Ram;
use crate::record::MAX_RECORD;

const STATE_LEN: usize = 32;
const ENTRIES_START: usize = 2 * STATE_LEN;
const ENTRY_HEADER: usize = 5;

/// The least memory that a queue needs. It then holds one record of the greatest length.
pub const MIN_MEMORY: usize = ENTRIES_START + ENTRY_HEADER + MAX_RECORD;

/// Starts every checksum. Change it with the layout, because RAM can survive a firmware update.
const LAYOUT: u32 = u32::from_le_bytes(*b"rlq1");

/// What precedes `record` in its entry. It is apart from `push`, to be computed with interrupts on.
pub fn entry_header(record: &[u8]) -> [u8; ENTRY_HEADER] {
    let len = record.len() as u8;
    let [a, b, c, d] = Crc32c::resume(LAYOUT ^ u32::from(len)).update(record).to_le_bytes();
    [len, a, b, c, d]
}

#[derive(Clone, Copy, Default)]
struct State {
    /// Where in the circle the oldest entry starts.
    front: usize,
    /// The bytes in all entries.
    used: usize,
    /// The number of entries.
    count: u32,
    /// The records that were dropped, and that the log has not been told of.
    dropped: u32,
    write: Write,
}

/// The last batch that was handed to the log, while it is not known to be on flash.
#[derive(Clone, Copy, Default)]
struct Write {
    /// How many of the oldest entries it holds.
    count: u32,
    /// How many of the dropped records it accounts for. These are the drops that it reports, and
    /// those of its own records that pushes have dropped since.
    dropped: u32,
    /// The low bits of the log's next sequence number, once the batch is there.
    end: u32,
}

impl Write {
    /// Notes that the `count` oldest entries have been dropped.
    fn note_dropped(&mut self, count: u32) {
        let own = count.min(self.count);
        (self.count, self.dropped) = (self.count - own, self.dropped.saturating_add(own));
    }
}

impl State {
    fn encode(&self, capacity: usize) -> [[u8; 4]; STATE_LEN / 4] {
        let Self { front, used, count, dropped, write } = *self;
        let mut words =
            [front as u32, used as u32, count, dropped, write.count, write.dropped, write.end, 0]
                .map(u32::to_le_bytes);
        let [fields @ .., checksum] = &mut words;
        // In memory of another size the entries lie elsewhere, so its state must not pass.
        let start = Crc32c::resume(LAYOUT ^ capacity as u32);
        *checksum = start.update(fields.as_flattened()).to_le_bytes();
        words
    }

    fn decode(copy: &[u8], capacity: usize) -> Option<Self> {
        let words: &[_; STATE_LEN / 4] = copy.as_chunks().0.first_chunk()?;
        let [front, used, count, dropped, write @ .., _] = words.map(u32::from_le_bytes);
        let write = Write { count: write[0], dropped: write[1], end: write[2] };
        let state = Self { front: front as usize, used: used as usize, count, dropped, write };
        (state.encode(capacity) == *words && state.front < capacity && state.used <= capacity)
            .then_some(state)
    }
}

pub struct Ring<R> {
    ram: R,
    state: State,
    /// How many entries have left the front in this boot. It wraps.
    removed: u32,
}

impl<R: Ram> Ring<R> {
    /// Takes over what an earlier boot left in `ram`, which has at least [`MIN_MEMORY`] bytes.
    pub fn recover(ram: R) -> Self {
        let mut ring = Self { ram, state: State::default(), removed: 0 };
        let copy = |start| State::decode(bytes::after(ring.ram.bytes(), start), ring.capacity());
        ring.state = copy(0).or_else(|| copy(STATE_LEN)).unwrap_or_default();
        ring.drop_damaged();
        ring.save();
        ring
    }

    /// Keeps the newest unbroken run of intact entries, and counts the others as dropped.
    /// A short loss of power, or the fault that caused the reset, can change just a few bytes.
    fn drop_damaged(&mut self) {
        let mut buffer = [0; MAX_RECORD];
        let (mut run, mut count, mut offset) = (0..0, 0, 0);
        while offset < self.state.used {
            let mut header = [0; ENTRY_HEADER];
            self.read(offset, &mut header);
            let next = self.record(offset, &mut buffer).and_then(|(record, next)| {
                (next <= self.state.used && entry_header(record) == header).then_some(next)
            });
            let Some(next) = next else {
                offset += 1;
                continue;
            };
            if offset != run.end {
                (run.start, count) = (offset, 0);
            }
            (run.end, count, offset) = (next, count + 1, next);
        }
        let lost = self.state.count.saturating_sub(count);
        let dropped = self.state.dropped.saturating_add(lost);
        // After a loss, the oldest entries need not be the ones that were being written.
        let write = if lost == 0 { self.state.write } else { Write::default() };
        self.state = State { front: self.place(run.start), used: run.len(), count, dropped, write };
    }

    pub fn count(&self) -> u32 {
        self.state.count
    }

    pub fn dropped(&self) -> u32 {
        self.state.dropped
    }

    /// The number of the oldest entry, counted from this boot's first.
    pub fn first(&self) -> u32 {
        self.removed
    }

    /// Adds `record`, of at most [`MAX_RECORD`] bytes, and drops the oldest to make room.
    pub fn push(&mut self, header: [u8; ENTRY_HEADER], record: &[u8]) {
        let len = ENTRY_HEADER + record.len();
        let first = self.removed;
        while self.state.used > self.capacity().saturating_sub(len) {
            self.remove_oldest();
        }
        let dropped = self.removed.wrapping_sub(first);
        self.state.write.note_dropped(dropped);
        self.note_dropped(dropped);
        self.write(self.state.used, &header);
        self.write(self.state.used + ENTRY_HEADER, record);
        self.state.used += len;
        self.state.count += 1;
        // COMMIT POINT: a reset before this loses only this record, and one after it loses none.
        self.save();
    }

    pub fn note_dropped(&mut self, count: u32) {
        if count > 0 {
            self.state.dropped = self.state.dropped.saturating_add(count);
            self.save();
        }
    }

    /// Notes that the log is about to get `count` entries from number `first` on, and to be told of
    /// `dropped` drops. Its next sequence number will then be `end`.
    pub fn begin_write(&mut self, first: u32, count: u32, dropped: u32, end: Seq) {
        self.state.write = Write { count, dropped, end: end.0 as u32 };
        self.state.write.note_dropped(self.removed.wrapping_sub(first));
        self.save();
    }

    /// Whether the last write that was begun makes `next` the log's next sequence number.
    pub fn write_ends_at(&self, next: Seq) -> bool {
        self.state.write.end == next.0 as u32
    }

    /// Forgets all that the last write held, which is on flash.
    pub fn finish_write(&mut self) {
        let Write { count, dropped, .. } = core::mem::take(&mut self.state.write);
        self.state.dropped = self.state.dropped.saturating_sub(dropped);
        (0..count.min(self.state.count)).for_each(|_| self.remove_oldest());
        self.save();
    }

    /// Copies the record of the entry that starts `offset` bytes after the front, if it fits
    /// `buffer`. Also gives the offset of the next entry.
    pub fn record<'b>(&self, offset: usize, buffer: &'b mut [u8]) -> Option<(&'b [u8], usize)> {
        let record = buffer.get_mut(..self.record_len(offset))?;
        self.read(offset + ENTRY_HEADER, record);
        Some((record, offset + ENTRY_HEADER + record.len()))
    }

    fn record_len(&self, offset: usize) -> usize {
        self.ram.bytes().get(ENTRIES_START + self.place(offset)).map_or(0, |&len| len.into())
    }

    fn remove_oldest(&mut self) {
        let len = (ENTRY_HEADER + self.record_len(0)).min(self.state.used);
        self.state.front = self.place(len);
        self.state.used -= len;
        self.state.count = self.state.count.saturating_sub(1);
        self.removed = self.removed.wrapping_add(1);
    }

    fn save(&mut self) {
        let words = self.state.encode(self.capacity());
        self.ram.write(0, words.as_flattened());
        self.ram.write(STATE_LEN, words.as_flattened());
    }

    fn capacity(&self) -> usize {
        self.ram.bytes().len().saturating_sub(ENTRIES_START)
    }

    /// Where in the circle the byte lies that is `offset` after the front.
    fn place(&self, offset: usize) -> usize {
        (self.state.front + offset).checked_rem(self.capacity()).unwrap_or(0)
    }

    fn read(&self, offset: usize, buffer: &mut [u8]) {
        let circle = bytes::after(self.ram.bytes(), ENTRIES_START);
        let copied = bytes::copy(buffer, bytes::after(circle, self.place(offset)));
        bytes::copy(bytes::after_mut(buffer, copied), circle);
    }

    fn write(&mut self, offset: usize, data: &[u8]) {
        let place = self.place(offset);
        let (before_end, wrapped) = bytes::split(data, self.capacity() - place);
        self.ram.write(ENTRIES_START + place, before_end);
        self.ram.write(ENTRIES_START, wrapped);
    }
}

//! The file index and the open files' pins, in the caller's memory.
//!
//! ```text
//! | block map | file 0 | file 1 | ...        ... | pin 1 | pin 0 |
//! ```

use core::cell::Cell;

use nor_hal::Crc32c;

use crate::layout::{Block, FileId};

const ROW: usize = 8;
const ROWS_PER_PIN: usize = 2;
/// Files never take the rows of this many pins.
const SURE_PINS: usize = 4;

/// The memory for a volume of `blocks` whose highest file id is below `files`.
pub(crate) const fn memory(blocks: u16, files: usize) -> usize {
    2 * blocks as usize + ROW * (files + SURE_PINS * ROWS_PER_PIN)
}

/// Stands for a name where the name itself is too long to keep.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct NameHash(u32);

impl NameHash {
    pub fn of(name: &str) -> Self {
        Self(Crc32c::of(name.as_bytes()).value() | 1)
    }
}

/// Where a file's records are in the table.
#[derive(Clone, Copy, Default)]
pub(crate) struct Row {
    pub name_at: u32,
    pub data_at: u32,
    pub name_len: u8,
    hash: u16,
}

impl Row {
    pub fn set_name(&mut self, name: &str, at: u32) {
        (self.name_at, self.name_len, self.hash) =
            (at, name.len() as u8, (NameHash::of(name).0 >> 16) as u16);
    }

    pub fn may_be(&self, name: &str, hash: NameHash) -> bool {
        self.hash == (hash.0 >> 16) as u16 && usize::from(self.name_len) == name.len()
    }
}

/// What an open file keeps from being moved or erased.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pin {
    pub first: Block,
    pub blocks: u32,
    pub tail: Block,
    /// The name that a writer has to itself.
    pub writing: Option<NameHash>,
}

/// A set of pin numbers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Pins(u32);

impl Pins {
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn with(self, pin: u8) -> Self {
        Self(self.0 | 1 << pin)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn iter(self) -> impl Iterator<Item = u8> {
        (0..32).filter(move |pin| self.0 >> pin & 1 == 1)
    }
}

/// One pin. Dropping it needs no access to the volume, so it never has to wait.
pub(crate) struct PinGuard<'a> {
    open: &'a Cell<Pins>,
    pub number: u8,
}

impl<'a> PinGuard<'a> {
    pub fn new(open: &'a Cell<Pins>, number: u8) -> Self {
        open.set(open.get().with(number));
        Self { open, number }
    }
}

impl Drop for PinGuard<'_> {
    fn drop(&mut self) {
        self.open.set(self.open.get().without(Pins(1 << self.number)));
    }
}

pub(crate) struct Index<'a> {
    pub rows: &'a mut [[u8; ROW]],
    /// One more than the highest id in use. The rows past it hold anything.
    pub len: &'a mut usize,
    pub pins: Pins,
}

impl Index<'_> {
    fn halves(&self, row: usize) -> [u32; 2] {
        let both = u64::from_ne_bytes(self.rows[row]);
        [both as u32, (both >> 32) as u32]
    }

    fn set_halves(&mut self, row: usize, [low, high]: [u32; 2]) {
        self.rows[row] = (u64::from(high) << 32 | u64::from(low)).to_ne_bytes();
    }

    pub fn ids(&self) -> impl Iterator<Item = FileId> + use<> {
        (0..*self.len).map(|id| FileId(id as u16))
    }

    /// Whether the memory has a row for `id` beside the pins.
    pub fn has_room_for(&self, id: FileId) -> bool {
        let pins = SURE_PINS.max((32 - self.pins.0.leading_zeros()) as usize);
        usize::from(id.0) + pins * ROWS_PER_PIN < self.rows.len()
    }

    pub fn get(&self, id: FileId) -> Option<Row> {
        let [low, high] = self.halves(Some(usize::from(id.0)).filter(|id| id < self.len)?);
        let hash = (low >> 20 & 0xFFF | high >> 28 << 12) as u16;
        let row = Row {
            name_at: low & 0xF_FFFF,
            data_at: high & 0xF_FFFF,
            name_len: (high >> 20) as u8,
            hash,
        };
        (row.name_at != 0).then_some(row)
    }

    /// The memory [has room](Self::has_room_for) for `id`. A default row removes the file.
    pub fn set(&mut self, id: FileId, row: Row) {
        while *self.len <= id.0.into() {
            self.rows[*self.len] = [0; ROW];
            *self.len += 1;
        }
        let hash = u32::from(row.hash);
        self.set_halves(
            id.0.into(),
            [
                row.name_at | hash << 20,
                row.data_at | u32::from(row.name_len) << 20 | hash >> 12 << 28,
            ],
        );
        while *self.len > 0 && self.rows[*self.len - 1] == [0; ROW] {
            *self.len -= 1;
        }
    }

    /// The first of a pin's rows, if no file has it.
    fn pin_row(&self, number: u8) -> Option<usize> {
        self.rows
            .len()
            .checked_sub((usize::from(number) + 1) * ROWS_PER_PIN)
            .filter(|row| row >= self.len)
    }

    pub fn unused_pin(&self) -> Option<u8> {
        Some(self.pins.0.trailing_ones() as u8)
            .filter(|&number| number < 32 && self.pin_row(number).is_some())
    }

    pub fn pin(&self, number: u8) -> Pin {
        let Some(row) = self.pin_row(number) else { return Pin::default() };
        let ([ends, blocks], [writing, _]) = (self.halves(row), self.halves(row + 1));
        Pin {
            first: Block(ends as u16),
            blocks,
            tail: Block((ends >> 16) as u16),
            writing: (writing != 0).then_some(NameHash(writing)),
        }
    }

    pub fn set_pin(&mut self, number: u8, pin: Pin) {
        if let Some(row) = self.pin_row(number) {
            self.set_halves(
                row,
                [u32::from(pin.first.0) | u32::from(pin.tail.0) << 16, pin.blocks],
            );
            self.set_halves(row + 1, [pin.writing.map_or(0, |hash| hash.0), 0]);
        }
    }
}

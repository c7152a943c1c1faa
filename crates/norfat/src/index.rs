//! The index of files, and the leases of open files, in the caller's memory.
//!
//! A *lease* lists the blocks that one open file needs, so that they are not moved or erased.
//!
//! ```text
//! | block map | file 0 | file 1 | ...    ... | lease 1 | lease 0 |
//! ```

use nor_hal::for_stores::Crc32c;

use crate::chain::{Chain, Run};
use crate::layout::{Block, Content, FileId, Record};

const ROW: usize = 8;
const ROWS_PER_LEASE: usize = 2;
/// Rows for this many leases are kept back, however many files there are.
const RESERVED_LEASES: usize = 4;

/// The memory for a volume of `blocks` with `files` files.
pub(crate) const fn memory(blocks: u16, files: usize) -> usize {
    2 * blocks as usize + ROW * (files + RESERVED_LEASES * ROWS_PER_LEASE)
}

/// A checksum of a name, for places that have no room for the name itself. It is never 0.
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
    fn set_name(&mut self, name: &str, at: u32) {
        (self.name_at, self.name_len, self.hash) =
            (at, name.len() as u8, (NameHash::of(name).0 >> 16) as u16);
    }

    pub fn may_be(&self, name: &str, hash: NameHash) -> bool {
        self.hash == (hash.0 >> 16) as u16 && usize::from(self.name_len) == name.len()
    }
}

/// The blocks of one open file: its whole blocks, and the block of its tail.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lease {
    pub runs: [Run; 2],
    pub tail: Block,
    /// For a writer, the name that nothing else may change.
    pub writing: Option<NameHash>,
}

impl Lease {
    pub fn new(chain: &Chain, content: &Content, writing: Option<NameHash>) -> Self {
        Self {
            runs: chain.runs,
            tail: content.tail.map_or(Block::NONE, |tail| tail.block),
            writing,
        }
    }
}

/// A set of lease numbers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Leases(u32);

impl Leases {
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn with(self, lease: u8) -> Self {
        Self(self.0 | 1 << lease)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// One more than the highest number.
    fn span(self) -> usize {
        (32 - self.0.leading_zeros()) as usize
    }

    pub fn iter(self) -> impl Iterator<Item = u8> {
        (0..32).filter(move |lease| self.0 >> lease & 1 == 1)
    }
}

pub(crate) struct FileIndex<'a> {
    pub rows: &'a mut [[u8; ROW]],
    /// One more than the highest id in use. The rows after that are not initialised.
    pub len: &'a mut usize,
    pub leases: Leases,
}

impl FileIndex<'_> {
    fn halves(&self, row: usize) -> [u32; 2] {
        let both = u64::from_ne_bytes(self.rows.get(row).copied().unwrap_or_default());
        [both as u32, (both >> 32) as u32]
    }

    fn set_halves(&mut self, row: usize, [low, high]: [u32; 2]) {
        if let Some(row) = self.rows.get_mut(row) {
            *row = (u64::from(high) << 32 | u64::from(low)).to_ne_bytes();
        }
    }

    pub fn ids(&self) -> impl Iterator<Item = FileId> + use<> {
        (0..*self.len).map(|id| FileId(id as u16))
    }

    /// Whether the memory has a row for `id` beside the leases.
    pub fn has_room_for(&self, id: FileId) -> bool {
        let leases = RESERVED_LEASES.max(self.leases.span());
        usize::from(id.0) + leases * ROWS_PER_LEASE < self.rows.len()
    }

    /// How many rows lie below those of the open files' leases.
    pub fn rows_below_leases(&self) -> usize {
        self.rows.len().saturating_sub(self.leases.span() * ROWS_PER_LEASE)
    }

    /// Moves the files from row `from` on down over the unused rows between them.
    pub fn close_gaps(&mut self, from: usize) {
        let end = core::mem::replace(self.len, from);
        for row in from..end {
            let halves = self.halves(row);
            if halves != [0; 2] {
                self.set_halves(*self.len, halves);
                *self.len += 1;
            }
        }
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

    /// Applies `record`, which lies at `at` in the table, to the row `id`. The caller has checked
    /// that there is room for that row.
    pub fn apply(&mut self, id: FileId, record: &Record<'_>, at: u32) {
        let mut row = self.get(id).unwrap_or_default();
        match record {
            Record::Name(_, name) => row.set_name(name, at),
            Record::Data(_) if row.name_at != 0 => row.data_at = at,
            _ => row = Row::default(),
        }
        self.set(id, row);
    }

    /// Stores a row, or removes the file if `row` is the default.
    fn set(&mut self, id: FileId, row: Row) {
        while *self.len <= id.0.into() {
            self.set_halves(*self.len, [0; 2]);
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
        while *self.len > 0 && self.halves(*self.len - 1) == [0; 2] {
            *self.len -= 1;
        }
    }

    /// The first of a lease's rows, unless a file is using that row.
    fn lease_row(&self, number: u8) -> Option<usize> {
        self.rows
            .len()
            .checked_sub((usize::from(number) + 1) * ROWS_PER_LEASE)
            .filter(|row| row >= self.len)
    }

    pub fn unused_lease(&self) -> Option<u8> {
        Some(self.leases.0.trailing_ones() as u8)
            .filter(|&number| number < 32 && self.lease_row(number).is_some())
    }

    pub fn lease(&self, number: u8) -> Lease {
        let Some(row) = self.lease_row(number) else { return Lease::default() };
        let (runs, [writing, tail]) = (self.halves(row), self.halves(row + 1));
        Lease {
            runs: runs.map(|run| Run::new(Block(run as u16), run >> 16)),
            tail: Block(tail as u16),
            writing: (writing != 0).then_some(NameHash(writing)),
        }
    }

    pub fn set_lease(&mut self, number: u8, lease: Lease) {
        if let Some(row) = self.lease_row(number) {
            let pack = |run: Run| u32::from(run.first.0) | u32::from(run.blocks) << 16;
            self.set_halves(row, lease.runs.map(pack));
            self.set_halves(row + 1, [lease.writing.map_or(0, |hash| hash.0), lease.tail.0.into()]);
        }
    }
}

//! The header of a table copy.

use nor_hal::Geometry;
use nor_hal::for_stores::{Crc32c, Unreadable};

use super::record::{Encoded, Fields};
use super::repair::correct_one_bit;
use super::shape::{Block, Shape};
use super::sizes::RECORDS_START;

const MAGIC: [u8; 4] = *b"NFAT";
const VERSION: u8 = 1;
pub(crate) const HEADER_LEN: usize = 28;
/// The offset in copy A of the stamp which says that the table is committed.
pub(crate) const CONFIRM: u32 = 32;
/// The offset in copy A of the stamp which says that a newer table exists.
pub(crate) const SUPERSEDED: u32 = 64;

/// One of a table's two copies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableCopy {
    A,
    B,
}

impl TableCopy {
    /// Where this copy's anchor in `pair` starts.
    pub fn anchor_address(self, pair: u16, shape: &Shape) -> u32 {
        u32::from(2 * pair + self as u16) * shape.block_size
    }
}

/// What a header says of its table.
///
/// The small fields come first, where a `Result` keeps its error. Otherwise each `?` would copy a
/// table in odd pieces, which takes more code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Table {
    pub sealed: bool,
    pub pair: u16,
    pub generation: u32,
    pub snapshot_end: u32,
    /// The number of blocks in each copy, including its anchor.
    pub blocks: u32,
    /// The volume's size in bytes. While a volume grows, its tables differ in this.
    pub size: u32,
}

impl Table {
    pub fn anchor(&self, copy: TableCopy) -> Block {
        Block(2 * self.pair + copy as u16)
    }

    pub fn is_newer_than(&self, generation: u32) -> bool {
        (self.generation.wrapping_sub(generation) as i32) > 0
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub shape: Shape,
    pub table: Table,
    pub copy: TableCopy,
}

impl Header {
    /// Where this header belongs in the volume.
    pub fn address(&self) -> u32 {
        self.copy.anchor_address(self.table.pair, &self.shape)
    }

    /// Whether this header is at `address` in the anchors of a volume that has `shape`, or that
    /// differs from it only in size.
    pub fn belongs_at(&self, address: u32, shape: &Shape) -> bool {
        let sizes = |shape: &Shape| (shape.word, shape.erase_size, shape.block_size);
        sizes(&self.shape) == sizes(shape)
            && self.table.pair < shape.pairs()
            && self.address() == address
    }

    pub fn encode(shape: &Shape, table: &Table, copy: TableCopy) -> [u8; HEADER_LEN] {
        let mut out = Encoded::new();
        out.bytes(&MAGIC);
        out.bytes(&[
            VERSION,
            shape.word as u8,
            shape.erase_size.trailing_zeros() as u8,
            shape.block_size.trailing_zeros() as u8,
        ]);
        for &field in &[table.size, table.generation, table.snapshot_end] {
            out.u32(field);
        }
        out.u16(table.blocks as u16);
        out.bytes(&[table.anchor(copy).0 as u8, table.sealed.into()]);
        out.u32(Crc32c::of(out.as_slice()).value());
        *out.as_slice().first_chunk().unwrap_or(&[0; HEADER_LEN])
    }

    /// What `confirm` and `superseded` hold. It is never blank.
    pub fn stamp(shape: &Shape, table: &Table) -> [u8; 4] {
        let [.., a, b, c, d] = Self::encode(shape, table, TableCopy::A);
        [a & !1, b, c, d]
    }

    pub fn is_intact(bytes: &[u8]) -> bool {
        bytes.split_last_chunk().is_some_and(|(fields, crc)| {
            fields.starts_with(&MAGIC) && Crc32c::of(fields).to_le_bytes() == *crc
        })
    }

    /// Corrects one flipped bit, if that is all that is wrong.
    pub fn repair(bytes: &mut [u8; HEADER_LEN]) {
        let right = bytes.iter().zip(MAGIC).filter(|&(&found, wanted)| found == wanted).count();
        if right + 1 >= MAGIC.len() && !Self::is_intact(bytes) {
            correct_one_bit(bytes, HEADER_LEN, &Self::is_intact);
        }
    }

    pub fn decode(bytes: &[u8; HEADER_LEN]) -> Result<Self, Unreadable> {
        if !Self::is_intact(bytes) {
            return Err(Unreadable::Absent);
        }
        let [_, _, _, _, version, fields @ .., _, _, _, _] = bytes;
        if *version != VERSION {
            return Err(Unreadable::Version(*version));
        }
        Self::fields(Fields(fields)).ok_or(Unreadable::Corrupt)
    }

    fn fields(mut fields: Fields<'_>) -> Option<Self> {
        let word_size = fields.number(1)?;
        let erase_size = 1u32.checked_shl(fields.number(1)?)?;
        let block_size = 1u32.checked_shl(fields.number(1)?)?;
        let geometry =
            Geometry { read_size: 1, word_size, erase_size, capacity: fields.number(4)? };
        geometry.sectors(..).ok()?;
        let shape = Shape::new(block_size, geometry).ok()?;
        let (generation, snapshot_end, blocks) =
            (fields.number(4)?, fields.number(4)?, fields.number(2)?);
        let (anchor, sealed) = (fields.number(1)? as u16, fields.number(1)?);
        let possible = anchor < shape.anchors
            && sealed <= 1
            && blocks <= shape.max_table_blocks()
            && (RECORDS_START..=blocks * block_size).contains(&snapshot_end);
        let (pair, sealed, size) = (anchor / 2, sealed == 1, shape.size);
        let table = Table { pair, generation, snapshot_end, blocks, sealed, size };
        possible.then_some(Self {
            shape,
            table,
            copy: if anchor % 2 == 0 { TableCopy::A } else { TableCopy::B },
        })
    }
}

/// How many bytes [`probe`] looks at.
pub const PROBE_LEN: usize = HEADER_LEN;

/// What the start of a table says about its volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Probe {
    /// A table that this release can read.
    #[non_exhaustive]
    Table {
        /// The format version.
        version: u8,
        /// The flash that it was formatted on, with the volume's size as its capacity.
        geometry: Geometry,
        /// Where this table lies, from the start of the volume.
        offset: u32,
    },
    /// A table in a format version that this release does not know.
    UnsupportedVersion(u8),
}

/// Recognises a table in a dump, so that a host can mount the volume without
/// being told its geometry. `bytes` starts where a block might.
pub fn probe(bytes: &[u8]) -> Option<Probe> {
    match Header::decode(bytes.first_chunk()?) {
        Ok(header @ Header { shape, .. }) => Some(Probe::Table {
            version: VERSION,
            geometry: Geometry {
                read_size: 1,
                word_size: shape.word,
                erase_size: shape.erase_size,
                capacity: shape.size,
            },
            offset: header.address(),
        }),
        Err(Unreadable::Version(version)) => Some(Probe::UnsupportedVersion(version)),
        Err(_) => None,
    }
}

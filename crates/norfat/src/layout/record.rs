//! Table records.

use nor_hal::for_stores::{Crc32c, bytes};

use super::content::Content;
use super::repair::correct_one_bit;
use super::shape::{Block, Shape, Spot};
use super::sizes::{FRAMING, MAX_NAME, MAX_RECORD, RUN_LEN, RUNS_PER_RECORD};
use crate::metadata::Timestamp;

const NAME: u8 = 0;
const DATA: u8 = 1;
const REMOVE: u8 = 2;
const CHAIN: u8 = 3;
pub(super) const SPACE: u8 = 4;
const RETIRE: u8 = 5;
/// A data record whose tail starts its block, and so has no unit.
const DATA_AT_START: u8 = 6;
const KIND: u8 = 7;
const OWNS_REST: u8 = 1 << 3;
const MOVES_FRONTIER: u8 = 1 << 4;
const MOVES_CURSOR: u8 = 1 << 5;
/// In a retire or space record: its retired blocks were tested, to rule out a supply sag. The
/// first release retired blocks untested, so without this bit they count as usable.
pub(super) const TESTED: u8 = 1 << 3;
const LAST: u8 = 1 << 6;

/// A file's place in the index. A rename does not change it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileId(pub u16);

impl FileId {
    /// Ids below this take two bytes at most.
    pub const LIMIT: u16 = 1 << 14;
}

/// What a data record says beside the file's [`Content`].
#[derive(Clone, Copy)]
pub(crate) struct Data {
    pub id: FileId,
    pub moves_frontier: bool,
    pub moves_cursor: bool,
}

/// A decoded record. Large bodies are left as bytes, so that the caller can decode them straight
/// into their destination and save stack.
pub(crate) enum Record<'a> {
    Name(FileId, &'a str),
    Data(DataBody<'a>),
    Remove(FileId),
    Chain(Runs<'a>),
    /// The tag, and the body.
    Space(u8, Fields<'a>),
    Retire(&'a [[u8; 2]]),
}

/// A data record's tag and body.
pub(crate) struct DataBody<'a>(u8, Fields<'a>);

/// The body of a chain record.
pub(crate) struct Runs<'a>(&'a [[u8; RUN_LEN]]);

impl Runs<'_> {
    /// The blocks in order. They are not checked against the volume's size.
    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        Blocks { runs: self.0, step: 0 }
    }
}

/// The blocks of `runs`, less the first `step` of them. `flat_map` would take far more code.
struct Blocks<'a> {
    runs: &'a [[u8; RUN_LEN]],
    step: u8,
}

impl Iterator for Blocks<'_> {
    type Item = Block;

    fn next(&mut self) -> Option<Block> {
        loop {
            let (&[low, high, count], later) = self.runs.split_first()?;
            if self.step < count {
                let block = Block(u16::from_le_bytes([low, high]).saturating_add(self.step.into()));
                self.step += 1;
                return Some(block);
            }
            (self.runs, self.step) = (later, 0);
        }
    }
}

fn checksum(offset: u32, bytes: &[u8]) -> [u8; 4] {
    Crc32c::of(&offset.to_le_bytes()).update(bytes).to_le_bytes()
}

impl<'a> Record<'a> {
    /// The length of the record that starts with these two bytes, if it can be one.
    pub fn len([tag, body]: [u8; 2]) -> Option<usize> {
        Some(FRAMING as usize + usize::from(body)).filter(|&len| tag < 0x80 && len <= MAX_RECORD)
    }

    pub fn is_intact(bytes: &[u8], offset: u32) -> bool {
        bytes.split_last_chunk().is_some_and(|(rest, crc)| checksum(offset, rest) == *crc)
    }

    /// The length of the record that starts `bytes`, after correcting at most one flipped bit.
    pub fn repair(bytes: &mut [u8], offset: u32) -> Option<usize> {
        let claimed_len = |bytes: &[u8]| Self::len(*bytes.first_chunk()?);
        let is_valid = |bytes: &[u8]| {
            let record = claimed_len(bytes).and_then(|len| bytes.get(..len));
            record.is_some_and(|record| Self::is_intact(record, offset))
        };
        // If the first two bytes are impossible, the flipped bit is in them.
        let len = claimed_len(bytes).unwrap_or(2);
        (is_valid(bytes) || correct_one_bit(bytes, len, &is_valid)).then(|| claimed_len(bytes))?
    }

    /// The length of a data record, wherever its tail may be moved to.
    pub fn movable_len(bytes: &[u8]) -> u32 {
        let lacks_unit = bytes.first().is_some_and(|tag| tag & KIND == DATA_AT_START);
        bytes.len() as u32 + if lacks_unit { 2 } else { 0 }
    }

    pub fn ends_commit(bytes: &[u8]) -> bool {
        bytes.first().is_some_and(|tag| tag & LAST != 0)
    }

    /// The file that this record is about, if any.
    pub fn file(&self) -> Option<FileId> {
        match self {
            Self::Name(id, _) | Self::Remove(id) => Some(*id),
            Self::Data(DataBody(_, body)) => Fields(body.0).id(),
            _ => None,
        }
    }

    /// `bytes` is one intact record. `None` if it holds impossible values.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let [tag, _, body @ .., _, _, _, _] = bytes else { return None };
        let (tag, mut fields) = (*tag, Fields(body));
        Some(match tag & KIND {
            NAME => Self::Name(
                fields.id()?,
                str::from_utf8(fields.0)
                    .ok()
                    .filter(|name| (1..=MAX_NAME).contains(&name.len()))?,
            ),
            DATA | DATA_AT_START => Self::Data(DataBody(tag, fields)),
            REMOVE => Self::Remove(fields.id()?),
            CHAIN => Self::Chain(Runs(fields.0.as_chunks().0)),
            SPACE => Self::Space(tag, fields),
            RETIRE if tag & TESTED == 0 => Self::Retire(&[]),
            RETIRE => Self::Retire(fields.0.as_chunks().0),
            _ => return None,
        })
    }
}

impl Data {
    /// The length of the record for `content`, wherever its tail may be moved to.
    pub fn movable_len(id: FileId, content: &Content, shape: &Shape) -> u32 {
        let mut out = Encoded::new();
        Self { id, moves_frontier: false, moves_cursor: false }.encode(content, shape, &mut out);
        Record::movable_len(out.finish(0, RecordPosition::Last))
    }

    pub fn encode(&self, content: &Content, shape: &Shape, out: &mut Encoded) {
        let bit_if = |set: bool, bit: u8| if set { bit } else { 0 };
        let at_start = content.tail.is_some_and(|tail| tail.offset == 0);
        out.begin(
            if at_start { DATA_AT_START } else { DATA }
                | bit_if(content.owns_rest, OWNS_REST)
                | bit_if(self.moves_frontier, MOVES_FRONTIER)
                | bit_if(self.moves_cursor, MOVES_CURSOR),
        );
        out.varint(self.id.0.into());
        out.varint(content.len.into());
        if content.whole_blocks(shape) > 0 {
            out.u16(content.first.0);
        }
        match content.tail {
            Some(tail) if at_start => out.u16(tail.block.0),
            Some(tail) => out.spot(tail, shape),
            None => {}
        }
        out.u32(content.crc.value());
        out.varint(content.timestamp.0);
        out.bytes(bytes::front(&content.partial, content.partial_len(shape)));
    }
}

impl DataBody<'_> {
    /// Decodes into `content`. If the values are impossible, it returns `None` and `content` is
    /// undefined.
    pub fn decode(self, shape: &Shape, content: &mut Content) -> Option<Data> {
        let Self(tag, mut fields) = self;
        let id = fields.id()?;
        let len = u32::try_from(fields.varint()?).ok().filter(|&len| len <= shape.size)?;
        *content = Content { len, owns_rest: tag & OWNS_REST != 0, ..Content::EMPTY };
        if content.whole_blocks(shape) > 0 {
            content.first = fields.block(shape)?.some()?;
        }
        let tail_len = content.tail_len(shape);
        if tail_len > 0 {
            let fits = |tail: &Spot| {
                tail.block != Block::NONE && tail.offset + tail_len <= shape.block_size
            };
            let tail = if tag & KIND == DATA {
                fields.spot(shape)
            } else {
                fields.block(shape).map(Spot::start)
            };
            content.tail = Some(tail.filter(fits)?);
        }
        content.crc = Crc32c::resume(fields.number(4)?);
        content.timestamp = Timestamp(fields.varint()?);
        let partial = content.partial_len(shape);
        bytes::copy(&mut content.partial, fields.take(partial)?);
        Some(Data {
            id,
            moves_frontier: tag & MOVES_FRONTIER != 0,
            moves_cursor: tag & MOVES_CURSOR != 0,
        })
    }
}

/// Where a record lies in its commit or snapshot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RecordPosition {
    NotLast,
    Last,
}

/// A record being built. No record's fields can outgrow it.
pub(crate) struct Encoded {
    bytes: [u8; MAX_RECORD],
    len: usize,
}

impl Encoded {
    pub const fn new() -> Self {
        Self { bytes: [0; MAX_RECORD], len: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Drops the last record, and starts another.
    pub(super) fn begin(&mut self, tag: u8) {
        self.len = 0;
        self.bytes(&[tag, 0]);
    }

    /// `name` has at most [`MAX_NAME`] bytes.
    pub fn name(&mut self, id: FileId, name: &str) {
        self.begin(NAME);
        self.varint(id.0.into());
        self.bytes(name.as_bytes());
    }

    pub fn remove(&mut self, id: FileId) {
        self.begin(REMOVE);
        self.varint(id.0.into());
    }

    pub fn retire(&mut self, block: Block) {
        self.begin(RETIRE | TESTED);
        self.u16(block.0);
    }

    /// A chain record that starts at `block`.
    pub fn chain(&mut self, block: Block) {
        self.begin(CHAIN);
        self.run(block);
    }

    fn run(&mut self, block: Block) {
        self.u16(block.0);
        self.bytes(&[1]);
    }

    /// Adds `block` to a chain record, unless that is full.
    pub fn link(&mut self, block: Block) -> bool {
        if let [.., low, high, count] = bytes::front_mut(&mut self.bytes, self.len)
            && *count < u8::MAX
            && u16::from_le_bytes([*low, *high]) + u16::from(*count) == block.0
        {
            *count += 1;
        } else if self.len < 2 + RUNS_PER_RECORD as usize * RUN_LEN {
            self.run(block);
        } else {
            return false;
        }
        true
    }

    /// The record as it is stored at `offset`.
    pub fn finish(&mut self, offset: u32, position: RecordPosition) -> &[u8] {
        self.bytes[0] |= if position == RecordPosition::Last { LAST } else { 0 };
        self.bytes[1] = self.len as u8 - 2;
        self.bytes(&checksum(offset, self.as_slice()));
        self.as_slice()
    }

    pub(super) fn as_slice(&self) -> &[u8] {
        bytes::front(&self.bytes, self.len)
    }

    pub(super) fn bytes(&mut self, bytes: &[u8]) {
        self.len += bytes::copy(bytes::after_mut(&mut self.bytes, self.len), bytes);
    }

    pub(super) fn u16(&mut self, value: u16) {
        self.bytes(&value.to_le_bytes());
    }

    pub(super) fn u32(&mut self, value: u32) {
        self.bytes(&value.to_le_bytes());
    }

    pub(super) fn spot(&mut self, spot: Spot, shape: &Shape) {
        self.u16(spot.block.0);
        self.u16(shape.units_in(spot.offset) as u16);
    }

    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.bytes(&[value as u8 | 0x80]);
            value >>= 7;
        }
        self.bytes(&[value as u8]);
    }
}

/// The unread part of a body.
pub(crate) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let taken;
        (taken, self.0) = self.0.split_at_checked(len)?;
        Some(taken)
    }

    /// A number of up to 4 bytes.
    pub fn number(&mut self, len: usize) -> Option<u32> {
        Some(self.take(len)?.iter().rev().fold(0, |number, &byte| number << 8 | u32::from(byte)))
    }

    fn id(&mut self) -> Option<FileId> {
        self.varint().filter(|&id| id < FileId::LIMIT.into()).map(|id| FileId(id as u16))
    }

    /// A pool block, or none.
    pub fn block(&mut self, shape: &Shape) -> Option<Block> {
        Some(Block(self.number(2)? as u16))
            .filter(|&block| block == Block::NONE || shape.in_pool(block))
    }

    pub fn spot(&mut self, shape: &Shape) -> Option<Spot> {
        Some(Spot { block: self.block(shape)?, offset: self.number(2)? * shape.unit() })
            .filter(|spot| spot.offset < shape.block_size)
    }

    fn varint(&mut self) -> Option<u64> {
        let len = self.0.iter().take(10).position(|&byte| byte < 0x80)? + 1;
        Some(
            self.take(len)?
                .iter()
                .rev()
                .fold(0, |value, &byte| value << 7 | u64::from(byte & 0x7F)),
        )
    }
}

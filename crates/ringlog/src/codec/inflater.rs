//! Decodes one record at a time, from pieces of any size. The format is RFC 1951.
//!
//! A record's body arrives in pieces because it is read from flash through a small
//! cache. So the inflater is a state machine. Each step reads a few bits. If the piece
//! ends before the step has them all, the step changes nothing, and runs again when
//! the next piece arrives.

use super::bits::BitReader;
use super::huffman::{Code, Coverage};
use super::symbols::{self, DISTANCE_SYMBOLS, END_OF_BLOCK, FIRST_DISTANCE, LAST_LENGTH};
use super::{Lengths, MAX_RECORD, Ring};
use crate::layout::Kind;

/// The fixed codes have two more symbols in each alphabet than a stream may use.
const FIXED_LITERALS: usize = FIRST_DISTANCE + 2;
const FIXED_DISTANCES: usize = DISTANCE_SYMBOLS + 2;

/// A dynamic block's header sends the code lengths in a third Huffman code, the
/// *header code*. It lists that code's own lengths in this order.
const HEADER_CODE_ORDER: [u8; 19] =
    [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/// A body with a valid checksum that is not what its kind says.
pub(crate) struct Malformed;

/// Where a record goes: all of it into the window, and what fits into `record`.
pub(crate) struct Output<'a> {
    /// The page's records so far. Its `end` counts from the start of the page.
    pub window: Ring<'a>,
    pub record: &'a mut [u8],
    /// The record's length so far, which may be more than `record` holds.
    pub len: usize,
}

impl Output<'_> {
    fn put(&mut self, byte: u8) {
        self.window.put(byte);
        if let Some(target) = self.record.get_mut(self.len) {
            *target = byte;
        }
        self.len += 1;
    }

    /// Repeats the `len` bytes that start `distance` bytes back.
    fn repeat(&mut self, len: usize, distance: usize) -> Result<(), Stop> {
        // The rest of the window's buffer is left over from another page.
        require(distance <= self.window.filled())?;
        for _ in 0..len {
            self.put(self.window.back(distance));
        }
        Ok(())
    }
}

/// What the inflater reads next.
#[derive(Clone, Copy)]
enum State {
    /// Nothing, because no record has begun or this one is malformed.
    Idle,
    /// The bytes of a raw record.
    Raw,
    BlockHeader,
    StoredLength,
    StoredComplement {
        len: u16,
    },
    StoredBytes {
        left: u16,
    },
    /// How many code lengths a dynamic block's header has.
    HeaderCounts,
    /// The lengths of the header code, of which `done` have been read.
    HeaderCode {
        done: u8,
        count: u8,
    },
    /// The lengths of the block's two codes, of which `done` have been read.
    CodeLengths {
        done: u16,
    },
    /// A literal, the length of a match, or the end of the block.
    Symbol,
    Distance {
        len: u16,
    },
    DistanceExtraBits {
        len: u16,
        symbol: u8,
    },
    /// Nothing, because the last block has ended. Any further bits are padding.
    Done,
}

/// Why a step did not finish.
enum Stop {
    /// It has no use for the bits that it was given, or needs more.
    Wait,
    Malformed,
}

fn require(condition: bool) -> Result<(), Stop> {
    if condition { Ok(()) } else { Err(Stop::Malformed) }
}

fn read_bits(bits: &mut BitReader, count: u32) -> Result<usize, Stop> {
    bits.take(count).ok_or(Stop::Wait)
}

fn read_symbol(bits: &mut BitReader, code: &Code) -> Result<usize, Stop> {
    let (symbol, len) = code.decode(bits.peek()).ok_or(Stop::Malformed)?;
    read_bits(bits, len)?;
    Ok(symbol)
}

/// Decodes each record as a deflate stream of its own. Only the window, which is in
/// the [`Output`], carries over from one record to the next.
pub(crate) struct Inflater {
    kind: Kind,
    state: State,
    bits: BitReader,
    is_last_block: bool,
    /// The code for literals, match lengths and end-of-block.
    literals: Code<[u16; FIXED_LITERALS]>,
    /// The code for distances. While a header is read, this is the header code.
    distances: Code<[u16; FIXED_DISTANCES]>,
    /// The code lengths of a block: `literal_count` of them, then `distance_count`.
    lengths: [u8; FIXED_LITERALS + FIXED_DISTANCES],
    literal_count: usize,
    distance_count: usize,
}

impl Inflater {
    /// This is inlined so that the inflater is built in place, not copied on the stack.
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            kind: Kind::Raw,
            state: State::Idle,
            bits: BitReader::EMPTY,
            is_last_block: false,
            literals: Code::empty(),
            distances: Code::empty(),
            lengths: [0; _],
            literal_count: 0,
            distance_count: 0,
        }
    }

    /// Starts a record. A learned record needs the page's latest `table`.
    pub fn begin(
        &mut self,
        kind: Kind,
        table: Option<&Lengths>,
        output: &mut Output<'_>,
    ) -> Result<(), Malformed> {
        output.len = 0;
        (self.kind, self.state, self.bits) = (kind, State::Idle, BitReader::EMPTY);
        // A learned record is one block without a header, so no header will set this.
        self.is_last_block = true;
        self.state = match (kind, table) {
            (Kind::Raw, _) => State::Raw,
            (Kind::Fixed | Kind::Blocks, _) => State::BlockHeader,
            (Kind::Learned, Some(table)) => {
                // A table's codes were found to be complete when it was decoded.
                let [literals, distances] = table.alphabets();
                Code::build(&mut self.literals, literals);
                Code::build(&mut self.distances, distances);
                State::Symbol
            }
            _ => return Err(Malformed),
        };
        Ok(())
    }

    /// Takes the next bytes of the body.
    pub fn push(&mut self, mut bytes: &[u8], output: &mut Output<'_>) -> Result<(), Malformed> {
        // Of any two steps, one uses up some bits. So the input bounds this loop.
        loop {
            // No step needs more bits than this gives, unless `bytes` has run out.
            self.bits.refill(&mut bytes);
            let mut bits = self.bits;
            match self.step(&mut bits, output) {
                Ok(next) if output.len <= MAX_RECORD => (self.state, self.bits) = (next, bits),
                Err(Stop::Wait) => return Ok(()),
                _ => {
                    self.state = State::Idle;
                    return Err(Malformed);
                }
            }
        }
    }

    /// Ends the record, by decoding the end of its stream, which is not stored.
    pub fn finish(&mut self, output: &mut Output<'_>) -> Result<(), Malformed> {
        let ending: &[u8] = match self.kind {
            // The rest of the end-of-block code.
            Kind::Fixed => &[0x00; 3],
            Kind::Learned => &[0xFF; 3],
            // The rest of the sync flush, and then an empty last block.
            Kind::Blocks => &[0x00, 0x00, 0xFF, 0xFF, 0x03, 0x00, 0x00],
            _ => &[],
        };
        self.push(ending, output)?;
        if matches!(self.state, State::Raw | State::Done) { Ok(()) } else { Err(Malformed) }
    }

    /// Reads one item from `bits`, and returns the next state. Each step reads all its
    /// bits before it changes anything, so that it can run again after [`Stop::Wait`].
    fn step(&mut self, bits: &mut BitReader, output: &mut Output<'_>) -> Result<State, Stop> {
        Ok(match self.state {
            State::Idle => return Err(Stop::Malformed),
            State::Done => return Err(Stop::Wait),
            State::Raw => {
                output.put(read_bits(bits, 8)? as u8);
                State::Raw
            }
            State::BlockHeader => self.read_block_header(bits)?,
            State::StoredLength => State::StoredComplement { len: read_bits(bits, 16)? as u16 },
            State::StoredComplement { len } => {
                require(read_bits(bits, 16)? as u16 == !len)?;
                self.stored_bytes(len)
            }
            State::StoredBytes { left } => {
                output.put(read_bits(bits, 8)? as u8);
                self.stored_bytes(left - 1)
            }
            State::HeaderCounts => self.read_header_counts(bits)?,
            State::HeaderCode { done, count } => self.read_header_code(bits, done, count)?,
            State::CodeLengths { done } => self.read_code_lengths(bits, done.into())?,
            State::Symbol => match read_symbol(bits, &self.literals)? {
                literal @ ..END_OF_BLOCK => {
                    output.put(literal as u8);
                    State::Symbol
                }
                END_OF_BLOCK => self.after_block(),
                symbol => {
                    require(symbol <= LAST_LENGTH)?;
                    let span = symbols::lengths_of(symbol);
                    State::Distance { len: (span.first + read_bits(bits, span.extra_bits)?) as u16 }
                }
            },
            State::Distance { len } => {
                let symbol = read_symbol(bits, &self.distances)?;
                require(symbol < DISTANCE_SYMBOLS)?;
                State::DistanceExtraBits { len, symbol: symbol as u8 }
            }
            State::DistanceExtraBits { len, symbol } => {
                let span = symbols::distances_of(symbol.into());
                output.repeat(len.into(), span.first + read_bits(bits, span.extra_bits)?)?;
                State::Symbol
            }
        })
    }

    fn after_block(&self) -> State {
        if self.is_last_block { State::Done } else { State::BlockHeader }
    }

    fn stored_bytes(&self, left: u16) -> State {
        if left == 0 { self.after_block() } else { State::StoredBytes { left } }
    }

    /// Reads the fields that RFC 1951 calls BFINAL and BTYPE.
    fn read_block_header(&mut self, bits: &mut BitReader) -> Result<State, Stop> {
        let header = read_bits(bits, 3)?;
        // A fixed record is one block, although it is not marked as the last.
        self.is_last_block = header & 1 == 1 || self.kind == Kind::Fixed;
        match header >> 1 {
            0 => {
                bits.skip_to_byte_boundary();
                Ok(State::StoredLength)
            }
            1 => {
                (self.literal_count, self.distance_count) = (FIXED_LITERALS, FIXED_DISTANCES);
                symbols::fill_fixed_lengths(&mut self.lengths, FIXED_LITERALS);
                self.build_codes()
            }
            2 => Ok(State::HeaderCounts),
            _ => Err(Stop::Malformed),
        }
    }

    /// Reads the fields that RFC 1951 calls HLIT, HDIST and HCLEN.
    fn read_header_counts(&mut self, bits: &mut BitReader) -> Result<State, Stop> {
        let counts = read_bits(bits, 14)?;
        self.literal_count = (counts & 31) + 257;
        self.distance_count = (counts >> 5 & 31) + 1;
        require(self.literal_count <= FIRST_DISTANCE && self.distance_count <= DISTANCE_SYMBOLS)?;
        self.lengths.fill(0);
        Ok(State::HeaderCode { done: 0, count: (counts >> 10) as u8 + 4 })
    }

    /// Reads one length of the header code, and builds that code after the last.
    fn read_header_code(
        &mut self,
        bits: &mut BitReader,
        done: u8,
        count: u8,
    ) -> Result<State, Stop> {
        let symbol = *HEADER_CODE_ORDER.get(usize::from(done)).ok_or(Stop::Malformed)?;
        self.lengths[usize::from(symbol)] = read_bits(bits, 3)? as u8;
        if done + 1 < count {
            return Ok(State::HeaderCode { done: done + 1, count });
        }
        require(Code::build(&mut self.distances, &self.lengths) == Coverage::Complete)?;
        Ok(State::CodeLengths { done: 0 })
    }

    /// Reads one code length or one run of them, and builds the codes after the last.
    fn read_code_lengths(&mut self, bits: &mut BitReader, done: usize) -> Result<State, Stop> {
        let (len, run) = match read_symbol(bits, &self.distances)? {
            16 => {
                let previous = self.lengths.get(done.wrapping_sub(1)).ok_or(Stop::Malformed)?;
                (*previous, 3 + read_bits(bits, 2)?)
            }
            17 => (0, 3 + read_bits(bits, 3)?),
            18 => (0, 11 + read_bits(bits, 7)?),
            len => (len as u8, 1),
        };
        let (end, total) = (done + run, self.literal_count + self.distance_count);
        require(end <= total)?;
        self.lengths.get_mut(done..end).ok_or(Stop::Malformed)?.fill(len);
        if end < total { Ok(State::CodeLengths { done: end as u16 }) } else { self.build_codes() }
    }

    /// Builds a block's two codes from `lengths`.
    fn build_codes(&mut self) -> Result<State, Stop> {
        let (literals, distances) = self
            .lengths
            .get(..self.literal_count + self.distance_count)
            .and_then(|lengths| lengths.split_at_checked(self.literal_count))
            .ok_or(Stop::Malformed)?;
        require(Code::build(&mut self.literals, literals) != Coverage::Invalid)?;
        require(Code::build(&mut self.distances, distances) != Coverage::Invalid)?;
        Ok(State::Symbol)
    }
}

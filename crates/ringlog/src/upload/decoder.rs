//! Decodes the stream of one page, which arrives in pieces that may end anywhere.
//!
//! The stream is the page's records and tables, each as a tag, its length bytes and its body.

use nor_hal::for_stores::{Crc32c, bytes};

use super::piece::PieceHeader;
use crate::Seq;
use crate::codec::{Inflater, MAX_TABLE, Output, Ring, Table};
use crate::layout::{Kind, Prefix};

/// A point in a stream: `offset` bytes into record `seq`. A table counts as the beginning of the
/// record that follows it.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub seq: Seq,
    pub offset: u64,
}

impl Point {
    /// The first point in a piece at which a record begins, and the payload from there on.
    pub fn first_record<'p>(header: &PieceHeader, payload: &'p [u8]) -> Option<(Self, &'p [u8])> {
        let (seq, skipped) = match (header.count, header.lead) {
            (0, _) => (header.seq, 0),
            (_, 0) => return None,
            (_, lead) => (header.seq.plus(1), lead),
        };
        Some((Self { seq, offset: 0 }, bytes::after(payload, skipped)))
    }

    /// Whether this point lies before the payload of a piece.
    pub fn precedes(self, header: &PieceHeader) -> bool {
        self.seq.precedes(header.seq) || self.seq == header.seq && self.offset < header.count
    }

    /// Where this point lies in a piece that begins at or before it. `None` if the piece has no
    /// bytes from this point on.
    pub fn find(self, header: &PieceHeader, payload: &[u8]) -> Option<usize> {
        let at = if self.seq == header.seq {
            self.offset.checked_sub(header.count)?
        } else {
            let (Self { mut seq, .. }, mut rest) = Self::first_record(header, payload)?;
            while seq != self.seq {
                let prefix = whole_prefix(rest)?;
                rest = rest.get(1 + prefix.length().len() + prefix.body_len() as usize..)?;
                seq = seq.plus(prefix.kind().is_record().into());
            }
            self.offset.saturating_add((payload.len() - rest.len()) as u64)
        };
        (at < payload.len() as u64).then_some(at as usize)
    }
}

/// The prefix that `input` begins with, if all of it is there.
fn whole_prefix(input: &[u8]) -> Option<Prefix> {
    let (&tag, rest) = input.split_first()?;
    let mut length = [0; 2];
    let available = bytes::copy(&mut length, rest);
    Prefix::decode(tag, length).filter(|prefix| prefix.length().len() <= available)
}

/// What the next byte of the stream is.
enum Part {
    /// A tag or a length byte. The first `len` of these bytes have arrived.
    Prefix {
        bytes: [u8; 3],
        len: usize,
    },
    Body {
        kind: Kind,
        len: usize,
        left: usize,
    },
}

const BETWEEN_ENTRIES: Part = Part::Prefix { bytes: [0; 3], len: 0 };

/// How far one step of decoding came.
pub(super) enum Step {
    /// No record was decoded.
    Nothing,
    /// The record is in the memory after the window, as far as it fits.
    Record { seq: Seq, len: usize },
    /// The bytes are not entries, so the stream cannot be followed any further.
    Malformed,
}

pub(super) struct Decoder {
    pub point: Point,
    /// The checksum of the stream up to that point.
    pub history: Crc32c,
    pub window: usize,
    /// Whether the stream has been followed from the start of its page.
    pub is_whole: bool,
    part: Part,
    /// How many bytes have passed through the window since the last one that is unknown.
    inflated: u32,
    record_len: usize,
    table: Table,
    table_body: [u8; MAX_TABLE],
    inflater: Inflater,
}

impl Decoder {
    /// Starts at the first record that begins in a piece, and returns the payload from there on.
    ///
    /// It knows no window and no table. The inflater refuses a record that needs either, so any
    /// record that does decode is right.
    pub fn start<'p>(header: &PieceHeader, payload: &'p [u8]) -> Option<(Self, &'p [u8])> {
        let (point, rest) = Point::first_record(header, payload)?;
        let decoder = Self {
            point,
            history: header.history.update(bytes::front(payload, payload.len() - rest.len())),
            window: header.window,
            is_whole: header.starts_page,
            part: BETWEEN_ENTRIES,
            inflated: 0,
            record_len: 0,
            table: Table::NONE,
            table_body: [0; MAX_TABLE],
            inflater: Inflater::new(),
        };
        Some((decoder, rest))
    }

    /// Takes at least one byte from the front of `input`, and at most the rest of one entry.
    pub fn step(&mut self, input: &mut &[u8], memory: &mut [u8]) -> Step {
        let wanted = if let Part::Body { left, .. } = self.part { left } else { 1 };
        let taken;
        (taken, *input) = bytes::split(input, wanted);
        self.history = self.history.update(taken);
        self.point.offset += taken.len() as u64;

        let (window, record) = bytes::split_mut(memory, self.window);
        let window = Ring { bytes: window, end: self.inflated };
        let mut output = Output { window, record, len: self.record_len };
        // An inflater that has refused a record refuses the rest of it, so only `finish` is asked.
        match &mut self.part {
            Part::Prefix { bytes: arrived, len } => {
                *len += bytes::copy(bytes::after_mut(arrived, *len), taken);
                match whole_prefix(bytes::front(arrived, *len)) {
                    Some(prefix) => {
                        let (kind, len) = (prefix.kind(), prefix.body_len() as usize);
                        self.part = Part::Body { kind, len, left: len };
                        _ = self.inflater.begin(kind, self.table.get(), &mut output);
                    }
                    None if *len == arrived.len() => return Step::Malformed,
                    None => {}
                }
            }
            Part::Body { kind, len, left } => {
                if *kind == Kind::Table {
                    bytes::copy(bytes::after_mut(&mut self.table_body, *len - *left), taken);
                } else {
                    _ = self.inflater.push(taken, &mut output);
                }
                *left -= taken.len();
            }
        }
        let mut step = Step::Nothing;
        if let Part::Body { kind, len, left: 0 } = self.part {
            self.part = BETWEEN_ENTRIES;
            if kind == Kind::Table {
                let body = self.table_body.get(..len);
                self.table.is_set = body.and_then(|body| self.table.lengths.decode(body)).is_some();
            } else if kind.is_record() {
                let seq = self.point.seq;
                self.point = Point { seq: seq.plus(1), offset: 0 };
                match self.inflater.finish(&mut output) {
                    Ok(()) => step = Step::Record { seq, len: output.len },
                    // Later records may refer to this one's bytes, which are unknown.
                    Err(_) => output.window.end = 0,
                }
            } else {
                return Step::Malformed;
            }
        }
        (self.inflated, self.record_len) = (output.window.end, output.len);
        step
    }
}

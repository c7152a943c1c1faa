//! Compresses one record at a time, with matches into the page's earlier records.
//!
//! The encoder starts with deflate's fixed codes, and counts the symbols that it writes.
//! Now and then a *review* learns codes from the counts, and changes to them if they
//! save more than it costs to store their table.

use super::arena::{Arena, CODE, COUNT, Parts, load, segment_len, store};
use super::bits::{BitWriter, reversed};
use super::huffman::PerLength;
use super::learn::learn;
use super::parse::{Parser, Token};
use super::symbols;
use super::window::{Index, Ring};
use super::{Lengths, MAX_TABLE};
use crate::layout::Kind;

/// In a smaller page, a table takes more bytes than it saves.
const MIN_LEARNING_PAGE: u32 = 1024;
/// The bytes of output before the first review. The interval then triples, up to the most.
const FIRST_REVIEW: u32 = 256;
const MAX_REVIEW: u32 = 6 * 1024;
/// BFINAL clear, and BTYPE for the fixed codes.
const FIXED_BLOCK: u32 = 0b010;
/// Positions stay between this and twice this, so that they never overflow. It is a multiple
/// of every window size and of 2¹⁶, so subtracting it moves nothing in the window or index.
const BASE_POSITION: usize = 1 << 17;

/// Which codes the encoder is using.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Codes {
    Fixed,
    /// Learned codes whose table is not in this page yet.
    Unstored,
    /// Learned codes that are this page's latest table.
    Stored,
}

/// What the encoder remembers between records, beside its [`Arena`].
pub(crate) struct Encoder {
    /// The position after the last byte in the window.
    end: usize,
    /// How many bytes before `end` a reader of this page has seen too.
    history: usize,
    /// The first position that is not in the index.
    indexed: usize,
    codes: Codes,
    lengths: Lengths,
    /// The bytes of output since the last review, and how many make the next one due.
    produced: u32,
    review_at: u32,
    /// Whether a review is due, and has been put off.
    is_overdue: bool,
}

impl Encoder {
    pub fn new(arena: &mut Arena<'_>) -> Self {
        let encoder = Self {
            end: BASE_POSITION,
            history: 0,
            indexed: BASE_POSITION,
            codes: Codes::Fixed,
            lengths: Lengths::fixed(),
            produced: 0,
            review_at: FIRST_REVIEW,
            is_overdue: false,
        };
        arena.symbols.as_flattened_mut().as_flattened_mut().fill(0);
        encoder.assign_codes(arena);
        encoder
    }

    /// Works out each symbol's code from the lengths, and leaves it in the arena.
    fn assign_codes(&self, arena: &mut Arena<'_>) {
        let mut entries = arena.symbols.iter_mut();
        for lengths in self.lengths.alphabets() {
            let mut counts = PerLength::count(lengths);
            if self.codes == Codes::Fixed {
                // The fixed code spends two 8-bit codes on symbols that never occur.
                *counts.at(8) += 2;
            }
            let mut codes = counts.first_codes();
            for (&len, entry) in lengths.iter().zip(&mut entries) {
                entry[CODE] = store(reversed(codes.take_next(len).into(), len.into()) as usize);
            }
        }
    }

    /// Stops relying on the records and the table that the page holds. That is always safe.
    /// The next records only compress less well.
    pub fn forget(&mut self) {
        self.history = 0;
        if self.codes == Codes::Stored {
            self.codes = Codes::Unstored;
        }
    }

    /// Continues a page whose records, `inflated` bytes in all, were decoded into the window.
    pub fn resume(&mut self, arena: &mut Arena<'_>, inflated: u32) {
        self.end = BASE_POSITION + inflated as usize % BASE_POSITION;
        self.history = arena.window.len().min(inflated as usize);
        // The index holds only even positions, so round up.
        self.indexed = (self.end - self.history + 1) & !1;
        let Some(Parts { window, links, heads, .. }) = arena.parts() else { return };
        links.as_flattened_mut().fill(0);
        heads.as_flattened_mut().fill(0);
        let mut index = Index { window, links, heads, next: self.indexed };
        index.extend(self.end - 2);
        self.indexed = index.next;
    }

    /// Changes to the codes of the page's latest table.
    pub fn adopt(&mut self, arena: &mut Arena<'_>, lengths: &Lengths) {
        self.lengths.0 = lengths.0;
        self.codes = Codes::Stored;
        self.assign_codes(arena);
    }

    /// The table that must precede the next learned record, unless the page has it.
    pub fn unstored_table<'a>(&self, buffer: &'a mut [u8; MAX_TABLE]) -> Option<&'a [u8]> {
        (self.codes == Codes::Unstored).then(|| self.lengths.encode(buffer))
    }

    /// Notes that the page now has the table from [`unstored_table`](Self::unstored_table).
    pub fn table_stored(&mut self) {
        self.codes = Codes::Stored;
    }

    /// Changes to better codes, if a review is due and they would save more bytes in the
    /// `room` that is left in the page than their table takes. Without a `room`, the review is put off.
    #[inline(never)]
    pub fn review(&mut self, arena: &mut Arena<'_>, page_size: u32, room: Option<u32>) {
        // If a table has to be stored anyway, a new one costs nothing more. So review sooner.
        let due = if self.codes == Codes::Unstored { self.review_at / 4 } else { self.review_at };
        self.is_overdue = page_size >= MIN_LEARNING_PAGE && self.produced >= due.max(FIRST_REVIEW);
        let (true, Some(room)) = (self.is_overdue, room) else { return };
        self.is_overdue = false;
        let Some(entries) = arena.symbols.first_chunk_mut() else { return };
        let candidate = learn(entries);
        let (mut old, mut new) = (0, 0);
        for (symbol, entry) in entries.iter_mut().enumerate() {
            let count = load(entry[COUNT]);
            old += count * self.lengths.of(symbol);
            new += count * candidate.of(symbol);
            // Halve the counts, so that recent records matter most.
            entry[COUNT] = store(count / 2);
        }
        let (old, new) = (old as u64, new as u64);
        let table_cost = if self.codes == Codes::Unstored {
            0
        } else {
            candidate.encode(&mut [0; MAX_TABLE]).len() + 8
        };
        self.review_at = (self.review_at * 3).min(MAX_REVIEW);
        // The saving is expected for this many bytes of output. It is halved, because codes
        // suit the records that they were learned from better than they will suit later ones.
        let horizon = u64::from(room.min(2 * self.review_at)) / 2;
        if old.saturating_sub(new) * horizon > table_cost as u64 * old && candidate.is_valid() {
            self.adopt(arena, &candidate);
            self.codes = Codes::Unstored;
        }
        self.produced = 0;
    }

    /// Adds `record` to the window and compresses it into the arena's output.
    /// Returns the kind and length of that body, or `None` if the record is better stored raw.
    #[inline(never)]
    pub fn encode(&mut self, arena: &mut Arena<'_>, record: &[u8]) -> Option<(Kind, usize)> {
        let Parts { window, symbols: entries, links, heads, nodes, output } = arena.parts()?;
        let (size, capacity) = (window.len(), output.len());
        let mut bits = BitWriter::new(output);
        if self.codes == Codes::Fixed {
            bits.put(FIXED_BLOCK, 3);
        }
        let mut rest = record;
        while !rest.is_empty() {
            let data;
            (data, rest) = rest.split_at_checked(segment_len(size)).unwrap_or((rest, &[]));
            Ring { bytes: window, end: self.end as u32 }.push(data);
            let history = self.history.min(size - data.len());
            let mut index = Index { window, links, heads, next: self.indexed };
            let depth = (size / 512).max(12);
            let parser = Parser {
                data,
                base: self.end,
                history,
                depth,
                index: &mut index,
                lengths: &self.lengths,
                nodes,
            };
            parser.run(|token| {
                let mut put = |symbol: usize, extra, extra_bits| {
                    let Some(entry) = entries.get_mut(symbol) else { return };
                    entry[COUNT] = store((load(entry[COUNT]) + 1).min(u16::MAX.into()));
                    bits.put(load(entry[CODE]) as u32, self.lengths.of(symbol) as u32);
                    bits.put(extra, extra_bits);
                };
                match token {
                    Token::Literal(byte) => put(byte.into(), 0, 0),
                    Token::Match { len, distance } => {
                        let (len, distance) = (symbols::length(len), symbols::distance(distance));
                        put(len.symbol, len.extra, len.extra_bits);
                        put(distance.symbol, distance.extra, distance.extra_bits);
                    }
                }
            });
            self.end += data.len();
            self.history = history + data.len();
            index.extend(self.end - 2);
            let shift = if self.end >= 2 * BASE_POSITION { BASE_POSITION } else { 0 };
            (self.end, self.indexed) = (self.end - shift, index.next - shift);
        }
        // The end-of-block code is not stored, but the padding must be the start of it.
        let (kind, fill) =
            if self.codes == Codes::Fixed { (Kind::Fixed, 0x00) } else { (Kind::Learned, 0xFF) };
        let len = bits.finish(fill);
        self.produced = self.produced.saturating_add(len as u32);
        // A table is not worth storing for a record that barely shrinks. One that the next review
        // may replace must be paid for by this record alone.
        let least_saving = if self.is_overdue { MAX_TABLE } else { len / 8 + 2 };
        let margin = if self.codes == Codes::Unstored { least_saving } else { 0 };
        (len <= capacity && len + margin < record.len()).then_some((kind, len))
    }
}

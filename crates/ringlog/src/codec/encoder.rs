//! Compresses one record at a time against the page's earlier ones.

use super::arena::{Arena, CODE, COUNT, Parts, cell, load, segment};
use super::bits::BitWriter;
use super::learn::learn;
use super::parse::{Parser, Token};
use super::symbols;
use super::window::{Index, Ring};
use super::{Lengths, MAX_TABLE};
use crate::layout::Kind;

/// In a smaller page a table does not repay its own bytes.
const MIN_LEARNING_PAGE: u32 = 1024;
/// The bytes of output before the first look at the counts.
const FIRST_REVIEW: u32 = 256;
const MAX_REVIEW: u32 = 6 * 1024;
/// BFINAL clear, and BTYPE for the fixed codes.
const FIXED_BLOCK: u32 = 0b010;
/// Positions are kept below twice this, a multiple of every window size and of 2¹⁶.
const REBASE: usize = 1 << 17;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Codes {
    Fixed,
    /// Learned, and not in this page yet.
    Unstored,
    /// Learned, and this page's latest table.
    Stored,
}

/// What the encoder remembers between records, beside its [`Arena`].
pub(crate) struct Encoder {
    /// The position after the last byte in the window.
    end: usize,
    /// How many bytes before `end` a reader of this page has seen too.
    history: usize,
    indexed: usize,
    status: Codes,
    lengths: Lengths,

    /// The bytes of output since the last review, and how many call for the next.
    produced: u32,
    review_at: u32,
}

impl Encoder {
    pub fn new(arena: &mut Arena<'_>) -> Self {
        let encoder = Self {
            end: REBASE,
            history: 0,
            indexed: REBASE,
            status: Codes::Fixed,
            lengths: Lengths::fixed(),

            produced: 0,
            review_at: FIRST_REVIEW,
        };
        arena.symbols.as_flattened_mut().as_flattened_mut().fill(0);
        encoder.lengths.assign(true, arena.symbols);
        encoder
    }

    /// Assumes nothing of what the page holds. That is always safe, and costs only density.
    pub fn forget(&mut self) {
        self.history = 0;
        if self.status == Codes::Stored {
            self.status = Codes::Unstored;
        }
    }

    /// Takes up a page whose records, `inflated` bytes in all, were decoded into the window.
    pub fn resume(&mut self, arena: &mut Arena<'_>, inflated: u32) {
        self.end = REBASE + inflated as usize % REBASE;
        self.history = arena.window.len().min(inflated as usize);
        self.indexed = (self.end - self.history).next_multiple_of(2);
        let (window, Parts { links, heads, .. }) = arena.divide();
        links.as_flattened_mut().fill(0);
        heads.as_flattened_mut().fill(0);
        let mut index = Index { window, links, heads, next: self.indexed };
        index.extend(self.end - 2);
        self.indexed = index.next;
    }

    /// Takes up the page's latest table.
    pub fn adopt(&mut self, arena: &mut Arena<'_>, lengths: &Lengths) {
        self.lengths.0.copy_from_slice(&lengths.0);
        self.lengths.assign(false, arena.symbols);
        self.status = Codes::Stored;
    }

    /// The table that must precede the next learned record, unless the page has it.
    pub fn unstored_table<'a>(&self, buffer: &'a mut [u8; MAX_TABLE]) -> Option<&'a [u8]> {
        (self.status == Codes::Unstored).then(|| self.lengths.encode(buffer))
    }

    pub fn table_stored(&mut self) {
        self.status = Codes::Stored;
    }

    /// Changes to better codes, if enough has been seen and the `room` left in
    /// the page repays a table.
    #[inline(never)]
    pub fn review(&mut self, arena: &mut Arena<'_>, page_size: u32, room: u32) {
        // A page that lacks the table pays for one anyway.
        let due = if self.status == Codes::Unstored { self.review_at / 4 } else { self.review_at };
        if page_size < MIN_LEARNING_PAGE || self.produced < due.max(FIRST_REVIEW) {
            return;
        }
        let count = |symbol: usize| load(arena.symbols[symbol][COUNT]);
        let candidate = learn(count);
        let bits = |lengths: &Lengths| {
            (0..)
                .zip(&lengths.0)
                .map(|(symbol, &len)| usize::from(len) * count(symbol))
                .sum::<usize>() as u64
        };
        let (old, new) = (bits(&self.lengths), bits(&candidate));
        let price = if self.status == Codes::Unstored {
            0
        } else {
            candidate.encode(&mut [0; MAX_TABLE]).len() + 8
        };
        self.review_at = (self.review_at * 3).min(MAX_REVIEW);
        // Codes fit the sample that they came from better than they will the future.
        let horizon = u64::from(room.min(2 * self.review_at)) / 2;
        if old.saturating_sub(new) * horizon > price as u64 * old && candidate.is_valid() {
            self.adopt(arena, &candidate);
            self.status = Codes::Unstored;
        }
        arena.symbols.iter_mut().for_each(|symbol| symbol[COUNT] = cell(load(symbol[COUNT]) / 2));
        self.produced = 0;
    }

    /// Adds `record` to the window and compresses it into the arena's output.
    /// `None` if it is better stored raw.
    #[inline(never)]
    pub fn encode(&mut self, arena: &mut Arena<'_>, record: &[u8]) -> Option<(Kind, usize)> {
        let (window, Parts { symbols: entries, links, heads, nodes, output }) = arena.divide();
        let (size, capacity) = (window.len(), output.len());
        let mut bits = BitWriter::new(output);
        if self.status == Codes::Fixed {
            bits.put(FIXED_BLOCK, 3);
        }
        for data in record.chunks(segment(size)) {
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
            parser.run(|Token { at, len, distance }| {
                let mut put = |symbol: usize, extra, extra_bits| {
                    let entry = &mut entries[symbol];
                    entry[COUNT] = cell((load(entry[COUNT]) + 1).min(u16::MAX.into()));
                    bits.put(load(entry[CODE]) as u32, self.lengths.0[symbol].into());
                    bits.put(extra, extra_bits);
                };
                if len == 1 {
                    put(data[at].into(), 0, 0);
                } else {
                    for coded in [symbols::length(len), symbols::distance(distance)] {
                        put(coded.symbol, coded.extra, coded.extra_bits);
                    }
                }
            });
            self.end += data.len();
            self.history = history + data.len();
            index.extend(self.end - 2);
            let shift = if self.end >= 2 * REBASE { REBASE } else { 0 };
            (self.end, self.indexed) = (self.end - shift, index.next - shift);
        }
        // The padding is the start of the end-of-block code.
        let (kind, fill) =
            if self.status == Codes::Fixed { (Kind::Fixed, 0x00) } else { (Kind::Learned, 0xFF) };
        let len = bits.finish(fill);
        self.produced = self.produced.saturating_add(len as u32);
        // A table is not worth storing for a record that barely shrinks.
        let margin = if self.status == Codes::Unstored { len / 8 + 2 } else { 0 };
        (len <= capacity && len + margin < record.len()).then_some((kind, len))
    }
}

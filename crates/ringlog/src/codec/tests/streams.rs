//! Writes random valid records, with all that deflate allows and compressors seldom use:
//! codes of 15 bits, alphabets of one symbol, empty blocks and the farthest matches.
//!
//! It shares no code with the codec. The fuzz target `ringlog_inflater` compiles it too.

extern crate std;

use std::prelude::rust_2024::*;
use std::vec;

use nor_sim::Rng;

use super::oracle::Case;
use crate::codec::Table;
use crate::layout::Kind;

pub const RECORD_KINDS: [Kind; 4] = [Kind::Raw, Kind::Fixed, Kind::Learned, Kind::Blocks];
pub const HEADER_CODE_ORDER: [usize; 19] =
    [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/// The first length or distance of each symbol, from RFC 1951.
const LENGTHS: [usize; 29] = [
    3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 15, 17, 19, 23, 27, 31, 35, 43, 51, 59, 67, 83, 99, 115, 131,
    163, 195, 227, 258,
];
const DISTANCES: [usize; 30] = [
    1, 2, 3, 4, 5, 7, 9, 13, 17, 25, 33, 49, 65, 97, 129, 193, 257, 385, 513, 769, 1025, 1537,
    2049, 3073, 4097, 6145, 8193, 12289, 16385, 24577,
];

#[derive(Default)]
pub struct Bits(Vec<bool>);

impl Bits {
    pub fn put(&mut self, value: usize, count: usize) {
        self.0.extend((0..count).map(|bit| value >> bit & 1 == 1));
    }

    pub fn put_code(&mut self, code: usize, len: usize) {
        self.0.extend((0..len).rev().map(|bit| code >> bit & 1 == 1));
    }

    /// Writes `symbol` in the canonical code that has these `lengths`.
    pub fn put_symbol(&mut self, lengths: &[usize], symbol: usize) {
        let len = lengths[symbol];
        let before = (0..lengths.len()).filter(|&other| (lengths[other], other) < (len, symbol));
        let before = before.map(|other| lengths[other]).filter(|&other| other > 0);
        self.put_code(before.map(|other| 1 << (len - other)).sum(), len);
    }

    pub fn into_bytes(self) -> Vec<u8> {
        let byte = |bits: &[bool]| bits.iter().rev().fold(0, |all, &bit| all << 1 | u8::from(bit));
        self.0.chunks(8).map(byte).collect()
    }
}

pub fn fixed_literals() -> Vec<usize> {
    [vec![8; 144], vec![9; 112], vec![7; 24], vec![8; 8]].concat()
}

/// The lengths of a random code of at most `limit` bits, for the symbols that are `used`.
/// It is complete if there are two or more.
fn random_code(rng: &mut Rng, used: &[bool], limit: usize) -> Vec<usize> {
    let count = used.iter().filter(|&&used| used).count();
    let mut leaves = vec![1, 1];
    while leaves.len() < count {
        // Splitting the newest leaf makes long codes.
        let leaf = if rng.one_in(3) { leaves.len() - 1 } else { rng.below(leaves.len()) };
        if leaves[leaf] < limit {
            leaves[leaf] += 1;
            leaves.push(leaves[leaf]);
        }
    }
    let mut draw = || leaves.swap_remove(rng.below(leaves.len()));
    used.iter().map(|&used| if used { draw() } else { 0 }).collect()
}

/// The 316 lengths of a table that keeps the format's rules.
fn random_table(rng: &mut Rng) -> Vec<usize> {
    loop {
        let limit = rng.within(9..=14);
        let mut lengths = random_code(rng, &[true; 285], limit);
        let longest = *lengths.iter().max().unwrap();
        if let Some(literal) = lengths[..256].iter().position(|&len| len == longest) {
            lengths[literal] += 1;
            lengths.insert(256, longest + 1);
            return [lengths, random_code(rng, &[true; 30], longest)].concat();
        }
    }
}

struct Writer<'a> {
    rng: &'a mut Rng,
    bits: Bits,
    window: usize,
    /// The page's earlier records, and this one so far.
    page: Vec<u8>,
}

impl Writer<'_> {
    /// Writes random literals and matches, but no end-of-block.
    fn symbols(&mut self, literals: &[usize], distances: &[usize]) {
        let usable: Vec<usize> =
            (0..literals.len().min(286)).filter(|&symbol| literals[symbol] > 0).collect();
        for _ in 0..self.rng.below(60) {
            let from = if self.rng.one_in(3) { usable.len().saturating_sub(29) } else { 0 };
            let symbol = *self.rng.pick(&usable[from..]).unwrap();
            let reach = self.window.min(self.page.len());
            let far = self.rng.below(30);
            if symbol < 256 {
                self.bits.put_symbol(literals, symbol);
                self.page.push(symbol as u8);
            } else if symbol > 256 && distances.get(far) > Some(&0) && DISTANCES[far] <= reach {
                self.bits.put_symbol(literals, symbol);
                let extra_bits = if symbol == 285 { 0 } else { symbol.saturating_sub(261) / 4 };
                let len = self.extra(LENGTHS[symbol - 257], extra_bits, 258);
                self.bits.put_symbol(distances, far);
                let distance = self.extra(DISTANCES[far], far.saturating_sub(2) / 2, reach);
                (0..len).for_each(|_| self.page.push(self.page[self.page.len() - distance]));
            }
        }
    }

    /// Writes `count` extra bits, and returns the value from `first` to `limit` that they give.
    fn extra(&mut self, first: usize, count: usize, limit: usize) -> usize {
        let last = limit.min(first + (1 << count) - 1);
        let value = if self.rng.one_in(3) { last } else { self.rng.within(first..=last) };
        self.bits.put(value - first, count);
        value
    }

    fn stored_header(&mut self) {
        self.bits.put(0, 3);
        self.bits.put(0, self.bits.0.len().wrapping_neg() % 8);
    }

    /// Writes the header of a dynamic block, and returns the lengths of its two codes.
    fn dynamic_header(&mut self) -> (Vec<usize>, Vec<usize>) {
        let Self { rng, bits, .. } = self;
        let odds = 1 << rng.below(9);
        let used: Vec<bool> =
            (0..rng.within(257..=286)).map(|symbol| symbol == 256 || rng.one_in(odds)).collect();
        let literals = random_code(rng, &used, 15);
        let used: Vec<bool> = (0..rng.within(1..=30)).map(|_| rng.one_in(odds.min(4))).collect();
        let distances = random_code(rng, &used, 15);

        // Each item is a symbol of the header code, its extra bits and how many those are.
        let (all, mut items, mut at) = ([&literals[..], &distances].concat(), Vec::new(), 0);
        while at < all.len() {
            let longest = all[at..].iter().take_while(|&&len| len == all[at]).count();
            let repeats = at > 0 && all[at - 1] == all[at];
            let (item, run) = match (all[at], longest.min(rng.within(1..=200))) {
                (_, run @ 3..=6) if repeats => ((16, run - 3, 2), run),
                (0, run @ 3..=10) => ((17, run - 3, 3), run),
                (0, run @ 11..=138) => ((18, run - 11, 7), run),
                (len, _) => ((len, 0, 0), 1),
            };
            items.push(item);
            at += run;
        }
        let is_used = |symbol| symbol < 2 || items.iter().any(|item| item.0 == symbol);
        let code = random_code(rng, &(0..19).map(is_used).collect::<Vec<_>>(), 7);
        let count = HEADER_CODE_ORDER.iter().rposition(|&symbol| code[symbol] > 0).unwrap() + 1;
        bits.put(2 << 1, 3);
        bits.put(literals.len() - 257, 5);
        bits.put(distances.len() - 1, 5);
        bits.put(count - 4, 4);
        HEADER_CODE_ORDER[..count].iter().for_each(|&symbol| bits.put(code[symbol], 3));
        for (symbol, extra, extra_bits) in items {
            bits.put_symbol(&code, symbol);
            bits.put(extra, extra_bits);
        }
        (literals, distances)
    }

    fn block(&mut self) {
        let (literals, distances) = match self.rng.below(4) {
            0 => {
                let len = self.rng.below(3) * self.rng.below(200);
                let bytes = self.rng.bytes(len);
                self.stored_header();
                self.bits.put(len, 16);
                self.bits.put(!len, 16);
                bytes.iter().for_each(|&byte| self.bits.put(byte.into(), 8));
                return self.page.extend(bytes);
            }
            1 => {
                self.bits.put(1 << 1, 3);
                (fixed_literals(), vec![5; 32])
            }
            _ => self.dynamic_header(),
        };
        self.symbols(&literals, &distances);
        self.bits.put_symbol(&literals, 256);
    }
}

/// A valid body of `kind` after a random history, and the record that it holds.
pub fn valid_case(rng: &mut Rng, kind: Kind, window: usize) -> (Case, Vec<u8>) {
    let history_len = [0, 100, 2 * window][rng.below(3)];
    let history_len = rng.within(0..=history_len);
    let history = rng.bytes(history_len);
    let mut writer = Writer { rng, bits: Bits::default(), window, page: history.clone() };
    let mut table = Table::NONE;
    match kind {
        Kind::Raw => {
            for byte in (0..writer.rng.below(3 * 512)).map(|_| writer.rng.byte()) {
                writer.bits.put(byte.into(), 8);
                writer.page.push(byte);
            }
        }
        Kind::Fixed => {
            writer.bits.put(1 << 1, 3);
            writer.symbols(&fixed_literals(), &[5; 32]);
        }
        Kind::Learned => {
            let lengths = random_table(writer.rng);
            let body: Vec<u8> = lengths.chunks(2).map(|two| (two[0] | two[1] << 4) as u8).collect();
            table.lengths.decode(&body).unwrap();
            table.is_set = true;
            writer.symbols(&lengths[..286], &lengths[286..]);
            writer.bits.put(0xFF, writer.bits.0.len().wrapping_neg() % 8);
        }
        _ => {
            (0..writer.rng.below(5)).for_each(|_| writer.block());
            writer.stored_header();
        }
    }
    let (record, body) = (writer.page.split_off(history_len), writer.bits.into_bytes());
    (Case { window, history, table: table.get().cloned(), kind, body }, record)
}

//! A pair of Huffman codes: as code lengths, as a table entry, and as a block header.

use super::arena::{CODE, Cell, cell};
use super::bits::{BitWriter, reversed};
use super::symbols::{END_OF_BLOCK, FIRST_DISTANCE, SYMBOLS};

const MAX_BITS: u8 = 15;
/// The longest table entry: one nibble a symbol.
pub(crate) const MAX_TABLE: usize = SYMBOLS / 2;
pub(super) const BLOCK_HEADER_LEN: usize = 167;
const RUNS: core::ops::RangeInclusive<usize> = 3..=18;

/// The code length of each symbol, all from 1 to 15.
#[derive(Clone)]
pub(crate) struct Lengths(pub(super) [u8; SYMBOLS]);

impl Lengths {
    /// Deflate's fixed codes.
    pub(super) fn fixed() -> Self {
        let mut lengths = [8; SYMBOLS];
        lengths[144..END_OF_BLOCK].fill(9);
        lengths[END_OF_BLOCK..280].fill(7);
        lengths[FIRST_DISTANCE..].fill(5);
        Self(lengths)
    }

    /// The canonical codes, ready to write.
    pub(super) fn assign(&self, is_fixed: bool, symbols: &mut [[Cell; 2]]) {
        for alphabet in [0..FIRST_DISTANCE, FIRST_DISTANCE..SYMBOLS] {
            let mut next = 0;
            for len in 1..=MAX_BITS {
                for symbol in alphabet.clone().filter(|&symbol| self.0[symbol] == len) {
                    symbols[symbol][CODE] = cell(reversed(next, len.into()) as usize);
                    next += 1;
                }
                // The fixed code spends two 8-bit codes on symbols that never occur.
                if is_fixed && len == 8 {
                    next += 2;
                }
                next <<= 1;
            }
        }
    }

    /// The body of a table entry.
    pub fn encode<'a>(&self, buffer: &'a mut [u8; MAX_TABLE]) -> &'a [u8] {
        let mut nibbles = BitWriter::new(buffer);
        let (mut at, mut last) = (0, 0);
        while let Some(&len) = self.0.get(at) {
            let run =
                self.0[at..].iter().take(*RUNS.end()).take_while(|&&next| next == last).count();
            if RUNS.contains(&run) {
                nibbles.put(((run - RUNS.start()) as u32) << 4, 8);
                at += run;
            } else {
                nibbles.put(len.into(), 4);
                at += 1;
                last = len;
            }
        }
        let len = nibbles.finish(0);
        &buffer[..len]
    }

    /// Takes the lengths in `body`. `None`, with these spoilt, unless that keeps the format's rules.
    pub fn decode(&mut self, body: &[u8]) -> Option<()> {
        let mut nibbles = (0..2 * body.len()).map(|at| body[at / 2] >> (at % 2 * 4) & 15);
        let (mut at, mut last) = (0, 0);
        while at < SYMBOLS {
            let run = match nibbles.next()? {
                0 => usize::from(nibbles.next()?) + RUNS.start(),
                len => {
                    last = len;
                    1
                }
            };
            self.0.get_mut(at..at + run)?.fill(last);
            at += run;
        }
        self.is_valid().then_some(())
    }

    /// Both codes are complete, and end-of-block is eight or more ones.
    pub(super) fn is_valid(&self) -> bool {
        let is_complete = |lengths: &[u8]| {
            lengths.iter().map(|len| 1u32 << (MAX_BITS - len)).sum::<u32>() == 1 << MAX_BITS
        };
        let longest = self.0[END_OF_BLOCK];
        let rivals = |lengths: &[u8]| lengths.iter().filter(|&&len| len >= longest).count();
        is_complete(&self.0[..FIRST_DISTANCE])
            && is_complete(&self.0[FIRST_DISTANCE..])
            && longest >= 8
            && rivals(&self.0[..END_OF_BLOCK]) == 1
            && rivals(&self.0[END_OF_BLOCK + 1..]) == 0
    }

    /// The header of a final dynamic block in these codes, which are valid.
    pub(super) fn block_header(&self) -> [u8; BLOCK_HEADER_LEN] {
        const ORDER: [u8; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
        let longest = self.0[END_OF_BLOCK];
        let width =
            |len: u8| if len == longest { 3 } else { 4 * u32::from((1..=MAX_BITS).contains(&len)) };
        let mut header = [0; BLOCK_HEADER_LEN];
        let mut bits = BitWriter::new(&mut header);
        // BFINAL, BTYPE, HLIT, HDIST and HCLEN.
        bits.put(1 | 2 << 1 | 29 << 3 | 29 << 8 | 15 << 13, 17);
        for len in ORDER {
            bits.put(width(len), 3);
        }
        for &len in &self.0 {
            if len == longest {
                bits.put(0, 3)
            } else {
                bits.put(reversed(u32::from(len) + 1, 4), 4)
            }
        }
        header
    }
}

/// A page's latest table, if it has had one. It is decoded in place, which spares the stack copies of it.
pub(crate) struct Table {
    pub lengths: Lengths,
    pub is_set: bool,
}

impl Table {
    pub const NONE: Self = Self { lengths: Lengths([0; SYMBOLS]), is_set: false };

    pub fn get(&self) -> Option<&Lengths> {
        self.is_set.then_some(&self.lengths)
    }
}

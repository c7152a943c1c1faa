//! A page's two Huffman codes, as code lengths and as the body of a table entry.
//!
//! The body is a series of nibbles, low first. A nibble from 1 to 15 is the next length.
//! A 0 and then `n` repeats the last length `n + 3` times.

use super::bits::{BitReader, BitWriter};
use super::huffman::{Coverage, PerLength};
use super::symbols::{END_OF_BLOCK, FIRST_DISTANCE, SYMBOLS, fill_fixed_lengths};

/// The longest table entry: one nibble a symbol.
pub(crate) const MAX_TABLE: usize = SYMBOLS / 2;
const MIN_RUN: usize = 3;
const MAX_RUN: usize = MIN_RUN + 15;

/// The code length of each symbol, all from 1 to 15.
#[derive(Clone)]
pub(crate) struct Lengths(pub(super) [u8; SYMBOLS]);

impl Lengths {
    /// Deflate's fixed codes.
    pub(super) fn fixed() -> Self {
        let mut lengths = [0; SYMBOLS];
        fill_fixed_lengths(&mut lengths, FIRST_DISTANCE);
        Self(lengths)
    }

    /// The length of the code for `symbol`, or 0 if there is no such symbol.
    #[inline(always)]
    pub fn of(&self, symbol: usize) -> usize {
        self.0.get(symbol).map_or(0, |&len| len.into())
    }

    /// The lengths of the literal and length code, and those of the distance code.
    pub(super) fn alphabets(&self) -> [&[u8]; 2] {
        self.0.split_at_checked(FIRST_DISTANCE).unwrap_or_default().into()
    }

    /// The body of a table entry.
    pub fn encode<'a>(&self, buffer: &'a mut [u8; MAX_TABLE]) -> &'a [u8] {
        let mut nibbles = BitWriter::new(buffer);
        let (mut at, mut last) = (0, 0);
        while let Some(rest @ [len, ..]) = self.0.get(at..) {
            let run = rest.iter().take(MAX_RUN).take_while(|&&next| next == last).count();
            if run >= MIN_RUN {
                nibbles.put(((run - MIN_RUN) as u32) << 4, 8);
                at += run;
            } else {
                nibbles.put((*len).into(), 4);
                at += 1;
                last = *len;
            }
        }
        let len = nibbles.finish(0);
        buffer.get(..len).unwrap_or_default()
    }

    /// Replaces these lengths with those in the body of a table entry. If the body breaks
    /// the format's rules, the result is `None` and the lengths must not be used.
    pub fn decode(&mut self, mut body: &[u8]) -> Option<()> {
        let mut nibbles = BitReader::EMPTY;
        let (mut at, mut last) = (0, 0);
        while at < SYMBOLS {
            nibbles.refill(&mut body);
            let run = match nibbles.take(4)? {
                0 => nibbles.take(4)? + MIN_RUN,
                len => {
                    last = len as u8;
                    1
                }
            };
            self.0.get_mut(at..at + run)?.fill(last);
            at += run;
        }
        self.is_valid().then_some(())
    }

    /// Checks the format's rules. Every symbol has a code, and both codes are complete.
    /// End-of-block and one literal are longer than all others, and have 8 bits or more.
    /// That makes end-of-block all ones, so that padding with ones is the start of it.
    pub(super) fn is_valid(&self) -> bool {
        let longest = self.0[END_OF_BLOCK];
        let mut long_literals = 0;
        for (symbol, &len) in self.0.iter().enumerate() {
            if len == 0 || (len >= longest && symbol > END_OF_BLOCK) {
                return false;
            }
            long_literals += usize::from(len >= longest && symbol < END_OF_BLOCK);
        }
        let is_complete = |lengths| PerLength::count(lengths).coverage() == Coverage::Complete;
        longest >= 8 && long_literals == 1 && self.alphabets().into_iter().all(is_complete)
    }
}

/// A page's latest table, if it has had one.
///
/// This is not an `Option`, so that a table can be decoded in place and is never copied
/// on the stack.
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

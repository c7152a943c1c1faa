//! Canonical Huffman codes (RFC 1951, section 3.2.2).
//!
//! The length of each symbol's code defines the whole code. Shorter codes come first,
//! and codes of one length count upwards in the order of their symbols. A length of 0
//! means that the symbol has no code.

pub(super) const MAX_BITS: u8 = 15;

/// One number for each code length, from 0 to [`MAX_BITS`].
pub(super) struct PerLength([u16; MAX_BITS as usize + 1]);

/// How much of the space of bit strings a set of code lengths covers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Coverage {
    /// Every long enough string of bits starts with exactly one code.
    Complete,
    /// There is one code of one bit, or no code. A block may have such an alphabet.
    AtMostOneCode,
    Invalid,
}

impl PerLength {
    const ZERO: Self = Self([0; _]);

    /// How many symbols have each length.
    pub fn count(lengths: &[u8]) -> Self {
        let mut counts = Self::ZERO;
        for &len in lengths {
            *counts.at(len) += 1;
        }
        *counts.at(0) = 0;
        counts
    }

    #[inline(always)]
    pub fn at(&mut self, len: u8) -> &mut u16 {
        &mut self.0[usize::from(len & MAX_BITS)]
    }

    /// Returns the number for `len`, and adds one to it.
    #[inline(always)]
    pub fn take_next(&mut self, len: u8) -> u16 {
        let number = self.at(len);
        core::mem::replace(number, number.wrapping_add(1))
    }

    /// Given the counts, the first code of each length.
    pub fn first_codes(mut self) -> Self {
        let mut code = 0u16;
        for number in &mut self.0 {
            let count = core::mem::replace(number, code);
            code = code.wrapping_add(count) << 1;
        }
        self
    }

    /// Given the counts, how many symbols have a shorter code than each length.
    fn running_totals(&self) -> Self {
        let (mut totals, mut total) = (Self(self.0), 0);
        for number in &mut totals.0 {
            total += core::mem::replace(number, total);
        }
        totals
    }

    /// Given the counts, whether they make a code.
    pub fn coverage(&self) -> Coverage {
        // A code of `n` bits is the start of 2^(15 - n) strings of 15 bits.
        let (mut strings, mut codes) = (0u32, 0);
        for &count in &self.0 {
            strings = 2 * strings + u32::from(count);
            codes += count;
        }
        if strings == 1 << MAX_BITS {
            Coverage::Complete
        } else if codes <= 1 && codes == self.0[1] {
            Coverage::AtMostOneCode
        } else {
            Coverage::Invalid
        }
    }
}

/// A code in the form that decodes it with the least memory.
///
/// `Symbols` is an array with room for the alphabet. A reference to any such code
/// coerces to `&Code`, so alphabets of all sizes share one copy of the machine code.
pub(super) struct Code<Symbols: ?Sized = [u16]> {
    counts: PerLength,
    /// The symbols, in the order of their codes.
    symbols: Symbols,
}

impl<const N: usize> Code<[u16; N]> {
    #[inline(always)]
    pub fn empty() -> Self {
        Self { counts: PerLength::ZERO, symbols: [0; N] }
    }
}

impl Code {
    /// Replaces this code with the one that `lengths` defines.
    pub fn build(&mut self, lengths: &[u8]) -> Coverage {
        self.counts = PerLength::count(lengths);
        let mut places = self.counts.running_totals();
        for (symbol, &len) in lengths.iter().enumerate() {
            if len != 0
                && let Some(place) = self.symbols.get_mut(usize::from(places.take_next(len)))
            {
                *place = symbol as u16;
            }
        }
        self.counts.coverage()
    }

    /// The symbol whose code is at the low end of `bits`, and the length of that code.
    pub fn decode(&self, mut bits: u32) -> Option<(usize, u32)> {
        // `rank` is how far the bits so far are past the first code of their length.
        let (mut rank, mut shorter_codes, mut len) = (0, 0, 0);
        let [_, counts @ ..] = &self.counts.0;
        for &count in counts {
            let count = usize::from(count);
            rank = 2 * rank + (bits & 1) as usize;
            bits >>= 1;
            len += 1;
            if rank < count {
                return Some((usize::from(*self.symbols.get(shorter_codes + rank)?), len));
            }
            rank -= count;
            shorter_codes += count;
        }
        None
    }
}

//! Derives Huffman codes from symbol counts, without building a tree.
//!
//! One append pays for all of this, so it makes only a few passes over the symbols.

use core::num::NonZeroU32;
use core::ops::Range;

use super::Lengths;
use super::arena::{COUNT, SymbolEntry, load};
use super::symbols::{END_OF_BLOCK, FIRST_DISTANCE, SYMBOLS};

/// The longest code for a literal or a length. It is one less than deflate allows, because
/// the rarest literal's code gets one more bit at the end.
const LITERAL_BITS: u8 = 14;
/// The longest code for a distance. The format needs it to be shorter than end-of-block.
const DISTANCE_BITS: u8 = 9;

/// Codes that suit the counts and keep the format's rules. Unseen symbols get codes too.
///
/// The format needs end-of-block and one literal to have the two longest codes. So the
/// code is made without end-of-block, and with the rarest literal as its longest. That
/// literal's code is then split in two.
pub(super) fn learn(entries: &[SymbolEntry; SYMBOLS]) -> Lengths {
    let (mut rarest, mut least) = (0, usize::MAX);
    for (symbol, entry) in entries.iter().enumerate() {
        if symbol < END_OF_BLOCK && load(entry[COUNT]) <= least {
            (rarest, least) = (symbol, load(entry[COUNT]));
        }
    }
    let mut lengths = Lengths([0; SYMBOLS]);
    let mut code = Draft { entries, rarest, lengths: &mut lengths.0 };
    code.fit(0..FIRST_DISTANCE, LITERAL_BITS);
    code.fit(FIRST_DISTANCE..SYMBOLS, DISTANCE_BITS);
    // Split the rarest literal's code, and give the other half to end-of-block.
    let split = &mut lengths.0[usize::from(rarest as u8)];
    *split += 1;
    lengths.0[END_OF_BLOCK] = *split;
    lengths
}

/// The code lengths while they are worked out. End-of-block has none yet.
struct Draft<'a> {
    entries: &'a [SymbolEntry; SYMBOLS],
    rarest: usize,
    lengths: &'a mut [u8; SYMBOLS],
}

impl Draft<'_> {
    #[inline(always)]
    fn weight(&self, symbol: usize) -> u32 {
        // Text, lengths and distances are likely to occur, even if they have not yet.
        let likely = matches!(symbol, 0x20..0x7F) || symbol > END_OF_BLOCK;
        match self.entries.get(symbol) {
            Some(entry) if symbol != self.rarest => {
                load(entry[COUNT]) as u32 * 16 + if likely { 4 } else { 1 }
            }
            _ => 0,
        }
    }

    /// Gives the `alphabet` a complete code of at most `limit` bits.
    ///
    /// Think of 2^`limit` units of code space, of which a code of `n` bits takes one 2^`n`th.
    /// Each symbol first gets a share in proportion to its weight, rounded down to a power of
    /// two. The rounding leaves some space free, which [`Self::shorten_codes`] hands out.
    #[inline(never)]
    fn fit(&mut self, alphabet: Range<usize>, limit: u8) {
        let plus_one = |value| NonZeroU32::MIN.saturating_add(value);
        let space = 1u32 << limit;
        let mut total = 0;
        for symbol in alphabet.clone() {
            total += self.weight(symbol);
        }
        // Every symbol gets one unit, and the weights share the rest.
        let shared = NonZeroU32::new(space - alphabet.len() as u32).unwrap_or(NonZeroU32::MIN);
        // The weight that earns one unit, in 256ths. It is `total * 256 / shared`, computed in
        // two parts so that it needs no 64-bit division.
        let unit_weight = plus_one(total / shared * 256 + total % shared * 256 / shared);
        let mut free = space;
        for symbol in alphabet.clone() {
            let units = plus_one(self.weight(symbol) * 256 / unit_weight);
            if let Some(len) = self.lengths.get_mut(symbol)
                && symbol != END_OF_BLOCK
            {
                *len = if units.get() >= space { 1 } else { limit - units.ilog2() as u8 };
                free -= space >> *len;
            }
        }
        self.shorten_codes(alphabet, space, free);
    }

    /// Spends the `free` part of `space` on the codes that gain most from being one bit shorter.
    ///
    /// Each pass shortens the codes whose gain is near the best that the pass before it left.
    /// The first passes spend most of the space, so the later ones can be ever less choosy.
    ///
    /// The free space is a multiple of the longest code's share, so it can be spent to the
    /// last unit. A symbol of weight 0 is chosen only when no other code is as long, so its
    /// code stays among the longest.
    fn shorten_codes(&mut self, alphabet: Range<usize>, space: u32, mut free: u32) {
        let (mut least_gain, mut eighths) = (u32::MAX, 0);
        while free > 0 && least_gain > 0 {
            let mut best_left = 0;
            for symbol in alphabet.clone() {
                let weight = self.weight(symbol);
                let Some(len) = self.lengths.get_mut(symbol) else { break };
                while *len > 1 && space >> *len <= free {
                    // One more than the bits saved for the space spent. Shares follow the
                    // weights, which keeps this below 2³⁰.
                    let gain = (weight << *len) + 1;
                    if gain < least_gain {
                        best_left = if gain > best_left { gain } else { best_left };
                        break;
                    }
                    free -= space >> *len;
                    *len -= 1;
                }
            }
            eighths += u32::from(eighths < 7);
            least_gain = best_left - best_left / 8 * eighths;
        }
    }
}

#[cfg(test)]
mod tests {
    use nor_sim::Rng;

    use super::*;
    use crate::codec::MAX_TABLE;

    fn entries(counts: [u16; SYMBOLS]) -> [SymbolEntry; SYMBOLS] {
        counts.map(|count| [[0; 2], count.to_ne_bytes()])
    }

    #[test]
    fn any_counts_give_a_valid_table_that_survives_storage() {
        let mut rng = Rng::new(1);
        for _ in 0..300 {
            let (ceiling, odds) = (1 << rng.below(17), 1 << rng.below(10));
            let counts: [u16; SYMBOLS] =
                core::array::from_fn(
                    |_| if rng.one_in(odds) { rng.below(ceiling) as u16 } else { 0 },
                );
            let (lengths, mut stored) = (learn(&entries(counts)), Lengths::fixed());
            assert_eq!(stored.decode(lengths.encode(&mut [0; MAX_TABLE])), Some(()), "{counts:?}");
            assert_eq!(stored.0, lengths.0);
        }
        assert!(learn(&entries([u16::MAX; SYMBOLS])).is_valid());
    }
}

//! Derives Huffman codes from symbol counts, without building a tree.

use core::num::NonZeroU32;

use super::Lengths;
use super::symbols::{END_OF_BLOCK, FIRST_DISTANCE, SYMBOLS};

/// The longest code for a literal or a length. It is one less than deflate allows, because
/// the rarest literal's code gets one more bit at the end.
const LITERAL_BITS: u8 = 14;
/// The longest code for a distance. The format needs it to be shorter than end-of-block.
const DISTANCE_BITS: u8 = 9;
/// How many symbols make a group, in the search for the code that is best to shorten.
const GROUP: usize = 16;

/// Codes that suit the counts and keep the format's rules. Unseen symbols get codes too.
///
/// The format needs end-of-block and one literal to have the two longest codes. So the
/// code is made without end-of-block, and with the rarest literal as its longest. That
/// literal's code is then split in two.
pub(super) fn learn(count: impl Fn(usize) -> usize) -> Lengths {
    let rarest = (0..END_OF_BLOCK).rev().min_by_key(|&symbol| count(symbol)).unwrap_or(0);
    let weight = |symbol: usize| {
        if symbol == rarest {
            return 0;
        }
        // Text, lengths and distances are likely to occur, even if they have not yet.
        let likely = (0x20..0x7F).contains(&symbol) || symbol > END_OF_BLOCK;
        count(symbol) as u32 * 16 + if likely { 4 } else { 1 }
    };
    let mut lengths = Lengths([0; SYMBOLS]);
    let [literals, distances] = lengths.alphabets_mut();
    fit(distances, DISTANCE_BITS, &|index| weight(FIRST_DISTANCE + index));
    if let [without_end @ .., _] = literals {
        fit(without_end, LITERAL_BITS, &|index| weight(index + usize::from(index >= END_OF_BLOCK)));
    }
    // Split the rarest literal's code, and insert the other half as end-of-block.
    let split = &mut lengths.0[usize::from(rarest as u8)];
    *split += 1;
    let mut inserted = *split;
    for len in lengths.0.iter_mut().take(FIRST_DISTANCE).skip(END_OF_BLOCK) {
        inserted = core::mem::replace(len, inserted);
    }
    lengths
}

/// Fills `lengths` with a complete code of at most `limit` bits.
///
/// Think of 2^`limit` units of code space, of which a code of `n` bits takes one 2^`n`th.
/// Each symbol first gets a share in proportion to its weight, rounded down to a power of
/// two. The rounding leaves some space free, which [`shorten_codes`] hands out.
fn fit(lengths: &mut [u8], limit: u8, weight: &dyn Fn(usize) -> u32) {
    let plus_one = |value| NonZeroU32::MIN.saturating_add(value);
    let space = 1u32 << limit;
    let total: u32 = (0..lengths.len()).map(weight).sum();
    // Every symbol gets one unit, and the weights share the rest.
    let shared = NonZeroU32::new(space - lengths.len() as u32).unwrap_or(NonZeroU32::MIN);
    // The weight that earns one unit, in 256ths. It is `total * 256 / shared`, computed in
    // two parts so that it needs no 64-bit division.
    let unit_weight = plus_one(total / shared * 256 + total % shared * 256 / shared);
    let mut free = space;
    for (symbol, len) in lengths.iter_mut().enumerate() {
        let units = plus_one(weight(symbol) * 256 / unit_weight);
        *len = (limit - units.ilog2() as u8).max(1);
        free -= space >> *len;
    }
    shorten_codes(lengths, space, free, weight);
}

/// A code that could be one bit shorter, which would double its share of the space.
#[derive(Clone, Copy)]
struct Candidate {
    /// One more than the bits saved for the space spent, or 0 if there is no such code.
    /// Shares follow the weights, which keeps this below 2³⁰.
    gain: u32,
    symbol: usize,
}

impl Candidate {
    const NONE: Self = Self { gain: 0, symbol: 0 };

    /// The one that gains more. In a tie it is `later`.
    #[inline(always)]
    fn or_better(self, later: Self) -> Self {
        if later.gain >= self.gain { later } else { self }
    }
}

/// Spends the `free` part of `space`, always on the code that gains most from it.
///
/// The free space is a multiple of the longest code's share, so it can be spent to the
/// last unit. A symbol of weight 0 is chosen only when no other code is as long, so its
/// code stays among the longest.
fn shorten_codes(lengths: &mut [u8], space: u32, mut free: u32, weight: &dyn Fn(usize) -> u32) {
    let can_shorten = |len: u8, free: u32| len > 1 && space >> len <= free;
    let best_in_group = |group: usize, lengths: &[u8], free: u32| {
        let mut best = Candidate::NONE;
        for symbol in group * GROUP..(group + 1) * GROUP {
            if let Some(&len) = lengths.get(symbol)
                && can_shorten(len, free)
            {
                best = best.or_better(Candidate { gain: (weight(symbol) << len) + 1, symbol });
            }
        }
        best
    };
    // Searching all the symbols for each choice would make this append take a million
    // instructions. So each group remembers its best candidate.
    let mut groups = [Candidate::NONE; FIRST_DISTANCE.div_ceil(GROUP)];
    for (group, best) in groups.iter_mut().enumerate() {
        *best = best_in_group(group, lengths, free);
    }
    while free > 0 {
        let best = groups.iter().fold(Candidate::NONE, |best, &next| best.or_better(next));
        let group = best.symbol / GROUP;
        let (1.., Some(len), Some(remembered)) =
            (best.gain, lengths.get_mut(best.symbol), groups.get_mut(group))
        else {
            break;
        };
        // The space that it needs may have been spent since its group was searched.
        if can_shorten(*len, free) {
            free -= space >> *len;
            *len -= 1;
        }
        *remembered = best_in_group(group, lengths, free);
    }
}

#[cfg(test)]
mod tests {
    use nor_sim::Rng;

    use super::*;
    use crate::codec::MAX_TABLE;

    #[test]
    fn any_counts_give_a_valid_table_that_survives_storage() {
        let mut rng = Rng::new(1);
        for _ in 0..300 {
            let (ceiling, odds) = (1 << rng.below(17), 1 << rng.below(10));
            let counts: [u16; SYMBOLS] =
                core::array::from_fn(
                    |_| if rng.one_in(odds) { rng.below(ceiling) as u16 } else { 0 },
                );
            let (lengths, mut stored) = (learn(|symbol| counts[symbol].into()), Lengths::fixed());
            assert_eq!(stored.decode(lengths.encode(&mut [0; MAX_TABLE])), Some(()), "{counts:?}");
            assert_eq!(stored.0, lengths.0);
        }
        assert!(learn(|_| u16::MAX.into()).is_valid());
    }
}

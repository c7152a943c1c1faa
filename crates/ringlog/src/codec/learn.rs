//! Derives Huffman codes from symbol counts, without building a tree.

use super::Lengths;
use super::symbols::{END_OF_BLOCK, FIRST_DISTANCE, SYMBOLS};

/// Room is left for the rarest literal to share its code with end-of-block.
const LITERAL_BITS: u8 = 14;
/// Below any length that end-of-block can get, as the block header requires.
const DISTANCE_BITS: u8 = 9;

/// Codes for every symbol, seen or not, that keep the format's rules.
pub(super) fn learn(count: impl Fn(usize) -> usize) -> Lengths {
    let rarest = (0..END_OF_BLOCK).rev().min_by_key(|&symbol| count(symbol)).unwrap_or(0);
    let weight = |symbol: usize| {
        if symbol == rarest {
            return 0;
        }
        // Text, lengths and distances that were not seen yet soon will be.
        let likely = (0x20..0x7F).contains(&symbol) || symbol > END_OF_BLOCK;
        count(symbol) as u32 * 16 + if likely { 4 } else { 1 }
    };
    let mut lengths = [0; SYMBOLS];
    // End-of-block is left out here, and then splits the rarest literal's code.
    let literal = |leaf: usize| leaf + usize::from(leaf >= END_OF_BLOCK);
    fit(&mut lengths[..FIRST_DISTANCE - 1], LITERAL_BITS, &|leaf| weight(literal(leaf)));
    lengths.copy_within(END_OF_BLOCK..FIRST_DISTANCE - 1, END_OF_BLOCK + 1);
    lengths[rarest] += 1;
    lengths[END_OF_BLOCK] = lengths[rarest];
    fit(&mut lengths[FIRST_DISTANCE..], DISTANCE_BITS, &|leaf| weight(FIRST_DISTANCE + leaf));
    Lengths(lengths)
}

/// Fills `lengths` with a complete code of at most `limit` bits.
///
/// Each leaf starts with its share of the code space, rounded down to a power of
/// two. What is left doubles, one at a time, the share that gains most for its
/// size. A longest code always fits what is left, so that ends at zero; and a
/// leaf of weight 0 is doubled only when it alone is longest, so it stays longest.
fn fit(lengths: &mut [u8], limit: u8, weight: &dyn Fn(usize) -> u32) {
    let space = 1u32 << limit;
    let total: u32 = (0..lengths.len()).map(weight).sum();
    let per_unit = u64::from(total) * 256 / u64::from(space - lengths.len() as u32) + 1;
    let mut left = space;
    for (leaf, len) in lengths.iter_mut().enumerate() {
        let share = (weight(leaf) * 256 / per_unit as u32 + 1).ilog2() as u8;
        *len = (limit - share).max(1);
        left -= space >> *len;
    }
    while left > 0 {
        let mut best = None;
        for (leaf, &len) in lengths.iter().enumerate() {
            if len > 1 && space >> len <= left {
                best = best.max(Some((u64::from(weight(leaf)) << len, leaf)));
            }
        }
        let Some((_, leaf)) = best else { break };
        left -= space >> lengths[leaf];
        lengths[leaf] -= 1;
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

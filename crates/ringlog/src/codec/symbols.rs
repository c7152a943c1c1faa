//! Deflate's two alphabets (RFC 1951, section 3.2.5).
//!
//! The first has the 256 literals, end-of-block and the lengths of matches. The second
//! has their distances. The encoder numbers them as one, with the distances last.

pub(super) const END_OF_BLOCK: usize = 256;
const FIRST_LENGTH: usize = 257;
pub(super) const LAST_LENGTH: usize = 285;
pub(super) const FIRST_DISTANCE: usize = 286;
pub(super) const DISTANCE_SYMBOLS: usize = 30;
pub(super) const SYMBOLS: usize = FIRST_DISTANCE + DISTANCE_SYMBOLS;
pub(super) const MIN_MATCH: usize = 3;
pub(super) const MAX_MATCH: usize = 258;

/// A length or a distance, as a symbol and the extra bits that follow it.
pub(super) struct Coded {
    pub symbol: usize,
    pub extra_bits: u32,
    pub extra: u32,
}

/// Lengths and distances are coded like floating-point numbers: each doubling of `value`
/// has 2^`precision` symbols, and extra bits give the rest. `first` is the symbol for 0.
#[inline(always)]
fn logarithmic(value: usize, precision: u32, first: usize) -> Coded {
    let value = value as u32;
    let extra_bits = 31 - (value >> precision | 1).leading_zeros();
    let symbol = first + ((extra_bits << precision) + (value >> extra_bits)) as usize;
    Coded { symbol, extra_bits, extra: value & ((1 << extra_bits) - 1) }
}

#[inline(always)]
pub(super) fn length(len: usize) -> Coded {
    if len == MAX_MATCH {
        Coded { symbol: LAST_LENGTH, extra_bits: 0, extra: 0 }
    } else {
        logarithmic(len - MIN_MATCH, 2, FIRST_LENGTH)
    }
}

#[inline(always)]
pub(super) fn distance(distance: usize) -> Coded {
    logarithmic(distance - 1, 1, FIRST_DISTANCE)
}

/// The lengths or distances that share a symbol: `first`, plus the extra bits.
pub(super) struct Span {
    pub first: usize,
    pub extra_bits: u32,
}

/// The inverse of [`logarithmic`], for the symbol that is `index` after the one for `least`.
fn span(index: usize, precision: u32, least: usize) -> Span {
    let extra_bits = (index >> precision).saturating_sub(1);
    let first = least + ((index - (extra_bits << precision)) << extra_bits);
    Span { first, extra_bits: extra_bits as u32 }
}

/// What a length symbol, from 257 to 285, stands for.
pub(super) fn lengths_of(symbol: usize) -> Span {
    if symbol == LAST_LENGTH {
        Span { first: MAX_MATCH, extra_bits: 0 }
    } else {
        span(symbol - FIRST_LENGTH, 2, MIN_MATCH)
    }
}

/// What a distance symbol stands for. Here they are numbered from 0 to 29, as in a stream.
pub(super) fn distances_of(symbol: usize) -> Span {
    span(symbol, 1, 1)
}

/// Writes the lengths of deflate's fixed codes, with the distances from `first_distance` on.
pub(super) fn fill_fixed_lengths(lengths: &mut [u8], first_distance: usize) {
    for (symbol, len) in lengths.iter_mut().enumerate() {
        *len = match symbol {
            144..END_OF_BLOCK => 9,
            END_OF_BLOCK..280 => 7,
            _ if symbol < first_distance => 8,
            _ => 5,
        };
    }
}

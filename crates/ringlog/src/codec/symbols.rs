//! Deflate's two alphabets, numbered as one: literals and lengths, then distances.

pub(super) const END_OF_BLOCK: usize = 256;
pub(super) const FIRST_DISTANCE: usize = 286;
pub(super) const SYMBOLS: usize = FIRST_DISTANCE + 30;
pub(super) const MIN_MATCH: usize = 3;
pub(super) const MAX_MATCH: usize = 258;

/// A length or a distance, as a symbol and the extra bits that follow it.
pub(super) struct Coded {
    pub symbol: usize,
    pub extra_bits: u32,
    pub extra: u32,
}

/// Both alphabets split each doubling of `value` into 2^`precision` symbols.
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
        Coded { symbol: FIRST_DISTANCE - 1, extra_bits: 0, extra: 0 }
    } else {
        logarithmic(len - MIN_MATCH, 2, END_OF_BLOCK + 1)
    }
}

#[inline(always)]
pub(super) fn distance(distance: usize) -> Coded {
    logarithmic(distance - 1, 1, FIRST_DISTANCE)
}

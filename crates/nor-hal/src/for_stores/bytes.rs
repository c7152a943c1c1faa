//! Slicing and rounding that cannot panic.
//!
//! The libraries link no panic, so they cannot index a slice or divide unless the compiler can
//! see that it is safe. These functions clamp instead. Use them where an invariant already keeps
//! the argument in range. Where flash or a caller decides it, use `get` and report an error.

/// The first `len` items, or all of them if there are fewer.
#[inline]
pub fn front<T>(items: &[T], len: usize) -> &[T] {
    split(items, len).0
}

/// As [`front`].
#[inline]
pub fn front_mut<T>(items: &mut [T], len: usize) -> &mut [T] {
    split_mut(items, len).0
}

/// What follows the first `len` items, which may be nothing.
#[inline]
pub fn after<T>(items: &[T], len: usize) -> &[T] {
    split(items, len).1
}

/// As [`after`].
#[inline]
pub fn after_mut<T>(items: &mut [T], len: usize) -> &mut [T] {
    split_mut(items, len).1
}

/// Both [`front`] and [`after`].
#[inline(always)]
pub fn split<T>(items: &[T], len: usize) -> (&[T], &[T]) {
    items.split_at_checked(len.min(items.len())).unwrap_or_default()
}

/// As [`split`].
#[inline(always)]
pub fn split_mut<T>(items: &mut [T], len: usize) -> (&mut [T], &mut [T]) {
    items.split_at_mut_checked(len.min(items.len())).unwrap_or_default()
}

/// Copies as much of `source` as fits to the start of `target`, and returns how much that was.
#[inline(never)]
pub fn copy(target: &mut [u8], source: &[u8]) -> usize {
    target.iter_mut().zip(source).for_each(|(target, source)| *target = *source);
    target.len().min(source.len())
}

/// Moves the bytes after the first `count` to the start.
#[inline(never)]
pub fn shift_left(bytes: &mut [u8], count: usize) {
    let cells = core::cell::Cell::from_mut(bytes).as_slice_of_cells();
    cells.iter().zip(after(cells, count)).for_each(|(target, source)| target.set(source.get()));
}

/// `number / divisor`, or 0 if `divisor` is 0.
#[inline(always)]
pub const fn quotient(number: u32, divisor: u32) -> u32 {
    match number.checked_div(divisor) {
        Some(quotient) => quotient,
        None => 0,
    }
}

/// `number % divisor`, or `number` if `divisor` is 0.
#[inline(always)]
pub const fn remainder(number: u32, divisor: u32) -> u32 {
    number - quotient(number, divisor) * divisor
}

/// The first multiple of `unit`, which is a power of two, at or after `number`. It wraps.
#[inline(always)]
pub const fn round_up(number: u32, unit: u32) -> u32 {
    number.wrapping_add(unit).wrapping_sub(1) & unit.wrapping_neg()
}

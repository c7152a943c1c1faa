//! The sliding window, and the encoder's index into it.

use super::arena::{RawU16, load, store};

/// The item at `index` modulo the length of `items`, which is a power of two.
#[inline(always)]
fn get_wrapping<T: Copy + Default>(items: &[T], index: usize) -> T {
    items.get(index & items.len().wrapping_sub(1)).copied().unwrap_or_default()
}

/// Replaces the item that [`get_wrapping`] would return.
#[inline(always)]
fn set_wrapping<T>(items: &mut [T], index: usize, value: T) {
    if let Some(item) = items.get_mut(index & items.len().wrapping_sub(1)) {
        *item = value;
    }
}

/// A buffer that holds the latest bytes of a stream. Its length is a power of two.
pub(crate) struct Ring<'a> {
    pub bytes: &'a mut [u8],
    /// The stream's length so far. A page of 1 MiB cannot inflate to 2³² bytes.
    pub end: u32,
}

impl Ring<'_> {
    /// How many bytes of the stream it holds.
    pub(super) fn filled(&self) -> usize {
        self.bytes.len().min(self.end as usize)
    }

    /// The byte that is `distance` before the end.
    #[inline(always)]
    pub(super) fn back(&self, distance: usize) -> u8 {
        get_wrapping(self.bytes, (self.end as usize).wrapping_sub(distance))
    }

    #[inline(always)]
    pub(super) fn put(&mut self, byte: u8) {
        set_wrapping(self.bytes, self.end as usize, byte);
        self.end = self.end.wrapping_add(1);
    }

    pub fn push(&mut self, data: &[u8]) {
        for &byte in data {
            self.put(byte);
        }
    }
}

/// Finds where three bytes occurred before, with a chain of positions for each hash.
///
/// Only even positions are indexed, which halves the memory and the work. Any match of
/// four bytes still contains three that start at an even position, and is found by
/// extending those backwards. Positions are kept modulo 2¹⁶ and are never removed, so
/// the search must compare the bytes at each one.
pub(super) struct Index<'a> {
    pub window: &'a [u8],
    pub links: &'a mut [RawU16],
    pub heads: &'a mut [RawU16],
    /// The first position that is not indexed. It is even.
    pub next: usize,
}

impl Index<'_> {
    #[inline(always)]
    pub fn byte(&self, position: usize) -> u8 {
        get_wrapping(self.window, position)
    }

    /// The hash of the three bytes at `position`.
    #[inline(always)]
    fn hash(&self, position: usize) -> usize {
        let key = u32::from(self.byte(position))
            | u32::from(self.byte(position + 1)) << 8
            | u32::from(self.byte(position + 2)) << 16;
        (key.wrapping_mul(0x9E37_79B1) >> 18) as usize
    }

    /// Indexes the positions before `end`. The window must hold two more bytes after each.
    pub fn extend(&mut self, end: usize) {
        while self.next < end {
            let hash = self.hash(self.next);
            set_wrapping(self.links, self.next / 2, get_wrapping(self.heads, hash));
            set_wrapping(self.heads, hash, store(self.next));
            self.next += 2;
        }
    }

    /// The latest indexed position that may hold the same three bytes as `position`.
    #[inline(always)]
    pub fn first(&self, position: usize) -> usize {
        load(get_wrapping(self.heads, self.hash(position)))
    }

    /// The position before `candidate` in its chain.
    #[inline(always)]
    pub fn earlier(&self, candidate: usize) -> usize {
        load(get_wrapping(self.links, candidate / 2))
    }
}

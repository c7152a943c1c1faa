//! The sliding window, and the encoder's index into it.

use super::arena::{Cell, cell, load};

/// A power-of-two buffer that holds the latest bytes of a stream.
pub(crate) struct Ring<'a> {
    pub bytes: &'a mut [u8],
    /// The stream's length so far, modulo 2³².
    pub end: u32,
}

impl Ring<'_> {
    /// Where the next byte goes.
    pub fn cursor(&self) -> usize {
        self.end as usize & (self.bytes.len() - 1)
    }

    pub fn push(&mut self, mut data: &[u8]) {
        while !data.is_empty() {
            let at = self.cursor();
            let (piece, rest) = data.split_at(data.len().min(self.bytes.len() - at));
            self.bytes[at..at + piece.len()].copy_from_slice(piece);
            self.end = self.end.wrapping_add(piece.len() as u32);
            data = rest;
        }
    }
}

/// Hash chains over the window's even positions.
///
/// That halves the memory and the work. Any match of four bytes still holds an
/// indexed one of three, and is found by extending that backwards. Positions are
/// kept modulo 2¹⁶ and never removed: the search checks each against the bytes.
pub(super) struct Index<'a> {
    pub window: &'a [u8],
    pub links: &'a mut [Cell],
    pub heads: &'a mut [Cell],
    /// The first position that is not indexed. It is even.
    pub next: usize,
}

impl Index<'_> {
    #[inline(always)]
    pub fn byte(&self, position: usize) -> u8 {
        self.window[position & (self.window.len() - 1)]
    }

    #[inline(always)]
    fn bucket(&self, position: usize) -> usize {
        let key = u32::from(self.byte(position))
            | u32::from(self.byte(position + 1)) << 8
            | u32::from(self.byte(position + 2)) << 16;
        (key.wrapping_mul(0x9E37_79B1) >> 18) as usize & (self.heads.len() - 1)
    }

    /// Indexes the positions before `end`. Two more bytes must follow each.
    pub fn extend(&mut self, end: usize) {
        while self.next < end {
            let bucket = self.bucket(self.next);
            self.links[(self.next / 2) & (self.links.len() - 1)] = self.heads[bucket];
            self.heads[bucket] = cell(self.next);
            self.next += 2;
        }
    }

    /// The latest position that may hold the three bytes at `position`.
    #[inline(always)]
    pub fn first(&self, position: usize) -> usize {
        load(self.heads[self.bucket(position)])
    }

    /// The one before `candidate`.
    #[inline(always)]
    pub fn earlier(&self, candidate: usize) -> usize {
        load(self.links[(candidate / 2) & (self.links.len() - 1)])
    }
}

//! How the encoder divides the caller's memory.

use super::WINDOWS;
use super::symbols::SYMBOLS;

/// A 16-bit number in memory of any alignment.
pub(super) type Cell = [u8; 2];

#[inline(always)]
pub(super) fn load(cell: Cell) -> usize {
    u16::from_ne_bytes(cell).into()
}

/// The low 16 bits of `value`.
#[inline(always)]
pub(super) fn cell(value: usize) -> Cell {
    (value as u16).to_ne_bytes()
}

pub(crate) struct Arena<'a> {
    /// The latest bytes of the page's records.
    pub window: &'a mut [u8],
    /// For each symbol, its code as it is written, and how often it was lately.
    pub(super) symbols: &'a mut [[Cell; 2]],
    /// Everything else. It can be rebuilt from the window, so recovery borrows
    /// it as a read cache.
    pub spare: &'a mut [u8],
}

/// An [`Arena`] less its window.
pub(super) struct Parts<'a> {
    pub symbols: &'a mut [[Cell; 2]],
    /// For each even position in the window, the previous one with its hash.
    pub links: &'a mut [Cell],
    /// For each hash, the latest even position.
    pub heads: &'a mut [Cell],
    /// One for each byte of a segment, and one more.
    pub nodes: &'a mut [[Cell; 3]],
    pub output: &'a mut [u8],
}

/// How many bytes of a record are parsed at a time.
pub(super) const fn segment(window: usize) -> usize {
    if window <= 2048 {
        128
    } else if window <= 8192 {
        192
    } else {
        1024
    }
}

const SYMBOLS_LEN: usize = SYMBOLS * size_of::<[Cell; 2]>();
pub(super) const CODE: usize = 0;
pub(super) const COUNT: usize = 1;

const fn index_len(window: usize) -> usize {
    window + window / 4
}

const fn nodes_len(window: usize) -> usize {
    (segment(window) + 1) * size_of::<[Cell; 3]>()
}

impl<'a> Arena<'a> {
    /// The least memory for a window.
    pub const fn size(window: usize) -> usize {
        // `format` refuses larger windows; this only keeps the sum in range.
        let window = if window > *WINDOWS.end() { *WINDOWS.end() } else { window };
        window + SYMBOLS_LEN + index_len(window) + nodes_len(window) + window / 8 + 256
    }

    /// `memory` has at least [`size`](Self::size) bytes.
    pub fn new(memory: &'a mut [u8], window: usize) -> Self {
        let (window, rest) = memory.split_at_mut(window);
        let (symbols, spare) = rest.split_at_mut(SYMBOLS_LEN);
        Self { window, symbols: symbols.as_chunks_mut::<2>().0.as_chunks_mut().0, spare }
    }

    pub(super) fn divide(&mut self) -> (&mut [u8], Parts<'_>) {
        let window = self.window.len();
        let (index, rest) = self.spare.split_at_mut(index_len(window));
        let (links, heads) = index.as_chunks_mut().0.split_at_mut(window / 2);
        let (nodes, output) = rest.split_at_mut(nodes_len(window));
        let nodes = nodes.as_chunks_mut::<2>().0.as_chunks_mut().0;
        (self.window, Parts { symbols: self.symbols, links, heads, nodes, output })
    }

    /// Where [`Encoder::encode`](super::Encoder::encode) leaves its result.
    pub fn into_output(self) -> &'a [u8] {
        &self.spare[index_len(self.window.len()) + nodes_len(self.window.len())..]
    }
}

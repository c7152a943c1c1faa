//! How the encoder divides the caller's memory.
//!
//! ```text
//! | window | symbols | links | heads | nodes | output |
//!                    |<----------- spare ------------>|
//! ```

use super::WINDOWS;
use super::symbols::SYMBOLS;

/// A 16-bit number as two bytes, because the caller's memory may have any alignment.
pub(super) type RawU16 = [u8; 2];

#[inline(always)]
pub(super) fn load(raw: RawU16) -> usize {
    u16::from_ne_bytes(raw).into()
}

/// The low 16 bits of `value`.
#[inline(always)]
pub(super) fn store(value: usize) -> RawU16 {
    (value as u16).to_ne_bytes()
}

/// A symbol's [`CODE`], ready to write, and a [`COUNT`] of its recent uses.
pub(super) type SymbolEntry = [RawU16; 2];
pub(super) const CODE: usize = 0;
pub(super) const COUNT: usize = 1;

/// What the parser knows about one offset in a segment.
pub(super) type Node = [RawU16; 3];

/// The encoder's working memory.
pub(crate) struct Arena<'a> {
    /// The latest bytes of the page's records.
    pub window: &'a mut [u8],
    pub(super) symbols: &'a mut [SymbolEntry],
    /// Everything else. It can be rebuilt from the window, so recovery borrows
    /// it as a read cache.
    pub spare: &'a mut [u8],
}

/// An [`Arena`] with its spare memory divided too.
pub(super) struct Parts<'a> {
    pub window: &'a mut [u8],
    pub symbols: &'a mut [SymbolEntry],
    /// For each even position in the window, the previous one with the same hash.
    pub links: &'a mut [RawU16],
    /// For each hash, the latest even position.
    pub heads: &'a mut [RawU16],
    /// One for each byte of a segment, and one more.
    pub nodes: &'a mut [Node],
    /// The compressed record.
    pub output: &'a mut [u8],
}

/// The length of a *segment*: the part of a record that is parsed at one time.
pub(super) const fn segment_len(window: usize) -> usize {
    if window <= 2048 {
        128
    } else if window <= 8192 {
        192
    } else {
        1024
    }
}

const SYMBOLS_LEN: usize = SYMBOLS * size_of::<SymbolEntry>();

const fn index_len(window: usize) -> usize {
    window + window / 4
}

const fn nodes_len(window: usize) -> usize {
    (segment_len(window) + 1) * size_of::<Node>()
}

impl<'a> Arena<'a> {
    /// The least memory for a window.
    pub const fn size(window: usize) -> usize {
        // `format` refuses larger windows. The limit here only keeps the sum from overflowing.
        let window = if window > *WINDOWS.end() { *WINDOWS.end() } else { window };
        window + SYMBOLS_LEN + index_len(window) + nodes_len(window) + window / 8 + 256
    }

    /// `memory` should have [`size`](Self::size) bytes. With less, the encoder may
    /// leave every record uncompressed.
    pub fn new(memory: &'a mut [u8], window: usize) -> Self {
        let (window, rest) = memory.split_at_mut_checked(window).unwrap_or_default();
        let (symbols, spare) = rest.split_at_mut_checked(SYMBOLS_LEN).unwrap_or_default();
        Self { window, symbols: symbols.as_chunks_mut::<2>().0.as_chunks_mut().0, spare }
    }

    /// `None` if the window or the memory is too small to compress in.
    pub(super) fn parts(&mut self) -> Option<Parts<'_>> {
        let size = self.window.len();
        if size < *WINDOWS.start() {
            return None;
        }
        let (index, rest) = self.spare.split_at_mut_checked(index_len(size))?;
        let (links, heads) = index.as_chunks_mut().0.split_at_mut_checked(size / 2)?;
        let (nodes, output) = rest.split_at_mut_checked(nodes_len(size))?;
        let nodes = nodes.as_chunks_mut::<2>().0.as_chunks_mut().0;
        Some(Parts { window: self.window, symbols: self.symbols, links, heads, nodes, output })
    }

    /// Where [`Encoder::encode`](super::Encoder::encode) leaves its result.
    pub fn into_output(self) -> &'a [u8] {
        let size = self.window.len();
        self.spare.get(index_len(size) + nodes_len(size)..).unwrap_or_default()
    }
}

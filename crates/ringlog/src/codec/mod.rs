//! Compresses records to deflate (RFC 1951) and back, with no I/O and no heap.
//!
//! Deflate describes data as *literals*, which are single bytes, and *matches*, which
//! repeat earlier bytes from the *window*. Each is written as one or two *symbols* in a
//! Huffman code. The [`Encoder`] finds the matches (`window`, `parse`) and learns codes
//! that suit the records (`learn`, `table`). The [`Inflater`] decodes the result.
//!
//! Firmware must link no panic, so nothing here leaves a bounds check for run time. A
//! slice whose length the compiler cannot know is reached through a small accessor that
//! has a harmless result for an index that is out of range.

mod arena;
mod bits;
#[cfg(feature = "alloc")]
pub(crate) mod bulk;
mod encoder;
mod huffman;
mod inflater;
mod learn;
mod parse;
mod symbols;
mod table;
#[cfg(test)]
mod tests;
mod window;

use core::ops::RangeInclusive;

pub(crate) use arena::Arena;
pub(crate) use encoder::Encoder;
pub(crate) use inflater::{Inflater, Malformed, Output};
pub(crate) use table::{Lengths, MAX_TABLE, Table};
pub(crate) use window::Ring;

/// The sizes that a window may have. It is also a power of two.
pub(crate) const WINDOWS: RangeInclusive<usize> = 512..=32 * 1024;
/// The longest record, and the longest body: what a stored deflate block holds.
pub(crate) const MAX_RECORD: usize = u16::MAX as usize;

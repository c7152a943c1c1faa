//! Records to deflate and back, with no I/O and no heap.

mod arena;
mod bits;
#[cfg(feature = "alloc")]
pub(crate) mod bulk;
mod encoder;
mod inflater;
mod learn;
mod parse;
mod symbols;
mod table;
mod window;

use core::ops::RangeInclusive;

pub(crate) use arena::Arena;
pub(crate) use encoder::Encoder;
pub(crate) use inflater::{Inflater, Malformed, Output};
pub(crate) use table::{Lengths, MAX_TABLE, Table};
pub(crate) use window::Ring;

pub(crate) const WINDOWS: RangeInclusive<usize> = 512..=32 * 1024;
/// The longest record, and the longest body: what a stored deflate block holds.
pub(crate) const MAX_RECORD: usize = u16::MAX as usize;

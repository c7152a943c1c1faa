//! The bytes on flash, as pure encoding and decoding. `docs/ringlog.md` has the
//! full format, and why each order of writes is safe.
//!
//! ```text
//! page:  | header | header copy | entry | entry | ... blank ... | trailer |
//! entry: | mark | length (0 to 2 bytes) | body | CRC-32C |
//! ```

mod entry;
mod header;
mod shape;

pub(crate) use entry::{
    Kind, Lead, MARKER_LEN, Position, TALLY_COUNT_LEN, decode_count, encode_count,
};
pub(crate) use header::{HEADER_LEN, Header, Link, MAGIC, Marks, Page, PageNo, Unreadable};
pub use header::{PROBE_LEN, Probe, probe};
pub(crate) use shape::{Copy, Flag, MAX_CHUNK, MIN_PAGES, Shape};

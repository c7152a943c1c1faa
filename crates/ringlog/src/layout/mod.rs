//! The bytes on flash, as pure encoding and decoding. `docs/ringlog-format.md` has the full format,
//! and explains why each order of writes is safe. The range is divided into *frames*, and each
//! frame holds one page at a time.
//!
//! ```text
//! page:  | header | header copy | entry | entry | ... blank ... | trailer |
//! entry: | tag | length (0 to 2 bytes) | body | CRC-32C |
//! ```

mod entry;
mod growth;
mod header;
mod link;
mod page;
mod shape;

pub(crate) use entry::{
    Kind, MARKER_LEN, Position, Prefix, TALLY_COUNT_LEN, decode_count, encode_count,
};
pub(crate) use growth::Origin;
pub(crate) use header::{Header, MAGIC};
pub use header::{PROBE_LEN, Probe, probe};
pub(crate) use link::Link;
pub(crate) use page::{HEADER_LEN, Page, PageNo, Progress};
pub(crate) use shape::{Flag, HeaderCopy, MAX_CHUNK, MAX_RECORD, MIN_PAGES, Shape, WINDOWS, steps};

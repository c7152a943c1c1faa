//! The bytes on flash, as pure encoding and decoding. `docs/norfat-format.md` has the
//! full format, and why each order of writes is safe.
//!
//! The *table* lists the files. It has two copies, A and B, each of which starts in an *anchor*:
//! one of the first blocks of the volume. Anchors come in *pairs*, and a *swap* writes a new table
//! into the next pair. All other blocks form the *pool*.
//!
//! ```text
//! volume: | pair 0: A, B | pair 1: A, B | ... | pool                      |
//! table:  | header | confirm | superseded | snapshot | commit | commit ... |
//! record: | tag | length | body | CRC-32C |
//! ```

mod content;
mod header;
mod record;
mod repair;
mod shape;
mod sizes;
mod space;

pub(crate) use content::{CHUNK, CHUNK_DATA, Content, data_len, stored_len};
pub(crate) use header::{CONFIRM, HEADER_LEN, Header, SUPERSEDED, Table, TableCopy};
pub use header::{PROBE_LEN, Probe, probe};
pub(crate) use record::{Data, Encoded, FileId, Record, RecordPosition};
pub use shape::ConfigError;
pub(crate) use shape::{Block, MAX_BLOCKS, MIN_BLOCK_SIZE, Shape, Spot, put_len};
pub use sizes::MAX_NAME;
pub(crate) use sizes::{FRAMING, MAX_RECORD, RECORDS_START, SPACE_LEN, chain_len};
pub(crate) use space::Space;

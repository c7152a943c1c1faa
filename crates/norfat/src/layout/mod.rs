//! The bytes on flash, as pure encoding and decoding. `docs/norfat.md` has the
//! full format, and why each order of writes is safe.
//!
//! ```text
//! volume: | slot 0: A, B | slot 1: A, B | ... | pool                      |
//! table:  | header | confirm | superseded | snapshot | commit | commit ... |
//! record: | tag | length | body | CRC-32C |
//! ```

mod content;
mod header;
mod record;
mod repair;
mod shape;
mod space;

pub(crate) use content::{CHUNK, CHUNK_DATA, Content, data_len, stored_len};
pub(crate) use header::{
    CONFIRM, Copy, HEADER_LEN, Header, RECORDS_START, SUPERSEDED, Table, Unreadable,
};
pub use header::{PROBE_LEN, Probe, probe};
pub use record::MAX_NAME;
pub(crate) use record::{Data, Encoded, FRAMING, FileId, MAX_RECORD, Record, chain_len};
pub(crate) use shape::{Block, MAX_BLOCKS, MIN_BLOCK_SIZE, Shape, Spot};
pub(crate) use space::{SPACE_LEN, Space};

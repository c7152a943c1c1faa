//! The bytes, as pure encoding and decoding. `docs/txeeprom.md` is the reference.

pub(crate) mod code;
mod header;
mod record;
mod shape;

pub(crate) use header::{HEADER_LEN, Header, Role};
pub use header::{PROBE_LEN, Probe, probe};
pub(crate) use record::{RECORD_LEN, Record, Span, TOGGLE};
pub(crate) use shape::Shape;

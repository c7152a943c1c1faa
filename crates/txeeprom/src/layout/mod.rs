//! Encodes and decodes the stored bytes, with no I/O.
//!
//! `docs/txeeprom-format.md` is the reference, and `docs/txeeprom-format-v2.md` for `v2`.

pub(crate) mod correction;
mod header;
mod record;
mod shape;
pub(crate) mod v2;

pub(crate) use header::{Header, Role, Unusable};
pub use header::{PROBE_LEN, Probe, probe};
pub(crate) use record::{RECORD_LEN, Record, Span, Trailer};
pub(crate) use shape::{HEADER_LEN, Shape};

//! The bytes on flash, with no I/O. docs/norkv-format.md gives the reasons for them.

mod frame;
mod header;
mod shape;

pub(crate) use frame::{FRAME_OVERHEAD, Frame, MAX_FRAME, Role};
pub(crate) use header::{Basis, FIRST_SEQUENCE, HEADER_LEN, HEADERS_LEN, Header};
pub use header::{PROBE_LEN, Probe, probe};
pub(crate) use shape::Shape;
pub use shape::{MAX_SECTOR_SIZE, MIN_SECTOR_SIZE};

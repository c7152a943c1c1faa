//! The store on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! From the bottom up: `medium` hides whether the device is flash or EEPROM, `handle` defines
//! `Shadow`, and `io` reads and erases. `block` reads one block, and `scan` chooses the current
//! version from both. `read`, `write`, `typed`, `seal`, `inspect`, `first_use` and `format` are
//! the operations, and `open` and `migrate` create a handle.

mod block;
mod first_use;
mod format;
mod handle;
mod inspect;
mod io;
mod medium;
mod migrate;
mod open;
mod read;
mod scan;
mod seal;
#[cfg(feature = "postcard")]
mod typed;
mod write;

use super::hal;

pub use handle::Shadow;
pub use medium::Medium;
pub use read::Reader;
pub use write::Writer;

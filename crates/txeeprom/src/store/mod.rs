//! The store on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! Each module uses only those before it in this list:
//! - `pages` reads and writes the device.
//! - `headers` reads and rewrites the two headers.
//! - `recover` finds the newest transaction, and finishes it or rolls it back.
//! - `read` and `transaction` read and change the data.
//! - `handle` defines `TxEeprom`, to which `open` and `maintain` add their calls.

mod handle;
mod headers;
mod maintain;
mod open;
mod pages;
mod read;
mod recover;
mod transaction;

use super::hal;
pub use handle::TxEeprom;
pub use transaction::Transaction;

//! The store on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! Each module uses only those before it in this list:
//! - `pages` reads and writes the device.
//! - `headers` reads and rewrites the two headers.
//! - `journal` holds what a handle knows. `recover` brings that up to date in version 1, where it
//!   finishes the newest transaction or rolls it back. `v2` has all that is special to version 2.
//! - `read` and `transaction` read and change the data.
//! - `handle` defines `TxEeprom`, to which `open` and `maintain` add their calls.

mod handle;
mod headers;
mod journal;
mod maintain;
mod open;
mod pages;
mod read;
mod recover;
mod transaction;
mod v2;

use super::hal;
pub use handle::TxEeprom;
pub use transaction::Transaction;

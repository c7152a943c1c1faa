//! The blocking API.

use embedded_io as io;
use nor_hal::blocking as hal;

#[path = "store/mod.rs"]
mod store;
pub use store::{Listing, NorFat, Reader, Transaction, Writer};

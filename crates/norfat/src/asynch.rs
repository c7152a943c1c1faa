//! The async API.

use embedded_io_async as io;
use nor_hal::asynch as hal;

#[path = "store/mod.rs"]
mod store;
pub use store::{Listing, NorFat, Reader, Transaction, Writer};

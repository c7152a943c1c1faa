//! The async API.

use nor_hal::for_stores::asynch as hal;

#[path = "store/mod.rs"]
mod store;
pub use store::{Entries, Import, Kv};

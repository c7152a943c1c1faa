//! The blocking API.

use nor_hal::for_stores::blocking as hal;

#[path = "store/mod.rs"]
mod store;
pub use store::{Entries, Import, Kv};

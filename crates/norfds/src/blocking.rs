//! The blocking API.

use nor_hal::blocking as hal;

#[path = "store/mod.rs"]
mod store;
pub use store::Fds;

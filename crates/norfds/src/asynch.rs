//! The async API.

use nor_hal::asynch as hal;

#[path = "store/mod.rs"]
mod store;
pub use store::Fds;

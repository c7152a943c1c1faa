//! The async API.

use nor_hal::for_stores::asynch as hal;

#[path = "store/mod.rs"]
mod store;
#[path = "compressed.rs"]
mod variant;
pub use store::RingLog;

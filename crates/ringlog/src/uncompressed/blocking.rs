//! The blocking API without compression.

use nor_hal::for_stores::blocking as hal;

#[path = "../store/mod.rs"]
mod store;
#[path = "variant.rs"]
mod variant;
pub use store::RingLog;

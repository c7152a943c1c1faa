//! The async API.

use embedded_io_async as io;
use nor_hal::for_stores::asynch as hal;

#[path = "store/mod.rs"]
mod store;
pub use store::{Editor, Listing, NorFat, Reader, Transaction, Writer};

/// Runs `call`. Async code keeps its buffers in the future, and a stack frame of its own, as in
/// the blocking API, would only add a copy of that future.
#[inline(always)]
fn own_frame<T>(call: impl FnOnce() -> T) -> T {
    call()
}

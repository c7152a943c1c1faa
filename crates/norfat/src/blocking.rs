//! The blocking API.

use embedded_io as io;
use nor_hal::for_stores::blocking as hal;

#[path = "store/mod.rs"]
mod store;
pub use store::{Editor, Listing, NorFat, Reader, Transaction, Writer};

/// Runs `call` in a stack frame of its own, so that its buffers are gone when it returns.
#[inline(never)]
fn own_frame<T>(call: impl FnOnce() -> T) -> T {
    call()
}

//! The async API.

use embassy_futures::yield_now;
use embassy_sync::blocking_mutex::raw::NoopRawMutex;
use embassy_sync::mutex::{Mutex, MutexGuard};
use embedded_hal_async as hal;
use embedded_storage_async as storage;
use embedded_storage_async::nor_flash as traits;

/// Leaves an item written as `async` code as it is. On a trait or a trait
/// `impl`, write `#[flavor(AFIT)]`.
pub use maybe_async::must_be_async as flavor;

#[path = "io/mod.rs"]
mod io;
pub use io::*;

/// Gives one partition at a time the use of a chip.
struct Lock<F>(Mutex<NoopRawMutex, F>);

impl<F> Lock<F> {
    const fn new(flash: F) -> Self {
        Self(Mutex::new(flash))
    }

    async fn acquire(&self) -> Option<MutexGuard<'_, NoopRawMutex, F>> {
        Some(self.0.lock().await)
    }
}

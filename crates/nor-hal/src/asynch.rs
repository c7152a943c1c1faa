//! The async API.

use core::ops::DerefMut;

use embassy_futures::yield_now;
use embassy_sync::blocking_mutex::raw::NoopRawMutex;
use embassy_sync::mutex::Mutex;
use embedded_hal_async as hal;
use embedded_storage_async as storage;
use embedded_storage_async::nor_flash as traits;

/// Leaves an item written as `async` code as it is. On a trait or a trait
/// `impl`, write `#[flavor(AFIT)]`.
pub use maybe_async::must_be_async as flavor;

#[path = "io/mod.rs"]
mod io;
pub use io::*;

/// Gives one caller at a time the use of a value, within one thread or executor.
pub struct Lock<F>(Mutex<NoopRawMutex, F>);

impl<F> Lock<F> {
    /// Takes over `value`.
    pub const fn new(value: F) -> Self {
        Self(Mutex::new(value))
    }

    /// Gives the value back.
    pub fn into_inner(self) -> F {
        self.0.into_inner()
    }

    /// Waits for the value. It is never `None` here, but can be in the blocking API.
    pub async fn acquire(&self) -> Option<impl DerefMut<Target = F>> {
        Some(self.0.lock().await)
    }
}

//! The blocking API.

use core::cell::RefCell;
use core::ops::DerefMut;

use embedded_hal as hal;
use embedded_storage as storage;
use embedded_storage::nor_flash as traits;

/// Compiles an item written as `async` code into blocking code.
pub use maybe_async::must_be_sync as flavor;

#[path = "io/mod.rs"]
mod io;
pub use io::*;

/// There is no executor to yield to.
fn yield_now() {}

/// Gives one caller at a time the use of a value, within one thread or executor.
pub struct Lock<F>(RefCell<F>);

impl<F> Lock<F> {
    /// Takes over `value`.
    pub const fn new(value: F) -> Self {
        Self(RefCell::new(value))
    }

    /// Gives the value back.
    pub fn into_inner(self) -> F {
        self.0.into_inner()
    }

    /// The value, or `None` if the caller is using it already.
    pub fn acquire(&self) -> Option<impl DerefMut<Target = F>> {
        self.0.try_borrow_mut().ok()
    }
}

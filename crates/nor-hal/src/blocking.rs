//! The blocking API.

use core::cell::{RefCell, RefMut};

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

/// Gives one partition at a time the use of a chip.
struct Lock<F>(RefCell<F>);

impl<F> Lock<F> {
    const fn new(flash: F) -> Self {
        Self(RefCell::new(flash))
    }

    fn acquire(&self) -> Option<RefMut<'_, F>> {
        self.0.try_borrow_mut().ok()
    }
}

//! The mutexes that a shared chip can be kept in.

use core::cell::RefCell;

#[cfg(feature = "async")]
use embassy_sync::blocking_mutex::{Mutex, raw::RawMutex};

/// The mutex of a [`SharedFlash`](super::SharedFlash) unless another is chosen.
pub(super) type DefaultMutex<F> = RefCell<F>;

/// A mutex that a [`SharedFlash`](super::SharedFlash) can keep its chip in.
///
/// `RefCell<F>` serves one thread. With the feature `async`, so does `embassy-sync`'s blocking
/// `Mutex` around a `RefCell`, for any number. The lock is held for a whole erase, so a mutex that
/// disables interrupts does so for that long. Implement this trait for your RTOS's mutex.
pub trait ChipMutex<F> {
    /// Takes over `flash`.
    fn new(flash: F) -> Self;

    /// Gives the flash back.
    fn into_inner(self) -> F;

    /// Runs `access` with the flash to itself. `None` if the flash cannot be had, as when the
    /// caller is using it already.
    fn lock<R>(&self, access: impl FnOnce(&mut F) -> R) -> Option<R>;
}

impl<F> ChipMutex<F> for RefCell<F> {
    fn new(flash: F) -> Self {
        Self::new(flash)
    }

    fn into_inner(self) -> F {
        self.into_inner()
    }

    fn lock<R>(&self, access: impl FnOnce(&mut F) -> R) -> Option<R> {
        self.try_borrow_mut().ok().map(|mut flash| access(&mut flash))
    }
}

#[cfg(feature = "async")]
impl<F, M: RawMutex> ChipMutex<F> for Mutex<M, RefCell<F>> {
    fn new(flash: F) -> Self {
        Self::new(RefCell::new(flash))
    }

    fn into_inner(self) -> F {
        self.into_inner().into_inner()
    }

    fn lock<R>(&self, access: impl FnOnce(&mut F) -> R) -> Option<R> {
        self.lock(|flash| ChipMutex::lock(flash, access))
    }
}

/// Makes one call to the chip in `$mutex`.
macro_rules! with_chip {
    ($mutex:expr, |$chip:ident| $call:expr) => {
        $mutex.lock(|$chip| $call)
    };
}

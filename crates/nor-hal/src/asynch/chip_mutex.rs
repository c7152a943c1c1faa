//! The mutexes that a shared chip can be kept in.

use core::ops::DerefMut;

use embassy_sync::blocking_mutex::raw::RawMutex;
use embassy_sync::mutex::Mutex;

use super::lock::Lock;

/// The mutex of a [`SharedFlash`](super::SharedFlash) unless another is chosen.
pub(super) type DefaultMutex<F> = Lock<F>;

/// A mutex that a [`SharedFlash`](super::SharedFlash) can keep its chip in.
///
/// `embassy-sync`'s async `Mutex` is one. With `CriticalSectionRawMutex` it serves several
/// executors and priorities, on any target. Implement this trait for another mutex.
#[allow(async_fn_in_trait, reason = "as in embedded-storage-async")]
pub trait ChipMutex<F> {
    /// Takes over `flash`.
    fn new(flash: F) -> Self;

    /// Gives the flash back.
    fn into_inner(self) -> F;

    /// Waits until the caller has the flash to itself.
    async fn lock(&self) -> impl DerefMut<Target = F>;
}

impl<F> ChipMutex<F> for Lock<F> {
    fn new(flash: F) -> Self {
        Self::new(flash)
    }

    fn into_inner(self) -> F {
        self.into_inner()
    }

    async fn lock(&self) -> impl DerefMut<Target = F> {
        self.wait().await
    }
}

impl<F, M: RawMutex> ChipMutex<F> for Mutex<M, F> {
    fn new(flash: F) -> Self {
        Self::new(flash)
    }

    fn into_inner(self) -> F {
        self.into_inner()
    }

    async fn lock(&self) -> impl DerefMut<Target = F> {
        self.lock().await
    }
}

/// Makes one call to the chip in `$mutex`.
macro_rules! with_chip {
    ($mutex:expr, |$chip:ident| $call:expr) => {{
        let mut $chip = $mutex.lock().await;
        Some($call.await)
    }};
}

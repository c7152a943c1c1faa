//! The lock that lets a store's methods take `&self`.

use core::ops::DerefMut;

use crate::try_lock::TryLock;

/// Gives one caller at a time the use of a value. It never waits.
///
/// It is `Sync` on every target that has atomic compare-and-swap.
pub struct Lock<T>(TryLock<T>);

impl<T> Lock<T> {
    /// Takes over `value`.
    pub const fn new(value: T) -> Self {
        Self(TryLock::new(value))
    }

    /// Gives the value back.
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }

    /// The value, or `None` if it is in use.
    pub fn acquire(&self) -> Option<impl DerefMut<Target = T>> {
        self.0.try_lock()
    }
}

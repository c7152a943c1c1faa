//! A lock that never waits, and that needs no critical section.
//!
//! Needing one would keep a program from linking unless it supplied it.

#[cfg(target_has_atomic = "8")]
pub(crate) use spin::mutex::SpinMutex as TryLock;

/// Without compare-and-swap, as on Cortex-M0, it serves one thread only.
#[cfg(not(target_has_atomic = "8"))]
pub(crate) struct TryLock<T>(core::cell::RefCell<T>);

#[cfg(not(target_has_atomic = "8"))]
impl<T> TryLock<T> {
    pub const fn new(value: T) -> Self {
        Self(core::cell::RefCell::new(value))
    }

    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }

    pub fn try_lock(&self) -> Option<core::cell::RefMut<'_, T>> {
        self.0.try_borrow_mut().ok()
    }
}

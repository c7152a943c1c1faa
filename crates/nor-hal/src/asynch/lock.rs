//! The lock that lets a store's methods take `&self`.

use core::future::poll_fn;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::{Ordering, fence};
use core::task::{Poll, Waker};

use crate::try_lock::TryLock;

/// Gives one caller at a time the use of a value. The others wait.
///
/// It is `Sync` on every target that has atomic compare-and-swap. It remembers one waiting task,
/// so two or more keep waking each other. They must not have a higher priority than the holder.
pub struct Lock<T> {
    value: TryLock<T>,
    waiting: Waiting,
}

/// The task to wake when the value is free.
///
/// A task stores its waker and then tries the value. The holder frees the value and then takes
/// the waker. With a fence in each, at least one of the two sees what the other did.
struct Waiting(TryLock<Option<Waker>>);

impl Waiting {
    fn register(&self, waker: &Waker) {
        match self.0.try_lock().map(|mut stored| stored.replace(waker.clone())) {
            // The task that loses its place registers again when it is polled.
            Some(Some(displaced)) if !displaced.will_wake(waker) => displaced.wake(),
            Some(_) => {}
            None => waker.wake_by_ref(),
        }
        fence(Ordering::SeqCst);
    }
}

struct WakeOnDrop<'a>(&'a Waiting);

impl Drop for WakeOnDrop<'_> {
    fn drop(&mut self) {
        fence(Ordering::SeqCst);
        if let Some(waker) = self.0.0.try_lock().and_then(|mut stored| stored.take()) {
            waker.wake();
        }
    }
}

/// The fields drop in this order, so the value is free before the next task is woken.
struct Guard<'a, G> {
    value: G,
    _wake: WakeOnDrop<'a>,
}

impl<G: Deref> Deref for Guard<'_, G> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.value
    }
}

impl<G: DerefMut> DerefMut for Guard<'_, G> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.value
    }
}

impl<T> Lock<T> {
    /// Takes over `value`.
    pub const fn new(value: T) -> Self {
        Self { value: TryLock::new(value), waiting: Waiting(TryLock::new(None)) }
    }

    /// Gives the value back.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }

    /// Waits for the value. It is never `None` here, but can be in the blocking API.
    pub async fn acquire(&self) -> Option<impl DerefMut<Target = T>> {
        Some(self.wait().await)
    }

    pub(super) async fn wait(&self) -> impl DerefMut<Target = T> {
        let value = poll_fn(|context| {
            let value = self.value.try_lock().or_else(|| {
                self.waiting.register(context.waker());
                self.value.try_lock()
            });
            value.map_or(Poll::Pending, Poll::Ready)
        });
        Guard { value: value.await, _wake: WakeOnDrop(&self.waiting) }
    }
}

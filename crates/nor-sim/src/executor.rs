//! Runs async storage code against a simulated device.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

/// The future was dropped at an await.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the future was cancelled")]
pub struct Cancelled;

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Polls `future` to its end on this thread.
///
/// # Errors
/// A future that waits with no wake-up due is dropped where it stands. That is
/// how [`Fault::Cancellation`](crate::Fault::Cancellation) takes effect.
pub fn block_on<T>(future: impl Future<Output = T>) -> Result<T, Cancelled> {
    let woken = Arc::new(Woken(AtomicBool::new(false)));
    let waker = Waker::from(woken.clone());
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => return Ok(value),
            Poll::Pending if woken.0.swap(false, Ordering::Relaxed) => {}
            Poll::Pending => return Err(Cancelled),
        }
    }
}

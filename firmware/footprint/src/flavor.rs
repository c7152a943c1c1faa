//! Builds one program's source for either API.

use core::pin::Pin;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use core::task::{Context, Poll, Waker};

/// The size of the largest future since this was last reset.
pub(crate) static LARGEST_FUTURE: AtomicU32 = AtomicU32::new(0);

/// Polls `future` to its end, through a pointer, as an executor polls a task.
#[inline(never)]
pub fn poll<T>(mut future: Pin<&mut dyn Future<Output = T>>) -> T {
    LARGEST_FUTURE.fetch_max(size_of_val(&*future) as u32, Relaxed);
    loop {
        let future = core::hint::black_box(future.as_mut());
        if let Poll::Ready(value) = future.poll(&mut Context::from_waker(Waker::noop())) {
            return value;
        }
    }
}

/// The result of a call to an async API.
#[macro_export]
macro_rules! block_on {
    ($call:expr) => {{
        let future = core::pin::pin!($call);
        $crate::poll(future)
    }};
}

/// Makes the file at `$path` the program. In it, `crate::api` is the module `$api` of `$library`,
/// and `wait!(call)` gives the result of a call to that API.
#[macro_export]
macro_rules! program {
    ($library:ident, $api:ident, $path:literal) => {
        use $library::$api as api;

        $crate::define_wait!($api, $);

        #[path = $path]
        mod program;

        #[cortex_m_rt::entry]
        fn main() -> ! {
            program::main()
        }
    };
}

/// Part of [`program!`]. `$d` is a dollar sign.
#[macro_export]
macro_rules! define_wait {
    (blocking, $d:tt) => {
        macro_rules! wait { ($d call:expr) => { $d call } }
    };
    (asynch, $d:tt) => {
        macro_rules! wait { ($d call:expr) => { $crate::block_on!($d call) } }
    };
}

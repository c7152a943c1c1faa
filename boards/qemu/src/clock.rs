//! Embassy's time driver, on SysTick. It runs fast, so that minutes pass in a short test.

use core::cell::RefCell;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use core::task::Waker;

use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_rt::exception;
use critical_section::Mutex;
use embassy_time_driver::{Driver, TICK_HZ};
use embassy_time_queue_utils::Queue;

/// The core's cycles in what the tasks take for a second. A call to a store takes several such
/// seconds, so the tasks often meet at their locks.
const CYCLES_PER_SECOND: u32 = 4_000;

struct Clock {
    seconds: AtomicU32,
    queue: Mutex<RefCell<Queue>>,
}

embassy_time_driver::time_driver_impl!(static CLOCK: Clock = Clock {
    seconds: AtomicU32::new(0),
    queue: Mutex::new(RefCell::new(Queue::new())),
});

impl Driver for Clock {
    fn now(&self) -> u64 {
        u64::from(self.seconds.load(Relaxed)) * TICK_HZ
    }

    fn schedule_wake(&self, at: u64, waker: &Waker) {
        critical_section::with(|token| self.queue.borrow_ref_mut(token).schedule_wake(at, waker));
    }
}

pub fn start() {
    let mut timer = cortex_m::Peripherals::take().expect("the clock starts once").SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(CYCLES_PER_SECOND - 1);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();
}

#[exception]
fn SysTick() {
    CLOCK.seconds.fetch_add(1, Relaxed);
    critical_section::with(|token| CLOCK.queue.borrow_ref_mut(token).next_expiration(CLOCK.now()));
}

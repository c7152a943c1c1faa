//! SysTick, which counts instructions when QEMU runs with `-icount`.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use cortex_m::peripheral::{SYST, syst::SystClkSource};

const MASK: u32 = 0xFF_FFFF;

/// The ticks spent in drivers.
static EXCLUDED: AtomicU32 = AtomicU32::new(0);

/// Ticks, without the drivers'.
#[derive(Default)]
pub struct Timings {
    pub(crate) calls: u32,
    pub(crate) total: u32,
    pub(crate) worst: u32,
}

/// Starts the clock, and gives the ticks that a million instructions take.
pub(crate) fn start() -> u32 {
    // SAFETY: nothing else uses SysTick.
    let mut timer = unsafe { cortex_m::Peripherals::steal() }.SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(MASK);
    timer.clear_current();
    timer.enable_counter();
    ticks(|| {
        // SAFETY: it only counts a register down.
        unsafe { core::arch::asm!("2: subs {0}, #1", "bne 2b", inout(reg) 500_000 => _) }
    })
}

fn ticks(job: impl FnOnce()) -> u32 {
    let before = SYST::get_current();
    job();
    before.wrapping_sub(SYST::get_current()) & MASK
}

/// Runs `job` with the clock stopped.
pub(crate) fn excluded(job: impl FnOnce()) {
    EXCLUDED.fetch_add(ticks(job), Relaxed);
}

/// Runs `job`, and adds its time to `timings`.
#[inline(never)]
pub fn timed(timings: &mut Timings, job: &mut dyn FnMut()) {
    EXCLUDED.store(0, Relaxed);
    let spent = ticks(job) - EXCLUDED.load(Relaxed);
    timings.calls += 1;
    timings.total = timings.total.checked_add(spent).unwrap_or_else(|| crate::fail());
    timings.worst = timings.worst.max(spent);
}

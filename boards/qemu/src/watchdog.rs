//! The AST1030's first watchdog, which counts microseconds.

use embassy_time::Duration;

const RELOAD: *mut u32 = 0x7E78_5004 as _;
const RESTART: *mut u32 = 0x7E78_5008 as _;
const CONTROL: *mut u32 = 0x7E78_500C as _;

const RESTART_KEY: u32 = 0x4755;
const ENABLE_AND_RESET_SYSTEM: u32 = 0b11;

/// QEMU's flash is never busy. A shorter timeout keeps the steps in one boot few.
const SPEED_UP: u64 = 40;

fn feed() {
    // SAFETY: the board has this register, and nothing else uses the watchdog.
    unsafe { RESTART.write_volatile(RESTART_KEY) };
}

/// Starts the watchdog, and gives the function that feeds it.
pub fn start(timeout: Duration) -> fn() {
    // SAFETY: as in `feed`.
    unsafe { RELOAD.write_volatile((timeout.as_micros() / SPEED_UP) as u32) };
    feed();
    // SAFETY: as in `feed`.
    unsafe { CONTROL.write_volatile(ENABLE_AND_RESET_SYSTEM) };
    feed
}

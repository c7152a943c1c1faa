//! What every measured program shares, and so what the `baseline` program cancels out.
//!
//! A program is a few *phases*. Each keeps its store and buffers on a painted stack, and
//! returns their size. The drivers run on another stack, with the clock stopped. Nothing
//! here uses `core::fmt`, so a store that pulls it in pays for it.
#![no_std]

mod chips;
mod clock;
mod files;
mod flavor;
mod stack;

use core::hint::black_box;
use core::sync::atomic::Ordering::Relaxed;

pub use chips::{Eeprom, Flash, next_line};
pub use clock::{Timings, timed};
pub use files::{file_content, file_name, use_volume};
pub use flavor::poll;

/// The longest payload.
const PAYLOAD: usize = 5000;

/// The application's own data, which is not counted as a store's RAM.
pub struct Data {
    /// What to write.
    pub source: [u8; PAYLOAD],
    /// Room to read it back.
    pub sink: [u8; PAYLOAD],
    /// The times of the calls that were [`timed`].
    pub timings: Timings,
}

/// Uses a store, and gives the bytes of its state and buffers.
pub type Phase = fn(&mut Data) -> usize;

/// Runs and measures `phases`, each under its name, and ends the run.
pub fn run(phases: &[(&str, Phase)]) -> ! {
    link_shared_code();
    chips::start();
    report("clock", "calibration", clock::start());
    let source = core::array::from_fn(|index| (index % 251) as u8);
    let mut data = Data { source, sink: [0; PAYLOAD], timings: Timings::default() };
    for &(name, phase) in black_box(phases) {
        let (state, peak) = stack::measure(phase, &mut data);
        report(name, "state", state as u32);
        report(name, "peak", peak as u32);
        report(name, "future", flavor::LARGEST_FUTURE.swap(0, Relaxed));
    }
    report("clock", "calls", data.timings.calls);
    report("clock", "total", data.timings.total);
    report("clock", "worst", data.timings.worst);
    board::print(b"done\n");
    board::power_off()
}

/// Makes one call from a frame of its own, as calls spread over an application are.
#[inline(never)]
pub fn apart<T>(call: impl FnOnce() -> T) -> T {
    call()
}

/// Keeps the optimizer from dropping the code that computes `value`.
#[inline(always)]
pub fn keep<T>(value: T) {
    black_box(&value);
}

/// The value of a call that must succeed.
#[inline(always)]
pub fn ok<T, E>(result: Result<T, E>) -> T {
    result.unwrap_or_else(|error| {
        // An application looks at its errors, so the code that builds them must stay.
        black_box(&error);
        fail()
    })
}

/// Ends the run unless `found` is `expected`.
#[inline(never)]
pub fn same(found: Option<&[u8]>, expected: &[u8]) {
    if found != Some(expected) {
        fail()
    }
}

/// Ends the run without its last line.
#[inline(never)]
pub fn fail() -> ! {
    board::print(b"a call failed\n");
    board::power_off()
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    if cfg!(feature = "find-panics") {
        keep(info);
    }
    fail()
}

/// Prints `group.name`, and `value` in hex.
#[inline(never)]
fn report(group: &str, name: &str, value: u32) {
    let digits: [u8; 8] = core::array::from_fn(|index| {
        b"0123456789abcdef"[(value >> (28 - 4 * index)) as usize % 16]
    });
    for part in [group.as_bytes(), b".", name.as_bytes(), b" ", &digits, b"\n"] {
        board::print(part);
    }
}

/// Links the compiler's memory routines and this crate's helpers, used or not.
fn link_shared_code() {
    macro_rules! routines {
        ($($name:ident)*) => {{
            unsafe extern "C" { $(fn $name();)* }
            [$($name as *const ()),*]
        }};
    }
    black_box(routines!(
        __aeabi_memcpy __aeabi_memcpy4 __aeabi_memcpy8
        __aeabi_memmove __aeabi_memmove4 __aeabi_memmove8
        __aeabi_memset __aeabi_memset4 __aeabi_memset8
        __aeabi_memclr __aeabi_memclr4 __aeabi_memclr8
        memcmp
    ));
    black_box([same as *const (), timed as *const (), next_line as *const ()]);
    black_box([file_name as *const (), file_content as *const ()]);
    black_box(chips::entry_points());
}

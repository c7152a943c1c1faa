//! What the boards do with their storage. Nothing here depends on a HAL.
//!
//! An Embassy task cannot be generic, so each board declares its own tasks, and they call these
//! functions. The tasks for QEMU call the same ones.
#![no_std]

pub mod files;
pub mod journal;
mod reading;
pub mod settings;
pub mod soak;

use core::fmt::Debug;

/// The range between two symbols that `memory.x` defines, as offsets from the start of the flash.
#[macro_export]
macro_rules! linker_range {
    ($start:ident..$end:ident) => {{
        unsafe extern "C" {
            static $start: u8;
            static $end: u8;
        }
        // A symbol's address is its value. There is nothing to read at that address.
        (&raw const $start).addr() as u32..(&raw const $end).addr() as u32
    }};
}

/// Logs an error. A store stays usable after one, so a task just tries again in its next round.
fn log_error<T, E: Debug>(doing: &str, result: Result<T, E>) -> Option<T> {
    result.inspect_err(|error| defmt::warn!("{=str}: {}", doing, defmt::Debug2Format(error))).ok()
}

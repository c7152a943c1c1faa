//! norkit's stores as a static library for C. `docs/c.md` is the guide.
//!
//! cbindgen makes `include/norkit.h` from these sources, so public items have their C names, and
//! their comments are written for a C programmer. `header/rules.h` states what a caller promises.
//!
//! | Module | Holds |
//! |---|---|
//! | `error` | The codes and their strings |
//! | `pointer` | Turns the caller's pointers into references |
//! | `handle` | Keeps a Rust value in the caller's memory, and knows whether one is there |
//! | `device` | The caller's callbacks as a `Flash` or an `Eeprom` |
//! | `choices` | Enums that several stores share |
//! | `stores` | One module of functions for each store |
//!
//! Each function converts its pointers in one `unsafe` block, and the rest of it is safe code.
#![no_std]
#![allow(non_camel_case_types, reason = "these are the names in C")]
#![allow(clippy::missing_safety_doc, reason = "the header states one contract for all functions")]
#![cfg_attr(
    not(all(
        feature = "norfat",
        feature = "norkv",
        feature = "ringlog",
        feature = "shadow",
        feature = "txeeprom"
    )),
    allow(dead_code, unused_imports, unused_macros, reason = "no store uses every helper")
)]

pub mod choices;
pub mod device;
pub mod error;
mod handle;
mod pointer;
pub mod stores;

/// Nothing in the library can panic, and `cargo xtask c` checks that no program links this. It is
/// here because Rust demands it.
#[cfg(not(test))]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        /// cbindgen:ignore
        safe fn abort() -> !;
    }
    abort()
}

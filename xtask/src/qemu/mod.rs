//! The Cortex-M board under QEMU.

mod machine;

pub use machine::{Emulator, Machine};

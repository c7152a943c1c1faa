//! The drivers, the runtime and the memory routines, with no store.
#![no_std]
#![no_main]

#[cortex_m_rt::entry]
fn main() -> ! {
    footprint::run(&[("use", |_| 0)])
}

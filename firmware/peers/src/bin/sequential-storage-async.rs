//! sequential-storage over a driver that may wait.
#![no_std]
#![no_main]

use footprint::Flash as Device;

footprint::define_wait!(asynch, $);

#[path = "../programs/sequential_storage.rs"]
mod program;

#[cortex_m_rt::entry]
fn main() -> ! {
    program::main()
}

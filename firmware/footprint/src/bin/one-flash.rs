//! `norfat` on one type of flash, to compare `two-flashes` with.
#![no_std]
#![no_main]

use footprint::{Data, Flash, use_volume};

fn work(data: &mut Data) -> usize {
    use_volume(Flash, data);
    0
}

#[cortex_m_rt::entry]
fn main() -> ! {
    footprint::run(&[("use", work)])
}

//! `norfat` on two types of flash, which `OneOf` makes into one.
#![no_std]
#![no_main]

use footprint::{Data, Flash, ok, use_volume};
use nor_hal::OneOf;
use nor_hal::blocking::{Partition, SharedFlash};

fn work(data: &mut Data) -> usize {
    let chip = SharedFlash::new(Flash);
    use_volume(OneOf::<_, Partition<'_, Flash>>::First(Flash), data);
    use_volume(OneOf::<Flash, _>::Second(ok(chip.partition(..))), data);
    0
}

#[cortex_m_rt::entry]
fn main() -> ! {
    footprint::run(&[("use", work)])
}

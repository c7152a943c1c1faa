//! The storage of a Raspberry Pi Pico: norfat and norkv on the flash that the program runs from.
//!
//! While that flash is written, the HAL runs from RAM, masks interrupts and pauses the other core.
//! Use the stores from core 0 only.
#![no_std]

use embassy_embedded_hal::adapter::BlockingAsync;
use embassy_rp::Peri;
use embassy_rp::flash::{Blocking, Flash};
use embassy_rp::peripherals::{FLASH, WATCHDOG};
use nor_hal::asynch::{Partition, SharedFlash};
use static_cell::{ConstStaticCell, StaticCell};
use tasks::{files, linker_range, settings};
use {defmt_rtt as _, panic_probe as _};

const FLASH_SIZE: usize = 2 * 1024 * 1024;

type Chip = BlockingAsync<Flash<'static, FLASH, Blocking, FLASH_SIZE>>;
pub type BootFlash = Partition<'static, Chip>;

static CHIP: StaticCell<SharedFlash<Chip>> = StaticCell::new();
static INDEX: ConstStaticCell<settings::Index> = ConstStaticCell::new(settings::EMPTY_INDEX);
static FILES_MEMORY: ConstStaticCell<[u8; files::MEMORY]> = ConstStaticCell::new([0; _]);

pub struct Board {
    pub settings: settings::Store<BootFlash>,
    pub files: files::Files<BootFlash>,
    pub watchdog: Peri<'static, WATCHDOG>,
}

/// Starts the HAL, and mounts the stores.
pub async fn start() -> Board {
    let peripherals = embassy_rp::init(Default::default());
    let chip = BlockingAsync::new(Flash::new_blocking(peripherals.FLASH));
    let chip = &*CHIP.init(SharedFlash::new(chip));

    let flash = chip.partition(linker_range!(__settings_start..__settings_end)).expect("memory.x");
    let settings = settings::mount(flash, .., INDEX.take()).await.expect("norkv");

    let flash = chip.partition(linker_range!(__files_start..__files_end)).expect("memory.x");
    let files = files::mount(flash, .., FILES_MEMORY.take()).await.expect("norfat");

    Board { settings, files, watchdog: peripherals.WATCHDOG }
}

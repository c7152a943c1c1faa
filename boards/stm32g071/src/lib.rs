//! The storage of a NUCLEO-G071RB: norkv on the last two sectors of the internal flash.
#![no_std]

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use cortex_m_rt::exception;
use embassy_embedded_hal::adapter::BlockingAsync;
use embassy_stm32::Peri;
use embassy_stm32::flash::{Blocking, Flash};
use embassy_stm32::peripherals::IWDG;
use nor_stm32::{EccFlash, family::G0};
use static_cell::ConstStaticCell;
use tasks::{linker_range, settings};
use {defmt_rtt as _, panic_probe as _};

pub type InternalFlash = BlockingAsync<EccFlash<Flash<'static, Blocking>, G0>>;

static INDEX: ConstStaticCell<settings::Index> = ConstStaticCell::new(settings::EMPTY_INDEX);
static MET_TORN_WORD: AtomicBool = AtomicBool::new(false);

/// Without this handler, one power cut could make the device hang at every boot.
#[exception]
unsafe fn NonMaskableInt() {
    if nor_stm32::handle_nmi() {
        MET_TORN_WORD.store(true, Relaxed);
    } else {
        // The clock, the RAM or the program's own flash has failed.
        cortex_m::peripheral::SCB::sys_reset();
    }
}

pub struct Board {
    pub settings: settings::Store<InternalFlash>,
    pub watchdog: Peri<'static, IWDG>,
}

/// Starts the HAL, and mounts the store.
pub async fn start() -> Board {
    let peripherals = embassy_stm32::init(Default::default());

    // SAFETY: this program is built for a G0 with one bank.
    let flash = unsafe { EccFlash::new(Flash::new_blocking(peripherals.FLASH)) };
    let range = linker_range!(__settings_start..__settings_end);
    let settings = settings::mount(BlockingAsync::new(flash), range, INDEX.take());
    let settings = settings.await.expect("norkv");
    if MET_TORN_WORD.load(Relaxed) {
        defmt::info!("mounted past a torn word");
    }

    Board { settings, watchdog: peripherals.IWDG }
}

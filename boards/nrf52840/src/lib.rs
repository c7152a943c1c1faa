//! The storage of an nRF52840-DK: norkv on the internal flash, and ringlog on the MX25R6435F.
#![no_std]

use core::ops::Range;

use embassy_embedded_hal::adapter::BlockingAsync;
use embassy_nrf::gpio::{Level, Output, OutputDrive};
use embassy_nrf::nvmc::Nvmc;
use embassy_nrf::peripherals::{SPI2, WDT};
use embassy_nrf::spim::{self, Spim};
use embassy_nrf::{Peri, bind_interrupts};
use embassy_time::{Delay, Timer};
use embedded_hal_bus::spi::ExclusiveDevice;
use nor_hal::{asynch::SpiNor, spi_nor};
use static_cell::ConstStaticCell;
use tasks::{journal, linker_range, settings};
use {defmt_rtt as _, panic_probe as _};

/// The core stalls while this flash is busy, so its driver is a blocking one. With a SoftDevice,
/// use that stack's driver instead.
pub type InternalFlash = BlockingAsync<Nvmc<'static>>;
pub type ExternalFlash = SpiNor<ExclusiveDevice<Spim<'static>, Output<'static>, Delay>, Delay>;

/// The journal's part of the external chip, which the linker knows nothing about.
const JOURNAL: Range<u32> = 0..256 * 1024;

static INDEX: ConstStaticCell<settings::Index> = ConstStaticCell::new(settings::EMPTY_INDEX);
static JOURNAL_MEMORY: ConstStaticCell<[u8; journal::MEMORY]> = ConstStaticCell::new([0; _]);

bind_interrupts!(struct Interrupts {
    SPI2 => spim::InterruptHandler<SPI2>;
});

pub struct Board {
    pub settings: settings::Store<InternalFlash>,
    pub journal: journal::Store<ExternalFlash>,
    pub watchdog: Peri<'static, WDT>,
}

/// Starts the HAL, and mounts the stores.
pub async fn start() -> Board {
    let peripherals = embassy_nrf::init(Default::default());

    let flash = BlockingAsync::new(Nvmc::new(peripherals.NVMC));
    let range = linker_range!(__settings_start..__settings_end);
    let settings = settings::mount(flash, range, INDEX.take()).await.expect("norkv");

    // The chip is wired for quad SPI. For plain SPI, its WP# and HOLD# pins must stay high.
    Output::new(peripherals.P0_22, Level::High, OutputDrive::Standard).persist();
    Output::new(peripherals.P0_23, Level::High, OutputDrive::Standard).persist();
    let select = Output::new(peripherals.P0_17, Level::High, OutputDrive::Standard);
    let (sck, miso, mosi) = (peripherals.P0_19, peripherals.P0_21, peripherals.P0_20);
    let mut config = spim::Config::default();
    config.frequency = spim::Frequency::M8;
    let bus = Spim::new(peripherals.SPI2, Interrupts, sck, miso, mosi, config);
    let Ok(device) = ExclusiveDevice::new(bus, select, Delay);
    // The chip needs this long after its supply comes up.
    Timer::after_millis(10).await;
    let flash = SpiNor::new(device, Delay, spi_nor::Config::new()).await.expect("the flash chip");
    let journal = journal::mount(flash, JOURNAL, JOURNAL_MEMORY.take()).await.expect("ringlog");

    Board { settings, journal, watchdog: peripherals.WDT }
}

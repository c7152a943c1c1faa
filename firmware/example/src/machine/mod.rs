//! The application. `start` mounts the stores and `sell` uses them. `checks` is for the tests.
//!
//! `#[flavor]` removes `async` and `.await` for the blocking API, and does nothing otherwise.

mod checks;
mod sell;
mod start;

use board::{Board, Delay, I2c, Spi};
use nor_hal::spi_nor;
use norfds::Slot;

use super::api::{
    self, Eeprom24, Fds, Kv, NorFat, RingLog, Shadow, SharedFlash, SpiNor, TxEeprom, flavor,
};
use crate::{Error, layout};

type Flash = SpiNor<Spi, Delay>;
type Eeprom = Eeprom24<I2c, Delay>;
type Partition<'a> = api::Partition<'a, Flash>;

const SALES_PER_BOOT: u32 = 120;

/// The mounted stores.
struct Machine<'a, 'b> {
    journal: RingLog<Partition<'a>, &'a mut [u8]>,
    files: NorFat<Partition<'a>, &'a mut [u8]>,
    settings: Shadow<Partition<'a>>,
    records: Fds<Partition<'a>, [Slot; layout::RECORD_SLOTS]>,
    state: Kv<Partition<'a>, &'a mut [norkv::IndexEntry]>,
    counters: TxEeprom<&'b mut Eeprom, [u8; layout::COUNTERS_MEMORY]>,
}

/// Runs the machine from power-up to closing time.
#[flavor]
pub async fn run(board: Board) -> Result<(), Error> {
    // The stores find a worn sector by reading back. A driver's error they would only retry.
    let config = spi_nor::Config::new().with_failure_flags(false);
    let flash = SpiNor::new(board.spi, Delay, config).await?;
    let base = flash.part().capacity() - layout::DATA_SIZE;
    let flash = SharedFlash::new(flash);
    let mut eeprom = Eeprom24::new(board.i2c, Delay, layout::EEPROM, Board::EEPROM_ADDRESS).await?;
    start::mount_and_work(&flash, base, &mut eeprom).await?;
    Ok(flash.release().power_down().await?)
}

#[flavor]
impl Machine<'_, '_> {
    async fn work(&mut self) -> Result<(), Error> {
        self.print_contents().await?;
        self.count_boot().await?;
        let price = self.raise_price().await?;
        for _ in 0..SALES_PER_BOOT {
            self.sell(price).await?;
            self.idle().await?;
        }
        self.check().await
    }
}

//! `nor-hal`'s drivers, partitions and adapters. It is built only to look for panics.

use core::hint::black_box;

use board::{Board, Delay};
use footprint::{fail, keep, ok};
use nor_hal::eeprom24::Part;
use nor_hal::spi_nor::Config;

use crate::api::{Ecc, Eeprom, Eeprom24, FeedWatchdog, Flash, SharedFlash, SpiNor};

pub fn main() -> ! {
    let Some(Board { spi, i2c }) = Board::take() else { fail() };
    let (mut buffer, address) = ([0; 300], black_box(0));
    let bytes = black_box(&mut buffer[..]);

    let mut driver = ok(wait!(SpiNor::new(spi, Delay, black_box(Config::new()))));
    keep((wait!(driver.power_down()), wait!(driver.wake()), wait!(driver.unprotect())));
    let chip = SharedFlash::new(driver);
    let partition = ok(chip.partition(address..black_box(4096)));
    let mut flash = FeedWatchdog::new(Ecc::new(partition, |_| black_box(true)), || keep(()));
    keep(wait!(flash.read_aligned(address, bytes)));
    keep(wait!(flash.program(address, bytes)));
    keep(wait!(flash.erase_sectors(address, black_box(4096))));

    let mut eeprom = ok(wait!(Eeprom24::new(i2c, Delay, black_box(Part::C64), black_box(0x50))));
    keep(wait!(eeprom.read_bytes(address, bytes)));
    keep(wait!(eeprom.write_page(address, bytes)));
    fail()
}

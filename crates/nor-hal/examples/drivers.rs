//! Both drivers, on chip models. In firmware, `spi`, `i2c` and the delays come from your HAL.

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use embedded_storage::{ReadStorage, Storage};
use nor_hal::blocking::{Eeprom24, SpiNor};
use nor_hal::{eeprom24, spi_nor};
use nor_sim::{Eeprom24Chip, FlashConfig, SimEeprom, SimFlash, SpiModel, SpiNorChip};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cells = SimFlash::new(FlashConfig::new(4 << 20))?;
    let spi = SpiNorChip::new(SpiModel::At25df321a, cells).ok_or("wrong sizes")?;
    let mut flash = SpiNor::new(spi.clone(), spi.delay(), spi_nor::Config::new())?;
    let mut found = [0; 5];
    flash.erase(0, 4096)?;
    flash.write(254, b"flash")?;
    flash.read(254, &mut found)?;
    flash.power_down()?;
    println!("{} read back {} after {:.1?}", flash.id(), found.escape_ascii(), spi.elapsed());

    let part = eeprom24::Part::C256;
    let cells = SimEeprom::new(32 * 1024, 64).ok_or("wrong sizes")?;
    let i2c = Eeprom24Chip::new(part, 0x50, cells).ok_or("wrong sizes")?;
    let mut eeprom = Eeprom24::new(i2c.clone(), i2c.delay(), part, 0x50)?;
    eeprom.write(62, b"bytes")?;
    eeprom.read(62, &mut found)?;
    println!("24C256 read back {} after {:.1?}", found.escape_ascii(), i2c.elapsed());
    Ok(())
}

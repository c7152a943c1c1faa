//! Both drivers behind buses that have the habits of real HALs.

use embedded_hal::i2c::{self, ErrorKind, I2c};
use embedded_hal::spi::{self, SpiDevice};
use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use embedded_storage::{ReadStorage, Storage};
use nor_hal::blocking::{Eeprom, Eeprom24, SpiNor};
use nor_hal::eeprom24::{Error, Part};
use nor_hal::spi_nor::{self, Config};
use nor_sim::{
    Device, Eeprom24Chip, Fault, FlashConfig, Injection, Rng, SimEeprom, SimError, SimFlash,
    SpiModel, SpiNorChip, WriteProtect,
};

const SPIDEV: usize = 4096;

/// A bus that refuses a transaction of more than `limit` bytes.
struct Limited<C> {
    chip: C,
    limit: usize,
}

impl spi::ErrorType for Limited<SpiNorChip> {
    type Error = SimError;
}

impl SpiDevice for Limited<SpiNorChip> {
    fn transaction(&mut self, operations: &mut [spi::Operation<'_, u8>]) -> Result<(), SimError> {
        let lengths = operations.iter().map(|operation| match operation {
            spi::Operation::Write(bytes) => bytes.len(),
            spi::Operation::Read(bytes) => bytes.len(),
            other => panic!("the driver has no use for {other:?}"),
        });
        if lengths.sum::<usize>() > self.limit {
            return Err(SimError::Bus);
        }
        self.chip.transaction(operations)
    }
}

impl i2c::ErrorType for Limited<Eeprom24Chip> {
    type Error = nor_sim::I2cError;
}

impl I2c for Limited<Eeprom24Chip> {
    fn transaction(
        &mut self,
        at: u8,
        operations: &mut [i2c::Operation<'_>],
    ) -> Result<(), Self::Error> {
        let lengths = operations.iter().map(|operation| match operation {
            i2c::Operation::Write(bytes) => bytes.len(),
            i2c::Operation::Read(bytes) => bytes.len(),
        });
        if lengths.sum::<usize>() > self.limit {
            return Err(SimError::Bus.into());
        }
        self.chip.transaction(at, operations)
    }
}

/// A bus that gives every error the same kind.
struct OneKind(Eeprom24Chip, ErrorKind);

impl i2c::ErrorType for OneKind {
    type Error = ErrorKind;
}

impl I2c for OneKind {
    fn transaction(
        &mut self,
        at: u8,
        operations: &mut [i2c::Operation<'_>],
    ) -> Result<(), ErrorKind> {
        self.0.transaction(at, operations).map_err(|_| self.1)
    }
}

fn eeprom(part: Part) -> (SimEeprom, Eeprom24Chip) {
    let cells = SimEeprom::new(part.geometry().capacity, part.geometry().page_size).unwrap();
    (cells.clone(), Eeprom24Chip::new(part, 0x50, cells).unwrap())
}

fn flash_round_trip(model: SpiModel, limit: usize, config: Config) {
    let cells = SimFlash::new(FlashConfig::new(16 << 10)).unwrap();
    let chip = SpiNorChip::new(model, cells.clone()).unwrap();
    let mut flash =
        SpiNor::new(Limited { chip: chip.clone(), limit }, chip.delay(), config).unwrap();
    let (data, mut found) = (Rng::new(1).bytes(10_000), vec![0; 10_000]);
    flash.write(3, &data).unwrap();
    flash.read(3, &mut found).unwrap();
    assert!(found == data && cells.image()[3..10_003] == data, "{model:?}");
    assert_eq!(cells.violation(), None);
}

#[test]
fn the_defaults_suit_linux() {
    flash_round_trip(SpiModel::W25q256jv, SPIDEV, Config::new().with_fast_read(true));

    let (cells, chip) = eeprom(Part::C256);
    let bus = Limited { chip: chip.clone(), limit: SPIDEV };
    let (data, mut found) = (Rng::new(1).bytes(32 << 10), vec![0; 32 << 10]);
    cells.load(0, &data);
    Eeprom24::new(bus, chip.delay(), Part::C256, 0x50).unwrap().read(0, &mut found).unwrap();
    assert!(found == data);
}

#[test]
fn flash_transfers_keep_to_a_small_limit() {
    for &model in SpiModel::ALL {
        for limit in [255, 32] {
            flash_round_trip(
                model,
                limit,
                Config::new().with_fast_read(true).with_max_transfer(limit),
            );
        }
    }
    let cells = SimFlash::new(FlashConfig::new(4096)).unwrap();
    let chip = SpiNorChip::new(SpiModel::At25df321a, cells).unwrap();
    let start = |limit, config: Config| {
        SpiNor::new(
            Limited { chip: chip.clone(), limit },
            chip.delay(),
            config.with_max_transfer(limit),
        )
    };
    assert_eq!(start(31, Config::new()).err(), Some(spi_nor::Error::Unsupported));
    // A write that the chip refuses is read back, within the limit too.
    let mut flash = start(32, Config::new().with_unprotect(false)).unwrap();
    assert_eq!(flash.write(0, &[0; 64]), Err(spi_nor::Error::Protected));
}

#[test]
fn eeprom_transfers_keep_to_a_small_limit() {
    for (part, limit, cycles) in [(Part::CM01, 255, 2), (Part::C512, 255, 1), (Part::C02, 2, 8)] {
        let (cells, chip) = eeprom(part);
        let start = || {
            Eeprom24::new(Limited { chip: chip.clone(), limit }, chip.delay(), part, 0x50).unwrap()
        };
        let mut driver = start().with_max_transfer(limit).unwrap();
        let len = driver.capacity().min(1024);
        let (data, mut found) = (Rng::new(1).bytes(len), vec![0; len]);
        let (page, rest) = data.split_at(part.geometry().page_size as usize);
        driver.write_page(0, page).unwrap();
        driver.write(page.len() as u32, rest).unwrap();
        driver.read(0, &mut found).unwrap();
        assert!(found == data && cells.image()[..len] == data, "{part:?}");
        assert_eq!(cells.wear()[..2], [cycles; 2]);
        assert_eq!(start().with_max_transfer(1).err(), Some(Error::Unsupported));
    }
}

#[test]
fn an_eeprom_is_written_on_a_bus_that_gives_a_nack_no_kind() {
    // That is what a Raspberry Pi does.
    let kind = ErrorKind::Other;
    let (cells, mut chip) = eeprom(Part::C64);
    chip.write(0x50, &[0, 0, 7]).unwrap();
    let bus = OneKind(chip.clone(), kind);
    let mut driver = Eeprom24::new(bus, chip.delay(), Part::C64, 0x50).unwrap();
    driver.write(1, &[8; 100]).unwrap();
    driver.write_page(101, &[9]).unwrap();
    assert_eq!(cells.image()[..103], [&[7][..], &[8; 100], &[9, 0xFF]].concat());
    assert_eq!(cells.wear()[..5], [2, 1, 1, 2, 0]);

    chip.set_write_protect(Some(WriteProtect::Drop));
    assert_eq!(driver.write_page(200, &[1]), Err(Error::Protected));
    chip.set_write_protect(Some(WriteProtect::Nack));
    assert_eq!(driver.write_page(200, &[1]), Err(Error::Bus(kind)));
}

#[test]
fn a_dead_bus_gives_its_error_in_bounded_time() {
    let (_, chip) = eeprom(Part::C64);
    let start =
        || Eeprom24::new(OneKind(chip.clone(), ErrorKind::Other), chip.delay(), Part::C64, 0x50);
    let mut driver = start().unwrap();
    let dead = Some(Error::Bus(ErrorKind::Other));
    chip.set_stuck(true);
    assert_eq!(driver.write(0, &[1]).err(), dead);
    chip.set_absent(true);
    assert_eq!(driver.write(0, &[1]).err(), dead);
    assert_eq!(driver.read(0, &mut [0]).err(), dead);
    assert_eq!(start().err(), dead);
    assert!(chip.elapsed().as_millis() < 100);
    chip.set_stuck(false);
    chip.set_absent(false);
    driver.write(0, &[2]).unwrap();
}

#[test]
fn a_bus_error_is_not_taken_for_a_write_cycle() {
    let (_, chip) = eeprom(Part::C64);
    let mut driver = Eeprom24::new(chip.clone(), chip.delay(), Part::C64, 0x50).unwrap();
    chip.set_write_protect(Some(WriteProtect::Drop));
    // The error strikes the first poll of a chip that dropped the data.
    chip.arm(Injection { fault: Fault::BusError, skip: 1, seed: 0 });
    assert!(driver.write_page(0, &[1]).is_err());
    assert!(chip.disarm());
}

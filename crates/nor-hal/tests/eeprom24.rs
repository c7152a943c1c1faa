//! The 24Cxx driver against the chip model.

use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, NoAcknowledgeSource, Operation};
use embedded_storage::{ReadStorage, Storage};
use nor_hal::blocking::{Eeprom, Eeprom24};
use nor_hal::eeprom24::{Error, Part};
use nor_sim::{Device, Eeprom24Chip, Rng, SimDelay, SimEeprom, WriteProtect};

fn bench(part: Part, address: u8) -> (SimEeprom, Eeprom24Chip, Eeprom24<Eeprom24Chip, SimDelay>) {
    let cells = SimEeprom::new(part.geometry().capacity, part.geometry().page_size).unwrap();
    let chip = Eeprom24Chip::new(part, address, cells.clone()).unwrap();
    let driver = Eeprom24::new(chip.clone(), chip.delay(), part, address).unwrap();
    (cells, chip, driver)
}

#[test]
fn every_part_is_filled_with_one_cycle_a_page() {
    for (part, capacity, page, address) in [
        (Part::C01, 128, 8, 0x57),
        (Part::C02, 256, 8, 0x57),
        (Part::M24C01, 128, 16, 0x57),
        (Part::M24C02, 256, 16, 0x57),
        (Part::C04, 512, 16, 0x56),
        (Part::C08, 1024, 16, 0x54),
        (Part::C16, 2048, 16, 0x50),
        (Part::C32, 4096, 32, 0x57),
        (Part::C64, 8192, 32, 0x57),
        (Part::C128, 16_384, 64, 0x57),
        (Part::C256, 32_768, 64, 0x57),
        (Part::C512, 65_536, 128, 0x57),
        (Part::CM01, 131_072, 256, 0x56),
        (Part::LC1025, 131_072, 128, 0x53),
        (Part::CM02, 262_144, 256, 0x54),
    ] {
        let (cells, chip, mut driver) = bench(part, address);
        assert_eq!((driver.capacity(), driver.geometry().page_size), (capacity, page));
        let data = Rng::new(1).bytes(capacity - 3);
        driver.write(3, &data).unwrap();
        assert!(!chip.is_busy() && cells.image()[3..] == data, "{part:?}");
        assert!(cells.wear().iter().all(|&cycles| cycles == 1));
        let mut found = vec![0; data.len()];
        driver.read(3, &mut found).unwrap();
        assert!(found == data, "{part:?}");
    }
}

#[test]
fn a_protected_chip_is_never_reported_as_written() {
    for protect in [WriteProtect::Drop, WriteProtect::Nack] {
        let (cells, chip, mut driver) = bench(Part::C64, 0x50);
        chip.set_write_protect(Some(protect));
        assert_eq!(driver.write(5, &[1, 2]), Err(Error::Protected));
        assert_eq!(driver.write_page(5, &[1, 2]), Err(Error::Protected));
        chip.set_write_protect(None);
        driver.write_page(5, &[3]).unwrap();
        assert_eq!(cells.image()[5..7], [3, 0xFF]);
    }
}

/// A HAL that cannot tell which byte was not acknowledged, or send an address alone.
struct Vague(Eeprom24Chip);

impl ErrorType for Vague {
    type Error = ErrorKind;
}

impl I2c for Vague {
    fn transaction(&mut self, at: u8, operations: &mut [Operation<'_>]) -> Result<(), ErrorKind> {
        assert!(matches!(
            operations,
            [Operation::Write([_, ..])] | [Operation::Write([_, ..]), Operation::Read([_, ..])]
        ));
        let unknown = ErrorKind::NoAcknowledge(NoAcknowledgeSource::Unknown);
        self.0.transaction(at, operations).map_err(|_| unknown)
    }
}

#[test]
fn a_plain_hal_gives_the_same_errors() {
    let (_, chip, _) = bench(Part::C02, 0x50);
    let mut driver = Eeprom24::new(Vague(chip.clone()), chip.delay(), Part::C02, 0x50).unwrap();
    driver.write(6, &[1, 2, 3]).unwrap();
    chip.set_write_protect(Some(WriteProtect::Nack));
    assert_eq!(driver.write(0, &[1]), Err(Error::Protected));
    chip.set_absent(true);
    assert_eq!(driver.write(0, &[1]), Err(Error::Absent));
}

#[test]
fn absent_stuck_and_worn_chips_are_told_apart() {
    let (cells, chip, mut driver) = bench(Part::C256, 0x50);
    let elsewhere = Eeprom24::new(chip.clone(), chip.delay(), Part::C256, 0x51);
    assert_eq!(elsewhere.err(), Some(Error::Absent));
    chip.set_stuck(true);
    assert_eq!(driver.write(0, &[1]), Err(Error::Timeout));
    assert_eq!(driver.read(0, &mut [0]), Err(Error::Timeout));
    assert!(chip.elapsed().as_millis() < 100);
    chip.set_stuck(false);
    cells.wear_out(64);
    assert_eq!(driver.write(64, &[0; 8]), Err(Error::Verify));
    driver.write(128, &[1]).unwrap();
}

#[test]
fn start_up_waits_for_a_write_in_progress() {
    let (cells, mut chip, _) = bench(Part::C16, 0x50);
    chip.write(0x53, &[0x10, 7]).unwrap();
    Eeprom24::new(chip.clone(), chip.delay(), Part::C16, 0x50).unwrap();
    assert_eq!(cells.image()[0x310], 7);
}

#[test]
fn bad_descriptions_and_arguments_are_refused() {
    let (cells, chip, mut driver) = bench(Part::C04, 0x50);
    for (part, address) in [
        (Part::C04, 0x51),
        (Part::LC1025, 0x54),
        (Part::C02, 0xA0),
        (Part::new(0, 0), 0x50),
        (Part::new(4096, 512), 0x50),
        (Part::new(3000, 8), 0x50),
        (Part::new(1 << 31, 256), 0x50),
        (Part::C16.with_block_shift(1), 0x50),
        (Part::C16.with_block_shift(200), 0x50),
    ] {
        let driver = Eeprom24::new(chip.clone(), chip.delay(), part, address);
        assert_eq!(driver.err(), Some(Error::Unsupported));
    }
    assert_eq!(driver.write(511, &[0; 2]), Err(Error::OutOfBounds));
    assert_eq!(driver.read(u32::MAX, &mut [0; 2]), Err(Error::OutOfBounds));
    assert_eq!(driver.write_page(15, &[0; 2]), Err(Error::CrossesPage));
    assert_eq!((driver.write_page(512, &[]), cells.mutations()), (Ok(()), 0));
}

#[cfg(feature = "async")]
#[test]
fn a_wait_yields_and_the_next_call_finishes_it() {
    use std::task::{Context, Waker};

    use nor_hal::asynch::{Eeprom, Eeprom24};
    use nor_sim::block_on;

    let (_, chip, _) = bench(Part::LC1025, 0x50);
    let start = Eeprom24::new(chip.clone(), chip.delay(), Part::LC1025, 0x50);
    let mut driver = block_on(start).unwrap().unwrap();
    let context = &mut Context::from_waker(Waker::noop());
    assert!(std::pin::pin!(driver.write_page(70_000, &[7])).poll(context).is_pending());
    assert!(chip.is_busy());
    let mut found = [0];
    block_on(driver.read_bytes(70_000, &mut found)).unwrap().unwrap();
    assert_eq!(found, [7]);
}

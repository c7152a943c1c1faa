//! The chip models, spoken to byte by byte with no driver.

use std::collections::BTreeSet;

use embedded_hal::delay::DelayNs;
use embedded_hal::i2c::{I2c, NoAcknowledgeSource};
use embedded_hal::spi::SpiDevice;
use nor_hal::eeprom24::Part;
use nor_sim::{
    Device, Eeprom24Chip, Fault, FlashConfig, I2cError, Injection, SimEeprom, SimError, SimFlash,
    SpiModel, SpiNorChip, Violation,
};

fn spi(model: SpiModel) -> (SimFlash, SpiNorChip) {
    let cells = SimFlash::new(FlashConfig::new(64 * 1024)).unwrap();
    (cells.clone(), SpiNorChip::new(model, cells).unwrap())
}

/// The byte that follows `command`.
fn ask(chip: &mut SpiNorChip, command: &[u8]) -> u8 {
    let mut bytes = [command, &[0]].concat();
    chip.transfer_in_place(&mut bytes).unwrap();
    bytes[command.len()]
}

fn change(chip: &mut SpiNorChip, command: &[u8]) {
    chip.write(&[0x06]).unwrap();
    chip.write(command).unwrap();
    chip.delay().delay_ms(1000);
    assert_eq!(ask(chip, &[0x05]) & 1, 0);
}

#[test]
fn a_program_needs_write_enable_takes_time_and_wraps() {
    let (cells, mut chip) = spi(SpiModel::W25q128);
    chip.write(&[0x02, 0, 0, 0xFF, 9]).unwrap();
    assert_eq!(ask(&mut chip, &[0x05]), 0);
    chip.write(&[0x06]).unwrap();
    chip.write(&[0x02, 0, 0, 0xFF, 1, 2]).unwrap();
    assert_eq!((ask(&mut chip, &[0x05]), ask(&mut chip, &[0x9F])), (0x03, 0xFF));
    chip.delay().delay_ms(1);
    assert_eq!((ask(&mut chip, &[0x05]), ask(&mut chip, &[0x03, 0, 0, 0])), (0, 2));
    assert_eq!(cells.image()[255..257], [1, 0xFF]);
}

#[test]
fn protection_returns_at_each_power_up() {
    for (model, unlock) in
        [(SpiModel::At25df321a, &[0x01, 0][..]), (SpiModel::Sst26vf032b, &[0x98])]
    {
        let (cells, mut chip) = spi(model);
        change(&mut chip, &[0x02, 0, 0, 0, 1]);
        change(&mut chip, unlock);
        change(&mut chip, &[0x02, 0, 0, 1, 2]);
        chip.power_cycle(0);
        change(&mut chip, &[0x02, 0, 0, 2, 3]);
        assert_eq!(cells.image()[..3], [0xFF, 2, 0xFF]);
    }
}

#[test]
fn an_sst26_block_erase_is_small_near_the_ends() {
    let (cells, mut chip) = spi(SpiModel::Sst26vf032b);
    change(&mut chip, &[0x98]);
    change(&mut chip, &[0xD8, 0, 0x21, 0]);
    assert_eq!(cells.wear()[..5], [0, 0, 1, 1, 0]);
}

#[test]
fn a_sleeping_chip_is_deaf_until_it_has_woken() {
    let (_, mut chip) = spi(SpiModel::W25q128);
    chip.write(&[0xB9]).unwrap();
    assert_eq!(ask(&mut chip, &[0x9F]), 0xFF);
    chip.write(&[0xAB]).unwrap();
    assert_eq!(ask(&mut chip, &[0x9F]), 0xFF);
    chip.delay().delay_us(35);
    assert_eq!(ask(&mut chip, &[0x9F]), 0xEF);
}

#[test]
fn four_byte_mode_lasts_until_the_power_goes() {
    let (cells, mut chip) = spi(SpiModel::W25q256fv);
    cells.load(0, &[10, 11]);
    chip.write(&[0xB7]).unwrap();
    assert_eq!(ask(&mut chip, &[0x03, 0, 0, 0, 0]), 10);
    chip.power_cycle(0);
    assert_eq!(ask(&mut chip, &[0x03, 0, 0, 0, 0]), 11);
}

#[test]
fn a_cut_while_busy_tears_the_erase() {
    let (cells, mut chip) = spi(SpiModel::W25q128);
    chip.write(&[0x06]).unwrap();
    chip.write(&[0x20, 0, 0, 0]).unwrap();
    chip.power_cycle(1);
    chip.write(&[0x06]).unwrap();
    chip.write(&[0x02, 0, 0, 0, 1]).unwrap();
    chip.delay().delay_ms(1);
    assert!(chip.write(&[0x05]).is_err());
    assert_eq!(cells.violation(), Some(Violation::NotErased { address: 0 }));
}

#[test]
fn a_reset_in_a_command_programs_its_start_and_a_cut_programs_nothing() {
    for (fault, lengths) in [(Fault::McuReset, 0..=4), (Fault::CommandCut, 0..=0)] {
        let mut seen = BTreeSet::new();
        for seed in 0..100 {
            let (cells, mut chip) = spi(SpiModel::W25q128);
            chip.arm(Injection { fault, skip: 0, seed });
            chip.write(&[0x06]).unwrap();
            assert_eq!(chip.write(&[0x02, 0, 0, 0, 0, 0, 0, 0]), Err(SimError::PowerLoss));
            assert_eq!(chip.write(&[0x05]), Err(SimError::PowerLoss));
            chip.delay().delay_ms(1);
            chip.power_cycle(seed);
            ask(&mut chip, &[0x05]);
            seen.insert(cells.image().iter().take_while(|&&byte| byte == 0).count());
        }
        assert_eq!(seen, lengths.collect());
    }
}

#[test]
fn an_eeprom_wraps_its_page_and_is_silent_while_writing() {
    let cells = SimEeprom::new(512, 16).unwrap();
    let mut chip = Eeprom24Chip::new(Part::C04, 0x50, cells.clone()).unwrap();
    let nack = Err(I2cError::Nack(NoAcknowledgeSource::Address));
    assert_eq!(chip.write(0x52, &[0]), nack);
    chip.write(0x51, &[15, 1, 2]).unwrap();
    let mut found = [0; 2];
    assert_eq!(chip.write_read(0x51, &[255], &mut found), nack);
    chip.delay().delay_ms(5);
    chip.write_read(0x51, &[255], &mut found).unwrap();
    assert_eq!((found, cells.image()[256 + 15], cells.mutations()), ([0xFF, 2], 1, 1));
}

#[test]
fn a_24lc1025_has_its_block_bit_on_top() {
    let cells = SimEeprom::new(128 << 10, 128).unwrap();
    cells.load(0x1_0203, &[7]);
    let (mut chip, mut found) = (Eeprom24Chip::new(Part::LC1025, 0x50, cells).unwrap(), [0]);
    chip.write_read(0x54, &[2, 3], &mut found).unwrap();
    assert_eq!(found, [7]);
}

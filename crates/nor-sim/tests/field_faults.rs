//! The field faults do what the fault model says.

use std::collections::BTreeSet;

use nor_hal::blocking::{Eeprom, Flash};
use nor_sim::{Device, Fault, FlashConfig, Injection, SimEeprom, SimError, SimFlash, Violation};

const SECTOR: u32 = 64;

fn armed(fault: Fault, seed: u64) -> SimFlash {
    let flash = SimFlash::new(FlashConfig::new(4 * SECTOR).with_erase_size(SECTOR)).unwrap();
    flash.arm(Injection { fault, skip: 0, seed });
    flash
}

fn read(flash: &mut SimFlash, address: u32) -> [u8; 8] {
    let mut bytes = [0; 8];
    flash.read_aligned(address, &mut bytes).unwrap();
    bytes
}

#[test]
fn the_basic_lists_hold_no_field_fault() {
    assert_eq!((Fault::FLASH.len(), Fault::EEPROM.len()), (10, 7));
    for fault in [Fault::FIELD_FLASH, Fault::FIELD_EEPROM, &[Fault::FaintTear]].concat() {
        assert!(!Fault::FLASH.contains(&fault) && !Fault::EEPROM.contains(&fault));
    }
}

#[test]
fn a_faint_tear_reads_blank_on_some_boots_and_spoils_a_later_write() {
    let mut spoiled = 0;
    for seed in 0..20 {
        let mut flash = armed(Fault::FaintTear, seed);
        assert_eq!(flash.program(0, &[0; 8]), Err(SimError::PowerLoss));
        let reads_blank = |boot: &u64| {
            flash.power_cycle(*boot);
            flash.image()[..8] == [0xFF; 8]
        };
        assert!((0..50).any(|boot| reads_blank(&boot)));
        flash.program(0, b"new data").unwrap();
        assert_eq!(&read(&mut flash, 0), b"new data");
        spoiled += usize::from((0..9).any(|boot| {
            flash.power_cycle(boot);
            &read(&mut flash, 0) != b"new data"
        }));
    }
    assert!(spoiled > 10, "{spoiled}");
}

#[test]
fn unstable_bits_change_between_reads_and_weak_bits_do_not() {
    let readings = |fault, seed| {
        let mut flash = armed(fault, seed);
        flash.program(0, &[0; 8]).unwrap_err();
        flash.power_cycle(seed);
        BTreeSet::from_iter((0..20).map(|_| read(&mut flash, 0)))
    };
    assert!((0..20).all(|seed| readings(Fault::WeakBits, seed).len() == 1));
    assert!((0..20).filter(|&seed| readings(Fault::UnstableBits, seed).len() > 1).count() > 10);
    assert!((0..20).all(|seed| !readings(Fault::UnstableBits, seed).contains(&[0xFF; 8])));
}

#[test]
fn a_failed_erase_of_unstable_bits_can_read_blank_any_number_of_times() {
    let hides = |seed: &u64| {
        let mut flash = armed(Fault::UnstableBits, *seed);
        flash.disarm();
        flash.program(0, &[0xFC]).unwrap();
        flash.arm(Injection { fault: Fault::UnstableBits, skip: 0, seed: *seed });
        flash.erase_sectors(0, SECTOR).unwrap_err();
        flash.power_cycle(*seed);
        flash.wear_out(0);
        flash.erase_sectors(0, SECTOR).unwrap();
        let blank = Vec::from_iter((0..30).map(|_| read(&mut flash, 0) == [0xFF; 8]));
        let is_hidden = blank[..4] == [true; 4] && blank.contains(&false);
        // What gives such a sector away is the read-back of the next program.
        if is_hidden {
            flash.program(0, b"new data").unwrap();
            assert!((0..30).all(|_| &read(&mut flash, 0) != b"new data"));
        }
        is_hidden
    };
    assert!((0..500).filter(hides).count() > 0);
}

#[test]
fn nothing_sticks_anywhere_during_a_sag_and_all_works_after_it() {
    let mut lengths = BTreeSet::new();
    for seed in 0..40 {
        let mut flash = armed(Fault::SupplySag, seed);
        let mut failed = 0;
        while failed == 0 || failed < 31 && flash.trouble().sagging {
            flash.program(8 * failed, &[0; 8]).unwrap();
            flash.power_cycle(seed);
            assert_ne!(read(&mut flash, 8 * failed), [0; 8]);
            failed += 1;
        }
        assert_eq!(flash.trouble().ignored_writes, u64::from(failed));
        lengths.insert(failed);
        flash.end_sag();
        flash.program(8 * 31, &[0; 8]).unwrap();
        assert_eq!(read(&mut flash, 8 * 31), [0; 8]);
    }
    assert!(lengths.contains(&1) && lengths.contains(&31), "{lengths:?}");
}

#[test]
fn a_dead_sector_fails_for_good_and_spares_its_neighbours() {
    let mut flash = armed(Fault::DeadSector, 1);
    assert_eq!(flash.program(0, &[0; 8]), Err(SimError::Driver));
    flash.power_cycle(1);
    assert_eq!(flash.program(8, &[0; 8]), Err(SimError::Driver));
    assert_eq!(flash.erase_sectors(0, SECTOR), Err(SimError::Driver));
    assert_eq!(flash.program(SECTOR, &[0; 8]), Ok(()));
    assert_eq!(flash.trouble().rejected_writes, 3);

    let mut eeprom = SimEeprom::new(64, 16).unwrap();
    eeprom.arm(Injection { fault: Fault::DeadSector, skip: 0, seed: 1 });
    assert_eq!([0, 4, 16].map(|at| eeprom.write_page(at, b"data").is_ok()), [false, false, true]);
}

#[test]
fn a_bad_read_gives_ones_zeros_or_noise_once() {
    let readings = BTreeSet::from_iter((0..60).map(|seed| {
        let mut flash = armed(Fault::BadRead, seed);
        flash.program(0, b"the data").unwrap();
        let bad = read(&mut flash, 0);
        assert_eq!(&read(&mut flash, 0), b"the data");
        bad
    }));
    assert!(readings.contains(&[0xFF; 8]) && readings.contains(&[0; 8]) && readings.len() > 10);
}

#[test]
fn only_a_cut_that_changed_a_bit_counts_as_a_tear() {
    let counted = BTreeSet::from_iter((0..60).map(|seed| {
        let mut flash = armed(Fault::TornProgram, seed);
        flash.program(0, &[0; 8]).unwrap_err();
        assert_eq!(flash.trouble().tears, u64::from(flash.image()[..8] != [0xFF; 8]));
        flash.trouble().tears
    }));
    assert_eq!(counted, BTreeSet::from([0, 1]));
}

#[test]
fn a_confined_device_refuses_access_and_rot_outside_its_range() {
    for seed in 0..100 {
        let mut flash = armed(Fault::BadRead, seed);
        flash.confine(SECTOR..2 * SECTOR).unwrap();
        let fault = [Fault::BitRot, Fault::AimedRot][seed as usize % 2];
        flash.arm(Injection { fault, skip: 0, seed });
        let flipped = flash.image().iter().position(|&byte| byte != 0xFF).unwrap() as u32;
        assert_eq!(flipped / SECTOR, 1);
        assert!(flash.program(SECTOR - 1, &[0]).is_err());
        assert_eq!(flash.violation(), Some(Violation::OutOfBounds { address: SECTOR - 1 }));
    }
}

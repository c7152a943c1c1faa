//! The simulated EEPROM does what the fault model says.

use std::collections::BTreeSet;

use nor_hal::blocking::Eeprom;
use nor_sim::{Device, Fault, Injection, SimEeprom, SimError, Violation};

#[test]
fn a_torn_write_can_ruin_its_whole_page_and_no_other() {
    let mut pages = BTreeSet::new();
    for seed in 0..100 {
        let mut eeprom = SimEeprom::new(24, 8).unwrap();
        eeprom.load(0, &[0x11; 24]);
        eeprom.arm(Injection { fault: Fault::TornPage, skip: 0, seed });
        assert_eq!(eeprom.write_page(10, &[0x22]), Err(SimError::PowerLoss));
        let image = eeprom.image();
        assert!(image[..8] == [0x11; 8] && image[16..] == [0x11; 8]);
        pages.insert(image[8..16].to_vec());
    }
    let new = [0x11, 0x11, 0x22, 0x11, 0x11, 0x11, 0x11, 0x11];
    assert!(
        [[0x11; 8], new, [0xFF; 8], [0; 8]].iter().all(|page| pages.contains(&page[..]))
            && pages.len() > 20
    );
}

#[test]
fn each_write_wears_its_page_and_must_stay_inside_it() {
    let mut eeprom = SimEeprom::new(24, 8).unwrap();
    eeprom.write_page(8, &[1; 8]).unwrap();
    eeprom.wear_out(8);
    eeprom.write_page(15, &[2]).unwrap();
    assert_ne!(eeprom.image()[15], 2);
    eeprom.write_page(15, &[3, 3]).unwrap_err();
    assert_eq!(
        (eeprom.wear(), eeprom.violation()),
        (vec![0, 2, 0], Some(Violation::CrossesPage { address: 15 }))
    );
}

#[test]
fn a_weak_page_reads_differently_at_each_power_up_until_a_write_sticks() {
    let mut eeprom = SimEeprom::new(24, 8).unwrap();
    let draws = |eeprom: &SimEeprom| -> BTreeSet<Vec<u8>> {
        let draw = |seed| {
            eeprom.power_cycle(seed);
            eeprom.image()
        };
        (0..100).map(draw).collect()
    };
    let with_page = |byte| [[0x11; 8], [byte; 8], [0x11; 8]].concat();
    eeprom.load(0, &with_page(0x11));
    eeprom.arm(Injection { fault: Fault::WeakPage, skip: 0, seed: 1 });
    assert_eq!(eeprom.write_page(8, &[0x22; 8]), Err(SimError::PowerLoss));
    let seen = draws(&eeprom);
    assert!(seen.contains(&with_page(0x11)) && seen.contains(&with_page(0x22)) && seen.len() > 5);
    assert!(seen.iter().all(|image| image[..8] == [0x11; 8] && image[16..] == [0x11; 8]));

    eeprom.arm(Injection { fault: Fault::SilentFailure, skip: 0, seed: 1 });
    eeprom.write_page(8, &[0x33; 8]).unwrap();
    assert!(eeprom.is_weak(8) && !eeprom.is_weak(0));
    eeprom.write_page(8, &[0x33; 8]).unwrap();
    assert_eq!(draws(&eeprom), BTreeSet::from([with_page(0x33)]));
}

//! Erases and write cycles.

use nor_sim::SimEeprom;
use shadow::OnEeprom;

use super::*;

#[test]
fn a_sector_takes_38_saves_of_100_bytes_or_one_classic_save() {
    for (config, saves) in [(CLASSIC, 1), (CLASSIC.with_slots(100), 38)] {
        let (flash, mut store) = fresh(FlashConfig::new(8192), config);
        let before = flash.counters();
        (0..10 * saves).for_each(|_| store.store(&[7; 100]).unwrap());
        assert_eq!((flash.counters() - before).erases, 10);
    }
}

#[test]
fn maintain_takes_the_erase_out_of_the_save_and_adds_none() {
    for (config, swaps) in [(CLASSIC, 32), (SLOTS, 4)] {
        let (flash, mut store) = fresh(chip(), config);
        for n in 0..32 {
            store.maintain().unwrap();
            assert_eq!(store.maintain(), Ok(false));
            payload(&mut store);
            let before = flash.counters();
            store.store(&[n]).unwrap();
            assert_eq!((flash.counters() - before).erases, 0);
        }
        assert_eq!(flash.counters().erases, 2 + swaps);
    }
}

#[test]
fn maintain_at_every_boot_erases_once() {
    let (flash, _) = fresh(chip(), CLASSIC);
    let erased = (0..50).filter(|&boot| reboot(&flash, CLASSIC, boot).maintain().unwrap());
    assert_eq!((erased.count(), flash.counters().erases), (1, 3));
}

#[test]
fn slots_spread_the_wear_of_an_eeprom() {
    for (config, hottest) in [(CLASSIC, 700), (SLOTS, 100)] {
        let eeprom = SimEeprom::new(1024, 32).unwrap();
        let mut store = Shadow::format(OnEeprom(eeprom.clone()), .., config).unwrap();
        (0..700).for_each(|_| store.store(&[7; 20]).unwrap());
        // Format wrote it once.
        assert_eq!(eeprom.wear().into_iter().max(), Some(hottest + 1));
    }
}

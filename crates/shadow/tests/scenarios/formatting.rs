//! `format` over a store with data, cut at each step.

use std::ops::Range;

use nor_sim::SimEeprom;
use shadow::OnEeprom;

use super::*;

/// A range, and the configuration of the store in it.
type Setup = (Range<u32>, Config);

/// Cuts each step of a format of `new` over `old`, and mounts the result as each of them.
fn cut_everywhere<S: Device, D: Medium<Error = SimError>>(
    device: S,
    medium: fn(S) -> D,
    cuts: &[Fault],
    [old, new]: [Setup; 2],
) {
    let mut store = Shadow::format(medium(device.clone()), old.0.clone(), old.1).unwrap();
    for newest in 0..14 {
        store.store(&[newest; 4]).unwrap();
        let start = device.snapshot();
        for (&cut, seed) in cuts.iter().flat_map(|cut| (0..4).map(move |seed| (cut, seed))) {
            for skip in 0.. {
                let seed = seed + 4 * u64::from(newest) + 100 * u64::from(skip);
                arm(&device, cut, skip, seed);
                let is_done = Shadow::format(medium(device.clone()), new.0.clone(), new.1).is_ok();
                device.disarm();
                device.power_cycle(seed);
                for (range, config) in [old.clone(), new.clone()] {
                    match Shadow::mount(medium(device.clone()), range, config) {
                        Ok(mut store) => {
                            let found = payload(&mut store);
                            assert!(found.is_none() || !is_done && found == Some(vec![newest; 4]));
                            assert!(!store.fell_back() || old != new && found.is_none());
                        }
                        // What is there is the other of the two stores, or an emptied one.
                        Err(error) => assert!(old != new && !matches!(error, Error::Device(_))),
                    }
                }
                assert_eq!(device.violation(), None);
                device.restore(&start);
                if is_done {
                    break;
                }
            }
        }
    }
}

fn on_both_devices(setups: [Setup; 2]) {
    let flash = SimFlash::new(FlashConfig::new(1024).with_erase_size(128)).unwrap();
    let cuts = [Fault::TornProgram, Fault::TornErase, Fault::WeakBits, Fault::FaintTear];
    cut_everywhere(flash, |flash| flash, &cuts, setups.clone());
    cut_everywhere(SimEeprom::new(1024, 32).unwrap(), OnEeprom, &[Fault::TornPage], setups);
}

#[test]
fn a_cut_format_leaves_the_newest_version_or_an_empty_store() {
    for config in [CLASSIC, SLOTS] {
        on_both_devices([(0..512, config), (0..512, config)]);
    }
}

#[test]
fn a_cut_format_over_another_mode_brings_back_no_older_version() {
    for (old, new) in [(CLASSIC, SLOTS), (SLOTS, CLASSIC), (SLOTS, CLASSIC.with_slots(40))] {
        on_both_devices([(0..512, old), (0..512, new)]);
    }
}

#[test]
fn a_cut_format_over_a_smaller_store_brings_back_no_older_version() {
    for old in [(0..512, SLOTS), (256..768, CLASSIC), (0..1024, SLOTS.with_block_size(256))] {
        on_both_devices([old, (0..1024, SLOTS)]);
    }
}

#[test]
fn format_leaves_the_gap_alone_when_an_old_store_reaches_into_it() {
    let (flash, _) = fresh(FlashConfig::new(1024).with_erase_size(BLOCK), CLASSIC);
    let config = CLASSIC.with_block_size(BLOCK);
    Shadow::format(flash.clone(), .., config).unwrap();
    assert_eq!(flash.wear(), [2, 1, 1, 2]);
    assert_eq!(payload(&mut reboot(&flash, config, 0)), None);
}

#[test]
fn format_recovers_flash_that_refuses_to_read_a_torn_word() {
    let mut unreadable = 0;
    for seed in 0..40 {
        let (flash, mut store) = fresh(chip().with_word_size(8), CLASSIC);
        arm(&flash, Fault::EccRead, seed as u32 % 6, seed);
        store.store(b"torn").unwrap_err();
        flash.power_cycle(seed);
        unreadable += u32::from(mount(&flash, CLASSIC).is_err());
        Shadow::format(flash.clone(), .., CLASSIC).unwrap();
        assert_eq!(payload(&mut reboot(&flash, CLASSIC, 0)), None);
    }
    assert!(unreadable > 5);
}

#[test]
fn a_save_that_fails_at_its_seal_is_absent_after_a_format_that_was_cut_there() {
    let (flash, _) = fresh(chip(), CLASSIC);
    flash.load(SEAL, &[0xFF; 4]);
    flash.load(BLOCK, &[0xFF; BLOCK as usize]);
    reboot(&flash, CLASSIC, 0).store(b"failed").unwrap();
    flash.load(BLOCK + SEAL, &[0xFF; 4]);
    assert_eq!(payload(&mut reboot(&flash, CLASSIC, 0)), None);
}

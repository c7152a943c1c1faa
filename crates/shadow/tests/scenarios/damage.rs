//! Rot, failed writes, weak bits and torn erases.

use nor_hal::Crc32c;
use nor_sim::{Rng, SimEeprom};
use shadow::OnEeprom;

use super::*;

#[test]
fn any_flipped_bit_costs_at_most_the_newest_version_and_says_so() {
    for (config, saves) in [(CLASSIC, 2), (CLASSIC, 3), (SLOTS, 3), (SLOTS, 8), (SLOTS, 15)] {
        let (flash, mut store) = fresh(chip(), config);
        (1..=saves).for_each(|n| store.store(&[n; 12]).unwrap());
        let (healthy, mut losses) = (flash.snapshot(), 0);
        for (address, bit) in (0..2 * BLOCK).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
            flash.restore(&healthy);
            flash.flip(address, 1 << bit);
            let mut store = reboot(&flash, config, 0);
            let lost = store.fell_back();
            assert_eq!(payload(&mut store), Some(vec![saves - u8::from(lost); 12]));
            if lost {
                let damage = store.check().unwrap().damage.unwrap();
                assert!(damage <= address && damage / BLOCK == address / BLOCK);
                losses += 1;
            }
            store.store(b"new").unwrap();
            assert!(!store.fell_back());
            assert_eq!(text(&mut reboot(&flash, config, 0)), "new");
        }
        // The payload, its length and its CRC.
        assert_eq!(losses, 8 * (12 + if config == CLASSIC { 8 } else { 6 }));
    }
}

#[test]
fn rot_after_mount_does_not_make_a_save_erase_the_only_good_copy() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"older").unwrap();
    store.store(b"newer").unwrap();
    flash.flip(BLOCK + SLOT_0, 1);
    arm(&flash, Fault::TornProgram, 0, 1);
    store.store(b"cut").unwrap_err();
    assert_eq!(text(&mut reboot(&flash, CLASSIC, 0)), "older");
}

#[test]
fn a_reader_reports_bytes_that_changed_after_they_were_verified() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"12345678").unwrap();
    let mut reader = store.reader().unwrap().unwrap();
    flash.flip(SLOT_0 + 1, 1);
    assert_eq!(reader.read(&mut [0; 4]), Ok(4));
    assert_eq!(reader.read(&mut [0; 4]), Err(Error::Corrupt));
}

#[test]
fn a_newest_block_ruined_past_recognition_shows_as_damage_in_the_spare() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"older").unwrap();
    store.store(b"newer").unwrap();
    flash.load(BLOCK, &[0; 64]);
    assert_eq!(text(&mut store), "older");
    assert_eq!(store.check().unwrap().spare_damage, Some(BLOCK));
}

#[test]
fn two_ruined_blocks_are_not_taken_for_a_blank_device() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    fill(&mut store);
    fill(&mut store);
    flash.flip(SLOT_0, 1);
    let health = store.check().unwrap();
    assert_eq!((health.is_healthy(), health.spare_damage), (true, Some(SLOT_0)));
    flash.flip(BLOCK + SLOT_0, 1);
    assert_eq!(mount(&flash, CLASSIC).err(), Some(Error::Corrupt));
}

#[test]
fn foreign_content_is_not_formatted_and_a_later_version_is_named() {
    let (flash, _) = fresh(chip(), SLOTS);
    let mut header = flash.image()[..20].to_vec();
    for image in [vec![0; 512], vec![0xFF; 512], Rng::new(1).bytes(512)] {
        flash.load(0, &image);
        assert_eq!(mount(&flash, SLOTS).err(), Some(Error::NotFormatted));
    }
    header[2] = 2;
    header.extend(Crc32c::of(&header).to_le_bytes());
    flash.load(0, &header);
    assert_eq!(mount(&flash, SLOTS).err(), Some(Error::UnsupportedVersion(2)));
}

#[test]
fn a_write_that_does_not_stick_is_reported_and_changes_nothing() {
    for config in [CLASSIC, SLOTS] {
        let mut failures = 0;
        for (skip, seed) in (0..7).flat_map(|skip| (0..20).map(move |seed| (skip, seed))) {
            let (flash, mut store) = fresh(chip(), config);
            if seed % 2 == 0 {
                fill(&mut store)
            } else {
                store.store(b"old").unwrap()
            }
            arm(&flash, Fault::SilentFailure, skip, seed);
            let result = store.store(b"new");
            assert!(matches!(result, Ok(()) | Err(Error::WornOut | Error::EraseFailed)));
            failures += u32::from(result.is_err());
            let expected = if result.is_ok() { "new" } else { "old" };
            assert_eq!(text(&mut store), expected);
            assert_eq!(text(&mut reboot(&flash, config, 0)), expected);
        }
        assert!(failures > 50);
    }
}

#[test]
fn a_worn_spare_never_costs_the_current_block() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"old").unwrap();
    flash.wear_out(BLOCK);
    let eeprom = SimEeprom::new(512, 16).unwrap();
    let mut other = Shadow::format(OnEeprom(eeprom.clone()), .., CLASSIC).unwrap();
    other.store(b"old").unwrap();
    eeprom.wear_out(BLOCK);
    for _ in 0..20 {
        store.store(b"new").unwrap_err();
        other.store(b"new").unwrap_err();
    }
    assert_eq!(text(&mut reboot(&flash, CLASSIC, 0)), "old");
    assert_eq!(text(&mut other), "old");
}

#[test]
fn a_save_cut_with_weak_bits_reads_the_same_at_every_boot() {
    for config in [CLASSIC, SLOTS] {
        for (skip, seed) in (0..7).flat_map(|skip| (0..40).map(move |seed| (skip, seed))) {
            let (flash, mut store) = fresh(chip(), config);
            if seed % 2 == 0 {
                fill(&mut store)
            } else {
                store.store(b"old").unwrap()
            }
            arm(&flash, Fault::WeakBits, skip, seed);
            let _ = store.store(b"new");
            let first = text(&mut reboot(&flash, config, 0));
            assert!((1..12).all(|boot| text(&mut reboot(&flash, config, boot)) == first));
        }
    }
}

/// A store at "old" in block 0, and a swap to block 1 that stopped before `step`.
/// What it wrote last may be weak.
fn cut_swap(config: Config, step: u32) -> SimFlash {
    let (flash, mut store) = fresh(chip(), config);
    while store.stats().unwrap().block_offset != 0 {
        store.store(b"old").unwrap();
    }
    while store.stats().unwrap().slots_free > 0 {
        store.store(b"old").unwrap();
    }
    store.store(b"new").unwrap();
    flash.load(BLOCK + step, &vec![0xFF; (SLOT_0 - step) as usize]);
    if config == SLOTS {
        flash.load(BLOCK + SLOT_0 + 26, &[0xFF]);
    }
    flash
}

#[test]
fn erase_noise_in_the_seal_does_not_commit_a_block_that_may_be_weak() {
    for noise in [[0; 6], [0x5A; 6], [0xFF, 0xFF, 0xFF, 0xFE, 0xFF, 0xFF]] {
        let flash = cut_swap(CLASSIC, 24);
        flash.load(BLOCK + 24, &noise);
        assert_eq!(text(&mut reboot(&flash, CLASSIC, 0)), "old");
    }
}

#[test]
fn a_block_committed_by_erase_noise_takes_no_appends_and_reports_no_loss() {
    let flash = cut_swap(SLOTS, SEAL);
    flash.load(BLOCK + SEAL, &[0x5A; 4]);
    // The marks of slots 0 and 1.
    flash.load(BLOCK + SLOT_0 + 26, &[0]);
    flash.load(BLOCK + SLOT_0 + 53, &[0]);
    let mut store = reboot(&flash, SLOTS, 0);
    assert_eq!((text(&mut store).as_str(), store.fell_back()), ("new", false));
    assert_eq!(store.stats().unwrap().slots_free, 0);
}

#[test]
fn an_older_seal_inverted_by_torn_erases_does_not_look_newer() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"old").unwrap();
    let inverse: Vec<u8> = flash.image()[BLOCK as usize..].iter().map(|byte| !byte).collect();
    flash.load(BLOCK, &inverse);
    assert!(!reboot(&flash, CLASSIC, 0).fell_back());
}

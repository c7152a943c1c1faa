//! Cases that other stores have shipped as bugs.

use nor_hal::GeometryError;
use nor_sim::SimEeprom;
use shadow::{ConfigError, OnEeprom};

use super::*;

#[test]
fn a_cut_erase_that_leaves_the_old_block_looking_live_loses_nothing() {
    for config in [CLASSIC, SLOTS] {
        for seed in 0..400 {
            let (flash, mut store) = fresh(chip(), config);
            fill(&mut store);
            store.store(b"good").unwrap();
            while store.stats().unwrap().slots_free > 0 {
                store.store(b"good").unwrap();
            }
            arm(&flash, if seed % 2 == 0 { Fault::TornErase } else { Fault::WeakBits }, 0, seed);
            store.store(b"cut").unwrap_err();
            let mut store = reboot(&flash, config, seed);
            assert_eq!((text(&mut store).as_str(), store.fell_back()), ("good", false));
            // Even if it reads blank, the block must be erased again.
            store.store(b"new").unwrap();
            assert_eq!(text(&mut reboot(&flash, config, 0)), "new");
        }
    }
}

#[test]
fn a_torn_slot_never_hides_the_next_one() {
    for seed in 0..300 {
        let (flash, mut store) = fresh(chip(), SLOTS);
        arm(&flash, Fault::WeakBits, seed as u32 % 2, seed);
        store.store(b"torn").unwrap_err();
        reboot(&flash, SLOTS, seed).store(b"kept").unwrap();
        assert!((0..4).all(|boot| text(&mut reboot(&flash, SLOTS, boot)) == "kept"));
    }
}

#[test]
fn the_same_step_cut_300_times_running_leaks_nothing() {
    for (config, skip) in [CLASSIC, SLOTS].into_iter().flat_map(|c| (0..6).map(move |n| (c, n))) {
        let (flash, mut store) = fresh(chip(), config);
        fill(&mut store);
        let mut last = b"old".to_vec();
        for seed in 0..300_u64 {
            arm(&flash, Fault::WeakBits, skip, seed);
            let saved = store.store(&seed.to_le_bytes()).is_ok();
            store = reboot(&flash, config, seed);
            let found = payload(&mut store).unwrap();
            assert!(found == seed.to_le_bytes() || !saved && found == last);
            last = found;
        }
        fill(&mut store);
        store.store(b"new").unwrap();
        let stats = store.stats().unwrap();
        assert_eq!(stats.slots_free, stats.slots - 1);
    }
}

#[test]
fn an_append_torn_in_every_slot_up_to_the_last_byte_recovers() {
    // Two slots of 113 bytes end on the block's last byte.
    for config in [SLOTS, CLASSIC.with_slots(106)] {
        for (saves, seed) in (1..10).flat_map(|saves| (0..30).map(move |seed| (saves, seed))) {
            let (flash, mut store) = fresh(chip(), config);
            (0..saves).for_each(|_| store.store(b"old").unwrap());
            arm(&flash, Fault::TornProgram, seed as u32 % 3, seed);
            let _ = store.store(b"new");
            let mut store = reboot(&flash, config, seed);
            assert!(["old", "new"].contains(&text(&mut store).as_str()));
            store.store(b"next").unwrap();
            assert_eq!(text(&mut reboot(&flash, config, 0)), "next");
        }
    }
}

#[test]
fn remounting_after_each_save_across_the_magics_wrap_finds_the_newest() {
    let (flash, mut store) = fresh(chip(), SLOTS);
    for n in 0..80 {
        store.store(&[n]).unwrap();
        store = reboot(&flash, SLOTS, 0);
        assert_eq!(payload(&mut store), Some(vec![n]));
    }
}

#[test]
fn a_full_block_can_be_cleared_and_refilled_and_too_much_is_refused_with_no_erase() {
    for config in [CLASSIC, SLOTS] {
        let (flash, mut store) = fresh(chip(), config);
        fill(&mut store);
        let (max, before) = (store.max_payload(), flash.mutations());
        assert_eq!(store.store(&vec![0; max + 1]), Err(Error::TooLarge { max }));
        assert_eq!(flash.mutations(), before);
        store.clear().unwrap();
        assert_eq!(payload(&mut store), None);
        fill(&mut store);
        assert_eq!(text(&mut store), "old");
    }
}

#[test]
fn after_10000_saves_without_maintenance_the_reported_size_fits() {
    for config in [CLASSIC, SLOTS] {
        let (flash, mut store) = fresh(chip(), config);
        (0..10_000_u32).for_each(|n| store.store(&n.to_le_bytes()).unwrap());
        let bytes = vec![7; store.stats().unwrap().max_payload];
        store.store(&bytes).unwrap();
        assert_eq!(payload(&mut reboot(&flash, config, 0)), Some(bytes));
    }
}

#[test]
fn a_range_one_block_larger_or_smaller_is_an_error_and_no_write() {
    let flash = SimFlash::new(FlashConfig::new(8 * BLOCK).with_erase_size(BLOCK)).unwrap();
    for config in [CLASSIC, SLOTS, CLASSIC.with_block_size(BLOCK)] {
        flash.load(0, &[0xFF; 8 * BLOCK as usize]);
        Shadow::format(flash.clone(), 2 * BLOCK..6 * BLOCK, config).unwrap();
        let before = flash.mutations();
        for (start, end) in [(2, 8), (2, 4), (0, 6), (4, 6), (2, 7), (2, 5), (1, 6), (3, 6)] {
            let halves = config.block_size().is_some() || (end - start) % 2 == 0;
            let error = Shadow::mount(flash.clone(), start * BLOCK..end * BLOCK, config).err();
            let expected =
                if halves { Error::WrongGeometry } else { ConfigError::BlockSize.into() };
            assert_eq!(error, Some(expected), "{start}..{end}");
        }
        assert_eq!(flash.mutations(), before);
    }
}

#[test]
fn geometry_at_and_past_each_limit_never_panics() {
    let format = |chip, config| Shadow::format(SimFlash::new(chip).unwrap(), .., config).err();
    let refused = |error: ConfigError| Some(Error::Config(error));
    let pair = |block| FlashConfig::new(2 * block).with_erase_size(block);
    assert_eq!(format(pair(39), CLASSIC), None);
    for block in 1..39 {
        assert_eq!(format(pair(block), CLASSIC), refused(ConfigError::BlockTooSmall));
    }
    assert_eq!(format(chip(), CLASSIC.with_slots(219)), None);
    assert_eq!(format(chip(), CLASSIC.with_slots(220)), refused(ConfigError::BlockTooSmall));
    assert_eq!(format(pair(1 << 17), CLASSIC.with_slots(65_534)), None);
    for slot in [0, 65_535] {
        assert_eq!(format(pair(1 << 17), CLASSIC.with_slots(slot)), refused(ConfigError::SlotSize));
    }
    assert_eq!(format(chip(), CLASSIC.with_block_size(0)), refused(ConfigError::BlockTooSmall));
    for block in [BLOCK - 1, 2 * BLOCK, u32::MAX] {
        assert_eq!(format(chip(), CLASSIC.with_block_size(block)), refused(ConfigError::BlockSize));
    }
    assert_eq!(format(FlashConfig::new(4096), CLASSIC), refused(ConfigError::BlockSize));
    // Halves that round down to whole sectors.
    assert_eq!(format(FlashConfig::new(201).with_erase_size(1), CLASSIC), None);
    let outside = Shadow::format(SimFlash::new(chip()).unwrap(), 0..3 * BLOCK, CLASSIC).err();
    assert_eq!(outside, Some(Error::Geometry(GeometryError::OutOfBounds)));
    for page in [4, 24, 512] {
        let eeprom = OnEeprom(SimEeprom::new(page * 64, page).unwrap());
        assert_eq!(Shadow::format(eeprom, .., CLASSIC).err(), refused(ConfigError::PageSize));
    }
}

#[test]
fn flash_that_does_not_erase_to_ff_fails_to_format() {
    let flash = SimFlash::new(chip().with_erased_value(0)).unwrap();
    assert_eq!(Shadow::format(flash, .., CLASSIC).err(), Some(Error::EraseFailed));
}

#[test]
fn mounting_and_checking_1000_times_writes_nothing() {
    for config in [CLASSIC, SLOTS] {
        let (flash, mut store) = fresh(chip(), config);
        fill(&mut store);
        let before = flash.mutations();
        assert!((0..1000).all(|boot| reboot(&flash, config, boot).check().unwrap().is_healthy()));
        assert_eq!(flash.mutations(), before);
    }
}

#[cfg(feature = "async")]
#[test]
fn a_cancelled_save_then_a_cancelled_clear_then_a_read() {
    use nor_sim::block_on;
    for config in [CLASSIC, SLOTS] {
        for (first, second) in (0..50).flat_map(|a| (0..50).map(move |b| (a, b))) {
            let (flash, mut store) = fresh(chip(), config);
            fill(&mut store);
            let mount = shadow::asynch::Shadow::mount(flash.clone(), .., config);
            let mut store = block_on(mount).unwrap().unwrap();
            arm(&flash, Fault::Cancellation, first, second.into());
            let saved = block_on(store.store(b"new")).map(Result::unwrap).is_ok();
            arm(&flash, Fault::Cancellation, second, first.into());
            let cleared = block_on(store.clear()).map(Result::unwrap).is_ok();
            flash.disarm();
            match block_on(store.load(&mut [0; 3])).unwrap().unwrap() {
                None => {}
                Some(found) => assert!(!cleared && (found == b"new" || !saved && found == b"old")),
            }
            assert_eq!(flash.violation(), None);
        }
    }
}

#[test]
fn one_save_a_boot_10000_times_wears_no_more_than_one_long_run() {
    let config = CLASSIC.with_slots(100);
    let (booted, _) = fresh(FlashConfig::new(8192), config);
    let (running, mut store) = fresh(FlashConfig::new(8192), config);
    for boot in 0..10_000 {
        reboot(&booted, config, boot).store(&[boot as u8; 100]).unwrap();
        store.store(&[boot as u8; 100]).unwrap();
    }
    assert_eq!(booted.wear(), running.wear());
}

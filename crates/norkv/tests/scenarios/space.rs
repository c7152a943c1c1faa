//! Full stores, and what writes cost.

use nor_sim::Rng;

use super::*;

#[test]
fn a_full_store_refuses_without_erasing_and_can_be_emptied_and_refilled() {
    for (sectors, word, len) in [(2, 8, 4), (2, 32, 0), (3, 1, 70), (5, 16, 20)] {
        let (flash, mut store) = fresh(chip(sectors, word));
        let keys = fill(&mut store, len);
        let before = flash.mutations();
        assert_eq!(store.set(1, &vec![0; len]), Err(Error::Full));
        assert_eq!(store.set(100, &[0; 280]), Err(Error::Full));
        assert_eq!(flash.mutations(), before);
        // Overwriting and removing need no room, even after a reboot.
        for key in 100..100 + keys {
            reboot(&flash, 0).set(key, &vec![0xEE; len]).unwrap();
        }
        for key in 100..100 + keys {
            assert_eq!(reboot(&flash, 0).remove(key), Ok(true));
        }
        assert_eq!(fill(&mut reboot(&flash, 0), len), keys);
    }
}

#[test]
fn after_long_churn_a_value_of_the_free_size_is_accepted() {
    let name = "k".repeat(norkv::MAX_NAME_LEN);
    for (sectors, word) in [(2, 1), (2, 16), (3, 8), (4, 32), (6, 4)] {
        let (flash, mut store) = fresh(chip(sectors, word));
        let (mut rng, mut tried) = (Rng::new(word.into()), 0);
        for round in 0..1000 {
            let (key, len) = (rng.below(5 * sectors as usize) as u32, rng.below(90));
            let erases = flash.counters().erases;
            match if rng.one_in(4) {
                store.remove(key).map(drop)
            } else {
                store.set(key, &rng.bytes(len))
            } {
                // Compaction goes round the log once at most.
                Ok(()) => assert!(flash.counters().erases - erases <= u64::from(sectors) + 1),
                refused => {
                    assert_eq!((refused, flash.counters().erases), (Err(Error::Full), erases))
                }
            }
            if round % 7 == 0 {
                store = reboot(&flash, 0);
            }
            if let Some(free) = store.stats().unwrap().free.filter(|_| round % 10 == 0) {
                store.set(&*name, &vec![1; free]).unwrap();
                store.remove(&*name).unwrap();
                tried += 1;
            }
        }
        assert!(tried > 20);
    }
}

#[test]
fn one_write_in_each_boot_wears_less_than_three_times_as_much_as_one_long_run() {
    let erases = |reboots: bool| {
        let (flash, mut store) = fresh(chip(2, 8));
        for count in 0..10_000_u32 {
            if reboots {
                store = reboot(&flash, 0);
            }
            store.set(1, &count.to_le_bytes()).unwrap();
        }
        assert_eq!(value(&mut store, 1).unwrap(), 9_999_u32.to_le_bytes());
        flash.counters().erases
    };
    assert!(erases(true) < 3 * erases(false));
}

#[test]
fn mounting_and_checking_write_nothing() {
    let (flash, mut store) = fresh(chip(3, 4));
    fill(&mut store, 30);
    let before = flash.mutations();
    for boot in 0..1000 {
        assert!(reboot(&flash, boot).check().unwrap().is_healthy());
    }
    assert_eq!(flash.mutations(), before);
}

#[test]
fn maintain_takes_every_erase_out_of_set_and_then_stops() {
    for (sectors, word) in [(2, 8), (4, 1), (8, 32)] {
        let (flash, mut store) = fresh(chip(sectors, word));
        let mut rng = Rng::new(1);
        for round in 0..1000 {
            if round % 9 == 0 {
                store = reboot(&flash, 0);
            }
            store.reserve(40);
            let mut steps = 0;
            while {
                let erases = flash.counters().erases;
                let did_work = store.maintain().unwrap();
                assert_eq!(flash.counters().erases - erases, u64::from(did_work));
                did_work
            } {
                steps += 1;
                assert!(steps <= sectors);
            }
            let (erases, len) = (flash.counters().erases, rng.within(1..=20));
            store.set(round % 4, &rng.bytes(len)).unwrap();
            assert_eq!(flash.counters().erases, erases);
        }
    }
}

#[test]
fn static_keys_do_not_keep_a_sector_from_its_share_of_erases() {
    let (flash, mut store) = fresh(chip(8, 4));
    (100..130).for_each(|key| store.set(key, &[1; 32]).unwrap());
    (0..5000_u32).for_each(|count| store.set(1, &count.to_le_bytes()).unwrap());
    let wear = flash.wear();
    assert!(wear.iter().max().unwrap() - wear.iter().min().unwrap() <= 2, "{wear:?}");
}

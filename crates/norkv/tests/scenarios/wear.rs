//! Sectors that do not keep what is written.

use super::*;

#[test]
fn a_worn_or_dead_sector_is_skipped_and_filling_the_store_does_not_block_it() {
    for sectors in [3, 4, 8] {
        for (sector, ruin) in (0..sectors).flat_map(|it| {
            [(it, SimFlash::wear_out as fn(&SimFlash, u32)), (it, SimFlash::kill_sector)]
        }) {
            let (flash, mut store) = fresh(chip(sectors, 8));
            ruin(&flash, sector * SECTOR);
            (0..300_u32).for_each(|count| store.set(1, &count.to_le_bytes()).unwrap());
            let keys = fill(&mut store, 20);
            for key in (100..100 + keys).chain([1]) {
                assert_eq!(reboot(&flash, 0).remove(key), Ok(true));
            }
            assert!(fill(&mut reboot(&flash, 0), 20) >= keys);
        }
    }
}

#[test]
fn a_write_that_fails_as_worn_leaves_the_old_data() {
    for fault in [Fault::SilentFailure, Fault::WornSector, Fault::SupplySag, Fault::DeadSector] {
        for len in [3, 250] {
            let (flash, mut store) = fresh(chip(2, 4));
            store.set(1, &vec![1; len]).unwrap();
            sweep(&flash, fault, 30, |arm, seed| {
                let mut store = reboot(&flash, 0);
                arm();
                let result = store.set(1, &vec![2; len]);
                let has_struck = flash.disarm();
                if !matches!(result, Err(Error::Device(_))) {
                    let due = Some(vec![if result == Err(Error::WornOut) { 1 } else { 2 }; len]);
                    assert_eq!(value(&mut store, 1), due);
                    assert_eq!(value(&mut reboot(&flash, seed), 1), due);
                }
                has_struck
            });
        }
    }
}

#[test]
fn a_sagging_supply_costs_no_space() {
    let room = fill(&mut fresh(chip(4, 8)).1, 20);
    for seed in 0..20 {
        let (flash, mut store) = fresh(chip(4, 8));
        arm(&flash, Fault::SupplySag, seed as u32, seed);
        (0..100).for_each(|n| _ = store.set(100, &[n; 20]));
        flash.end_sag();
        assert_eq!(fill(&mut store, 20), room);
    }
}

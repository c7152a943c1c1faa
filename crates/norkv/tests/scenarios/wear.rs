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

/// A flash on which no sector's header B sticks.
struct LosesHeaderB(SimFlash);

impl nor_hal::blocking::Flash for LosesHeaderB {
    type Error = SimError;

    fn geometry(&self) -> nor_hal::Geometry {
        self.0.geometry()
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        self.0.read_aligned(address, bytes)
    }

    fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), SimError> {
        if address % SECTOR == 32 { Ok(()) } else { self.0.program(address, bytes) }
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), SimError> {
        self.0.erase_sectors(from, to)
    }
}

#[test]
fn a_write_that_fails_just_before_its_commit_in_several_sectors_is_absent() {
    let (flash, mut store) = fresh(chip(4, 8));
    store.set(1, b"old").unwrap();
    let mut store = Kv::mount(LosesHeaderB(flash.clone()), .., index()).unwrap();
    store.set_write_policy(norkv::WritePolicy::EraseFirst);
    assert_eq!(store.set(1, b"new"), Err(Error::WornOut));
    assert_eq!(value(&mut reboot(&flash, 0), 1).as_deref(), Some(&b"old"[..]));
}

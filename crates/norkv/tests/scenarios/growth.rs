//! Giving a store more sectors.

use super::*;

#[test]
fn a_store_grows_at_either_end_through_any_cut() {
    for (start, end) in [(0, 2), (3, 5), (1, 4)] {
        let (flash, old) = (SimFlash::new(chip(5, 8)).unwrap(), start * SECTOR..end * SECTOR);
        // The added sectors hold another store, with higher sequence numbers.
        let other = if start < 2 { 3 * SECTOR..5 * SECTOR } else { 0..2 * SECTOR };
        let mut neighbour = Kv::format(flash.clone(), other, []).unwrap();
        (0..20).for_each(|n| neighbour.set("other", &[n; 200]).unwrap());
        let mut store = Kv::format(flash.clone(), old.clone(), index()).unwrap();
        let keys = fill(&mut store, 20);
        let before = contents(&mut store);

        let grow = || Kv::mount_or_grow(flash.clone(), .., old.clone(), index());
        for fault in [Fault::TornProgram, Fault::TornErase, Fault::WeakBits] {
            sweep(&flash, fault, 4, |arm, seed| {
                arm();
                let was_cut = grow().is_err();
                power_cycle(&flash, seed);
                let mut store = grow().unwrap();
                assert_eq!(contents(&mut store), before);
                assert!(fill(&mut store, 20) >= 2 * keys);
                assert_eq!(contents(&mut reboot(&flash, seed)), contents(&mut store));
                was_cut
            });
        }
        grow().unwrap();
        assert_eq!(Kv::mount(flash.clone(), old.clone(), []).err(), Some(Error::WrongGeometry));
        let writes = flash.mutations();
        assert_eq!((contents(&mut grow().unwrap()), flash.mutations()), (before, writes));
    }
}

#[test]
fn growing_formats_a_blank_device_and_refuses_an_old_range_outside_the_new() {
    let flash = SimFlash::new(chip(4, 8)).unwrap();
    let result = Kv::mount_or_grow(flash.clone(), SECTOR.., ..2 * SECTOR, []);
    assert!(matches!(result, Err(Error::Geometry(_))));
    let mut store = Kv::mount_or_grow(flash, .., ..2 * SECTOR, []).unwrap();
    assert_eq!(store.stats().unwrap().sectors, 4);
}

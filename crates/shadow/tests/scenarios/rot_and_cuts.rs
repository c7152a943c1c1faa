//! One flipped bit, when the older block is gone or going.

use nor_sim::Rng;

use super::*;

#[test]
fn any_flipped_bit_in_the_only_version_is_corrected() {
    for config in [CLASSIC, CLASSIC.with_slots(200)] {
        let (flash, mut store) = fresh(chip(), config);
        let bytes = Rng::new(1).bytes(70);
        store.store(&bytes).unwrap();
        assert_eq!(store.maintain(), Ok(true));
        let healthy = flash.snapshot();
        for (address, bit) in (0..BLOCK).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
            flash.restore(&healthy);
            flash.flip(address, 1 << bit);
            let mut store = reboot(&flash, config, 0);
            assert_eq!((payload(&mut store).as_ref(), store.fell_back()), (Some(&bytes), false));
            if (SLOT_0..SLOT_0 + 70).contains(&address) {
                assert_eq!(store.check().unwrap().damage, Some(SLOT_0));
            }
            store.store(b"new").unwrap();
            assert_eq!(text(&mut reboot(&flash, config, 0)), "new");
        }
    }
}

#[test]
fn two_flipped_bits_in_the_only_version_are_never_taken_for_one() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(&[7; 200]).unwrap();
    store.maintain().unwrap();
    let (healthy, mut rng) = (flash.snapshot(), Rng::new(1));
    for _ in 0..300 {
        flash.restore(&healthy);
        flash.flip(SLOT_0 + rng.below(100) as u32, 1 << rng.below(8));
        flash.flip(SLOT_0 + 100 + rng.below(100) as u32, 1 << rng.below(8));
        assert_eq!(mount(&flash, CLASSIC).err(), Some(Error::Corrupt));
    }
}

#[test]
fn a_cut_save_and_a_flipped_bit_leave_a_version() {
    let mut corrupt = 0;
    for seed in 0..2000 {
        let (flash, mut store) = fresh(chip(), CLASSIC);
        ["older", "old"].iter().for_each(|it| store.store(it.as_bytes()).unwrap());
        let is_erase = seed % 5 == 0;
        let cut = if is_erase { Fault::TornErase } else { Fault::TornProgram };
        arm(&flash, cut, if is_erase { 0 } else { seed as u32 / 5 % 5 }, seed);
        store.store(b"new").unwrap_err();
        flash.flip(BLOCK + SLOT_0 + seed as u32 % 3, 1 << (seed % 8));
        flash.power_cycle(seed);
        match mount(&flash, CLASSIC) {
            Ok(mut store) => {
                let found = text(&mut store);
                assert!(found == "old" || found == "new" || found == "older" && store.fell_back());
            }
            // The erase changed exactly one bit of the older version.
            Err(error) => {
                assert!(is_erase && error == Error::Corrupt);
                corrupt += 1;
            }
        }
    }
    println!("{corrupt} of 400 torn erases");
    assert!(corrupt <= 8);
}

#[test]
fn a_flipped_bit_in_the_header_does_not_cost_a_block_whose_seal_was_cut() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"only").unwrap();
    flash.load(SEAL, &[0xFF]);
    store.maintain().unwrap();
    flash.flip(9, 4);
    assert_eq!(text(&mut reboot(&flash, CLASSIC, 0)), "only");
}

#[test]
fn fell_back_stays_set_after_the_lost_block_is_erased() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"older").unwrap();
    store.store(b"newer").unwrap();
    flash.flip(BLOCK + SLOT_0, 1);
    // The older block may be half erased, so only a save gives up the damaged one.
    assert_eq!(store.maintain(), Ok(false));
    drop(store.writer().unwrap());
    let mut store = Shadow::resume(flash.clone(), .., CLASSIC, store.suspend().1).unwrap();
    assert_eq!((text(&mut store).as_str(), store.fell_back()), ("older", true));
    assert_eq!(store.check().unwrap().damage, Some(BLOCK));
    store.store(b"new").unwrap();
    assert_eq!((text(&mut store).as_str(), store.fell_back()), ("new", false));
}

#[test]
fn what_a_failed_erase_leaves_of_the_spare_is_no_version() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"older").unwrap();
    store.store(b"newer").unwrap();
    flash.kill_sector(0);
    store.maintain().unwrap_err();
    flash.flip(BLOCK + SLOT_0, 1);
    assert_eq!(text(&mut store), "newer");
}

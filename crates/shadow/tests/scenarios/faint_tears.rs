//! Cuts that change no bit firmly, under both write policies.

use nor_sim::Rng;
use shadow::{State, WritePolicy};

use super::*;

fn boot(flash: &SimFlash, config: Config, policy: WritePolicy, seed: u64) -> Shadow<SimFlash> {
    let mut store = reboot(flash, config, seed);
    store.set_write_policy(policy);
    store
}

/// Tears a save faintly, saves again after a reboot, and counts the trials in which a later boot
/// does not find that second save. Wrong bytes fail the test.
fn losses(config: Config, policy: WritePolicy, trials: u64) -> usize {
    let is_lost = |seed| {
        let mut rng = Rng::new(seed);
        let (flash, mut store) = fresh(FlashConfig::new(8192), config);
        store.set_write_policy(policy);
        let [old, torn, new] = [(); 3].map(|()| rng.bytes(100));
        (0..=rng.below(38)).for_each(|_| store.store(&old).unwrap());
        let start = flash.snapshot();
        // Each program or erase of the save is as likely as any other.
        while {
            flash.restore(&start);
            let mut store = boot(&flash, config, policy, 0);
            arm(&flash, Fault::FaintTear, rng.below(8) as u32, rng.u64());
            store.store(&torn).is_ok()
        } {}
        let saved = boot(&flash, config, policy, rng.u64()).store(&new).is_ok();
        (0..4).fold(false, |is_lost, _| {
            let found = payload(&mut reboot(&flash, config, rng.u64())).unwrap();
            assert!([&old, &torn, &new].contains(&&found));
            is_lost || saved && found != new
        })
    };
    (0..trials).filter(|&seed| is_lost(seed)).count()
}

#[test]
fn erase_first_loses_nothing_to_a_faint_tear() {
    for config in [CLASSIC, CLASSIC.with_slots(100)] {
        assert_eq!(losses(config, WritePolicy::EraseFirst, 300), 0);
    }
}

#[test]
fn the_default_policy_can_lose_an_append_but_gives_no_wrong_bytes() {
    assert_eq!(losses(CLASSIC, WritePolicy::TrustBlank, 200), 0);
    let lost = losses(CLASSIC.with_slots(100), WritePolicy::TrustBlank, 1000);
    println!("{lost} of 1,000 saves after a faint tear were lost");
    assert!((1..300).contains(&lost));
}

#[test]
fn a_faint_commit_word_and_then_a_cut_anywhere_in_the_next_save_lose_nothing() {
    // Before the commit word come the erase, two programs for slot 0 or for it and the note,
    // the header and the ready bit.
    let commit_step = 5;
    for config in [CLASSIC, SLOTS] {
        let mut trusted = 0;
        for seed in 0..1500 {
            let (flash, mut store) = fresh(chip(), config);
            ["first", "second", "old"].iter().for_each(|it| store.store(it.as_bytes()).unwrap());
            let mut store = boot(&flash, config, WritePolicy::EraseFirst, 0);
            arm(&flash, Fault::FaintTear, commit_step, seed);
            store.store(b"faint").unwrap_err();
            let mut store = boot(&flash, config, WritePolicy::EraseFirst, seed);
            trusted += u32::from(text(&mut store) == "faint");
            let cut = if seed % 3 == 0 { Fault::WeakBits } else { Fault::TornErase };
            arm(&flash, cut, if seed % 3 == 0 { seed as u32 / 3 % 5 } else { 0 }, seed);
            store.store(b"cut").unwrap_err();
            for later in 1..5 {
                let found = text(&mut reboot(&flash, config, 5 * seed + later));
                assert!(["old", "faint", "cut"].contains(&found.as_str()), "{found}");
            }
        }
        assert!((500..1400).contains(&trusted));
    }
}

/// Tears a commit word faintly, cuts the erase of the next save with `cut`, and cuts the save after
/// that. Counts the trials in which a later boot has lost the last acknowledged save.
fn losses_after_three_cuts(config: Config, cut: Fault) -> usize {
    let is_lost = |&seed: &u64| {
        let mut rng = Rng::new(seed);
        let (flash, mut store) = fresh(chip(), config);
        ["first", "second", "old"].iter().for_each(|it| store.store(it.as_bytes()).unwrap());
        for (fault, step) in [(Fault::FaintTear, 5), (cut, 0), (Fault::TornErase, 0)] {
            let mut store = boot(&flash, config, WritePolicy::EraseFirst, rng.u64());
            arm(&flash, fault, step, rng.u64());
            store.store(b"cut").unwrap_err();
        }
        (0..4).fold(false, |is_lost, _| {
            flash.power_cycle(rng.u64());
            match mount(&flash, config).map(|mut store| payload(&mut store)) {
                Ok(found) => match found.as_deref() {
                    Some(b"old" | b"cut") => is_lost,
                    None | Some(b"first" | b"second") => true,
                    Some(other) => panic!("{other:?} was never saved"),
                },
                Err(Error::Corrupt | Error::NotFormatted) => true,
                Err(error) => panic!("{error}"),
            }
        })
    };
    (0..2000).filter(is_lost).count()
}

#[test]
fn a_faint_commit_word_and_two_cut_erases_can_lose_the_last_save() {
    for (cut, most) in [(Fault::TornErase, 10), (Fault::WeakBits, 40), (Fault::FaintTear, 200)] {
        let [classic, slots] = [CLASSIC, SLOTS].map(|config| losses_after_three_cuts(config, cut));
        println!(
            "{cut:?}: of 2,000 trials, {classic} lost in the classic mode, {slots} with slots"
        );
        assert!(classic < most && slots < most);
    }
}

#[test]
fn erase_first_costs_one_erase_in_a_boot_that_saves_and_survives_suspend() {
    let (flash, _) = fresh(chip(), SLOTS);
    for (n, keeps_state) in [true, true, false].into_iter().enumerate() {
        let before = flash.counters();
        let mut state = boot(&flash, SLOTS, WritePolicy::EraseFirst, 0).suspend().1;
        if !keeps_state {
            state = State::default();
        }
        for _ in 0..3 {
            let mut store = Shadow::resume(flash.clone(), .., SLOTS, state).unwrap();
            store.store(&[n as u8]).unwrap();
            state = store.suspend().1;
        }
        assert_eq!((flash.counters() - before).erases, u64::from(keeps_state));
    }
}

#[test]
fn erase_first_takes_effect_when_it_is_chosen_late() {
    let (flash, _) = fresh(chip(), SLOTS);
    let mut store = reboot(&flash, SLOTS, 0);
    store.store(b"appended").unwrap();
    store.set_write_policy(WritePolicy::EraseFirst);
    store.store(b"swapped").unwrap();
    assert_eq!((flash.counters().erases, text(&mut store).as_str()), (3, "swapped"));
}

#[test]
fn a_flipped_bit_does_not_make_the_slot_of_the_note_look_unused() {
    let (flash, mut store) = fresh(chip(), SLOTS);
    store.store(b"in slot 1").unwrap();
    let mut store = boot(&flash, SLOTS, WritePolicy::EraseFirst, 0);
    store.store(b"swapped").unwrap();
    // The note holds 1 inverted, which has a single zero bit.
    flash.flip(SLOT_0 + 27, 1);
    store.store(b"appended").unwrap();
    assert_eq!(text(&mut reboot(&flash, SLOTS, 0)), "appended");
}

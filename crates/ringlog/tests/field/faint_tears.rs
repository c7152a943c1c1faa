use ringlog::WritePolicy;

use super::*;

fn boot_with(policy: WritePolicy, flash: &SimFlash, seed: u64) -> Log {
    let mut log = boot(flash, seed).unwrap();
    log.set_write_policy(policy);
    log
}

/// Boots with the policy that survives faint tears.
fn careful(flash: &SimFlash, seed: u64) -> Log {
    boot_with(WritePolicy::EraseFirst, flash, seed)
}

/// Tears a write faintly, writes again in the next boot, and reboots. Returns how many trials
/// there were, and in how many the second write was lost.
fn losses(policy: WritePolicy) -> (u32, u32) {
    let (mut trials, mut lost) = (0, 0);
    let boot = |flash: &SimFlash, seed| boot_with(policy, flash, seed);
    for seed in 0..1000 {
        let flash = small_chip(6);
        let mut log = filled(&flash, SMALL, seed % 26);
        arm(
            &flash,
            Fault::FaintTear,
            (seed / 26 % 2 + seed % 26 / 25 * (seed / 52 % 9)) as u32,
            seed,
        );
        if log.append(b"the write that was torn").is_ok() {
            continue;
        }
        let mut log = boot(&flash, seed + 1);
        let seq = log.append(b"acknowledged").unwrap();
        let (expected, _) = read_all(&mut log);
        let mut is_lost = false;
        for later in 2..4 {
            let (records, gaps) = read_all(&mut boot(&flash, seed + later));
            assert!(records.iter().all(|record| expected.contains(record)), "wrong bytes: {seed}");
            assert!(expected.contains(&(seq.0, b"acknowledged".to_vec())));
            is_lost |= records != expected || gaps > 0;
        }
        (trials, lost) = (trials + 1, lost + u32::from(is_lost));
    }
    (trials, lost)
}

#[test]
fn erase_first_loses_nothing() {
    let (trials, lost) = losses(WritePolicy::EraseFirst);
    assert!(trials > 900 && lost == 0, "{lost} of {trials}");
}

#[test]
fn the_default_may_lose_a_write_but_never_gives_the_wrong_record() {
    let (trials, lost) = losses(WritePolicy::TrustBlank);
    println!("{lost} of {trials} trials lost the write");
    assert!(trials > 900 && lost < trials / 4, "{lost} of {trials}");
}

#[test]
fn a_write_that_changes_nothing_still_fixes_a_faint_context() {
    for seed in 0..100 {
        let flash = small_chip(4);
        let mut log = format(&flash, SMALL).unwrap();
        arm(&flash, Fault::FaintTear, 1, seed);
        log.set_context(b"id", b"7").unwrap_err();
        let mut log = boot(&flash, seed).unwrap();
        log.set_write_policy(WritePolicy::EraseFirst);
        log.set_context(b"id", b"7").unwrap();
        assert_eq!(boot(&flash, seed + 1).unwrap().context().unwrap().get(b"id"), Some(&b"7"[..]));
    }
}

#[test]
fn a_page_that_was_erased_on_a_faint_claim_is_not_reported_as_damage() {
    for seed in 0..30 {
        let flash = small_chip(4);
        let mut log = filled(&flash, SMALL, 110);
        arm(&flash, Fault::FaintTear, 1, seed);
        log.maintain().unwrap_err();
        let mut log = boot(&flash, seed).unwrap();
        log.set_write_policy(WritePolicy::EraseFirst);
        assert_eq!(log.maintain(), Ok(true));
        assert_eq!(held(&mut boot(&flash, seed + 1).unwrap()), 50..110);
    }
}

#[test]
fn a_failed_write_does_not_bring_back_a_page_that_this_boot_saw_abandoned() {
    for (skip, seed) in (3..10).flat_map(|skip| (0..20).map(move |seed| (skip, seed))) {
        let flash = small_chip(6);
        filled(&flash, SMALL, 1);
        let mut log = careful(&flash, 0);
        arm(&flash, Fault::FaintTear, skip, seed);
        let _ = log.append_batch(&[&noise(1), &noise(2), &noise(3)]);
        let mut log = careful(&flash, seed);
        let before = held(&mut log).end;
        arm(&flash, Fault::DeadSector, 0, seed);
        let _ = append_next(&mut log);
        assert!((before..=before + 1).contains(&held(&mut log).end), "{skip} {seed}");
    }
}

#[test]
fn a_second_cut_never_commits_a_page_whose_header_is_weak() {
    let flash = small_chip(6);
    filled(&flash, SMALL, 1);
    let before = flash.snapshot();
    for (skip, seed) in (6..12).flat_map(|skip| (0..150).map(move |seed| (skip, seed))) {
        flash.restore(&before);
        for (fault, skip) in [(Fault::WeakBits, skip), (Fault::TornProgram, 0)] {
            let mut log = careful(&flash, seed + u64::from(skip));
            arm(&flash, fault, skip, seed);
            let _ = append_next(&mut log);
        }
        let end = append_next(&mut careful(&flash, seed)).unwrap().0 + 1;
        (0..6).for_each(|later| assert_eq!(held(&mut careful(&flash, later)), 0..end));
    }
}

/// A faint header copy makes one boot seal the link, and that seal is faint too.
#[test]
fn a_link_over_a_faint_seal_does_not_lose_its_page() {
    let flash = small_chip(6);
    filled(&flash, SMALL, 1);
    let before = flash.snapshot();
    for (skip, seed) in (8..11).flat_map(|skip| (0..300).map(move |seed| (skip, seed))) {
        flash.restore(&before);
        for skip in [skip, 0] {
            let mut log = careful(&flash, 7 * seed + u64::from(skip));
            arm(&flash, Fault::FaintTear, skip, seed);
            let _ = append_next(&mut log);
        }
        let end = append_next(&mut careful(&flash, 7 * seed + 1)).unwrap().0 + 1;
        (2..7).for_each(|later| assert_eq!(held(&mut careful(&flash, 7 * seed + later)), 0..end));
    }
}

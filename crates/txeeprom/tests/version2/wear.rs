//! Wear levelling, and pages that have worn out.

use nor_sim::Rng;

use super::*;

#[test]
fn no_page_takes_over_40_cycles_in_1000_commits_to_one_page_or_to_any_8() {
    let patterns: [fn(usize, &mut Rng) -> usize; 5] = [
        |_, _| 0,
        |commit, _| commit % 8,
        |_, rng| rng.below(8),
        // Seven pages are written just too seldom to stay in their buffers, and then just often enough.
        |commit, _| if commit % 4 == 0 { 1 + commit / 4 % 7 } else { 0 },
        |commit, _| if commit % 3 == 0 { 1 + commit / 3 % 7 } else { 0 },
    ];
    for (pattern, stride) in patterns.into_iter().flat_map(|it| [(it, 1), (it, 50)]) {
        let ((part, mut store), mut rng) = (Part::large(), Rng::new(1));
        number_pages(&mut store);
        let commit =
            |n| fill(&mut store, &[stride * pattern(n, &mut rng) as u32], n as u8).unwrap();
        assert!(part.hottest(|| (0..1000).for_each(commit)) <= 40);
        assert!(4 * store.stats().unwrap().overhead() <= part.size);
    }
}

#[test]
fn a_commit_takes_3_cycles_for_a_hot_page_and_at_most_5_for_any() {
    let ((part, mut store), mut rng) = (Part::large(), Rng::new(1));
    for n in 0..100 {
        assert_eq!(part.cycles(|| fill(&mut store, &[n % 8 * 40], n as u8).unwrap()), 3);
    }
    for n in 0..2000 {
        let page = rng.below(part.pages as usize) as u32;
        assert!(part.cycles(|| fill(&mut store, &[page], n as u8).unwrap()) <= 5);
    }
}

#[test]
fn one_write_a_boot_wears_within_three_times_one_long_run() {
    let (part, mut store) = Part::large();
    let long = part.hottest(|| (0..10_000).for_each(|n| fill(&mut store, &[0], n as u8).unwrap()));
    let boot = |n| fill(&mut part.reboot(), &[0], n as u8).unwrap();
    assert!(part.hottest(|| (0..10_000).for_each(boot)) <= 3 * long);
}

#[test]
fn any_two_worn_pages_between_the_headers_fail_no_call() {
    let (part, _) = Part::with(42 * PAGE, V2.with_buffers(6));
    let fresh = part.sim.snapshot();
    for (first, second) in (1..41).flat_map(|first| (first..41).map(move |second| (first, second)))
    {
        part.sim.restore(&fresh);
        [first, second].into_iter().for_each(|page| part.sim.wear_out(page * PAGE));
        for round in 0..2 {
            let mut store = part.reboot();
            for page in 0..part.pages {
                fill(&mut store, &[(page + 9) % part.pages, page], round).unwrap();
            }
            number_pages(&mut store);
        }
        assert_numbered(&mut part.reboot(), 0..part.pages);
    }
}

#[test]
fn a_page_that_dies_at_any_write_fails_no_call() {
    for skip in 0..60 {
        let (part, mut store) = Part::small();
        part.arm(Fault::DeadSector, skip, skip.into());
        (0..3).for_each(|_| number_pages(&mut store));
        assert!(part.sim.disarm());
        assert_numbered(&mut part.reboot(), 0..part.pages);
    }
}

#[test]
fn when_the_spares_run_out_a_commit_fails_and_the_data_stays() {
    let (part, mut store) = Part::large();
    (0..8).for_each(|page| part.sim.wear_out(part.home(page)));
    (0..8).for_each(|page| fill(&mut store, &[page], page as u8).unwrap());
    assert_eq!(fill(&mut store, &[100], 1), Err(Error::WornOut));
    assert_eq!(value(&mut store, 100), Ok(0xFF));
    assert_numbered(&mut store, 0..8);
    // The pages that have spares can still be written.
    fill(&mut store, &[3], 9).unwrap();
    assert_eq!(value(&mut part.reboot(), 3), Ok(9));
}

#[test]
fn format_replaces_worn_pages_and_outranks_a_record_that_it_cannot_overwrite() {
    let (part, mut store) = Part::with(4096, V2);
    number_pages(&mut store);
    for address in [part.home(3), part.check(20), part.buffer(0), part.newest_record()] {
        part.sim.wear_out(address);
    }
    Store::format(part.sim.clone(), .., V2, memory()).unwrap();
    let mut store = part.reboot();
    (0..part.pages).for_each(|page| assert_eq!(value(&mut store, page), Ok(0xFF)));
    number_pages(&mut store);
    assert_numbered(&mut part.reboot(), 0..part.pages);
}

#[test]
fn sags_at_every_write_cost_no_spare() {
    let (part, mut store) = Part::small();
    for seed in 0..600 {
        part.arm(Fault::SupplySag, seed % 12, seed.into());
        let outcome = fill(&mut store, &[seed % 30, 30 + seed % 7], 0);
        assert!(matches!(outcome, Ok(()) | Err(Error::WornOut)));
        part.sim.disarm();
        part.sim.end_sag();
    }
    number_pages(&mut store);
    assert_numbered(&mut store, 0..part.pages);
    let wear = part.hottest(|| (0..600).for_each(|n| fill(&mut store, &[0], n as u8).unwrap()));
    assert_eq!(wear, 600 / part.buffers);
}

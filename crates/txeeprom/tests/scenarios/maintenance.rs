//! `maintain`, which scrubs in bounded steps.

use std::cell::Cell;

use nor_hal::blocking::FeedWatchdog;

use super::*;

/// Calls `maintain` until it returns `false`, and counts the calls.
fn finish_pass(store: &mut Store) -> u32 {
    let mut steps = 1;
    while store.maintain().unwrap() {
        steps += 1;
    }
    steps
}

#[test]
fn the_longest_step_does_not_grow_with_the_part() {
    let longest = [4 << 10, 64 << 10].map(|size| {
        let (part, _) = Part::with(size, 32, Config::new().with_buffers(5));
        (0..part.pages).step_by(10).for_each(|page| part.flip(part.main(page), page % 256));
        let calls = Cell::new(0);
        let device = FeedWatchdog::new(part.sim.clone(), || calls.set(calls.get() + 1));
        let mut store = TxEeprom::mount(device, .., memory()).unwrap();
        let (mut most_calls, mut more) = (0, true);
        while more {
            let cycles = part.sim.mutations();
            calls.set(0);
            more = store.maintain().unwrap();
            most_calls = most_calls.max(calls.get());
            assert!(part.sim.mutations() - cycles <= 4);
        }
        assert_eq!(condition(&mut part.reboot()), Condition::Healthy);
        most_calls
    });
    assert!(longest.iter().all(|&calls| calls <= 150), "{longest:?}");
}

#[test]
fn a_loop_of_steps_does_all_that_a_scrub_does() {
    for page in [8, 32, 256] {
        let (part, mut store) = Part::with(16 << 10, page, Config::new());
        fill(&mut store, &[3, 4], 1).unwrap();
        store.begin().unwrap().write_at(0, &[2]).unwrap();
        for address in [0, part.main(0), part.check(20), part.main(part.pages - 1)] {
            part.flip(address, 9);
        }
        part.sim.load(part.record(part.buffers - 1), &[0; 8]);
        finish_pass(&mut store);
        assert_eq!(condition(&mut store), Condition::Healthy);
        assert_eq!([0, 3].map(|page| value(&mut store, page).unwrap()), [0xFF, 1]);
    }
}

#[test]
fn each_pass_over_a_healthy_store_ends_and_writes_nothing() {
    for ((part, mut store), steps) in [(Part::small(), 1), (Part::large(), 59)] {
        let cycles = part.sim.mutations();
        assert_eq!([(); 3].map(|()| finish_pass(&mut store)), [steps; 3]);
        assert_eq!(part.sim.mutations(), cycles);
    }
}

#[test]
fn one_step_between_commits_finds_rot_that_came_after_an_earlier_pass() {
    let (part, mut store) = Part::large();
    finish_pass(&mut store);
    part.flip(part.main(300), 9);
    for n in 0..60 {
        fill(&mut store, &[3], n).unwrap();
        store.maintain().unwrap();
    }
    assert_eq!(condition(&mut store), Condition::Healthy);
}

#[test]
fn a_device_that_is_never_on_for_a_whole_pass_still_comes_to_every_page() {
    let (part, _) = Part::with(4 << 10, 32, Config::new());
    (1..part.pages).step_by(9).for_each(|page| part.flip(part.main(page), 9));
    for n in 0..200 {
        let mut store = part.reboot();
        fill(&mut store, &[0], n).unwrap();
        store.maintain().unwrap();
        store.maintain().unwrap();
    }
    assert_eq!(condition(&mut part.reboot()), Condition::Healthy);
}

#[test]
fn a_step_that_fails_is_repeated() {
    let (part, mut store) = Part::large();
    part.flip(part.main(300), 9);
    part.arm(Fault::DeadSector, 0, 0);
    let error = std::iter::repeat_with(|| store.maintain()).take(60).find_map(Result::err);
    assert_eq!(error, Some(Error::Device(SimError::Driver)));
    finish_pass(&mut store);
    assert_eq!(condition(&mut store), Condition::Healthy);
}

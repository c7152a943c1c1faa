//! The two headers, under cuts in `format` and `cleanup` and under rot.

use nor_sim::Rng;

use super::*;

#[test]
fn a_torn_header_and_a_flip_in_the_other_lose_nothing() {
    for page in [8, 32] {
        let (part, mut store) = Part::with(1024, page, Config::new());
        fill(&mut store, &[3], 1).unwrap();
        let (start, last) = (part.sim.snapshot(), part.size - page.max(16));
        for (torn, flipped) in [(0, last), (last, 0)] {
            for (bit, step) in (0..128).flat_map(|bit| (0..3).map(move |step| (bit, step))) {
                part.sim.restore(&start);
                part.sim.load(torn, &[0; 16]);
                part.flip(flipped, bit);
                let mut store = part.reboot();
                assert_eq!(condition(&mut store), Condition::DamagedStructure);
                // Mending them may be cut too.
                part.arm(Fault::TornPage, step, bit.into());
                let _ = store.cleanup();
                let mut store = part.reboot();
                store.cleanup().unwrap();
                assert_eq!(value(&mut store, 3), Ok(1));
                assert_eq!(condition(&mut store), Condition::Healthy);
            }
        }
    }
}

#[test]
fn a_format_cut_just_short_of_its_mark_cannot_cost_later_commits() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3], 1).unwrap();
    let start = part.sim.snapshot();
    part.arm(Fault::TornPage, 5, 0);
    assert!(Store::format(part.sim.clone(), .., Config::new(), memory()).is_err());
    let marked = part.bytes(0);
    for bit in 1..128 {
        part.sim.restore(&start);
        part.sim.load(0, &marked);
        part.flip(0, 0);
        part.flip(0, bit);
        fill(&mut part.reboot(), &[3], 2).unwrap();
        part.flip(0, bit);
        assert_eq!(value(&mut part.reboot(), 3), Ok(2));
    }
}

/// Each trial cuts up to five formats in a row, and flips one bit at some point among them.
#[test]
fn a_format_cut_again_and_again_leaves_the_old_store_an_empty_one_or_none() {
    let mut rng = Rng::new(1);
    for page in [8, 32] {
        let (sim, range) = (SimEeprom::new(48 * page, page).unwrap(), 3 * page..43 * page);
        sim.confine(range.clone()).unwrap();
        let format = |buffers| {
            Store::format(sim.clone(), range.clone(), Config::new().with_buffers(buffers), memory())
        };
        let mut store = format(3).unwrap();
        let pages = store.pages();
        (0..pages).for_each(|page| fill(&mut store, &[page], 1).unwrap());
        let (start, mut wrong, mut seen) = (sim.snapshot(), 0, [0; 3]);
        for _ in 0..2000 {
            sim.restore(&start);
            let flip_at = rng.below(10);
            for attempt in 0..5 {
                let reach = *rng.pick(&[2, 4, 48]).unwrap();
                let skip = rng.below(reach) as u32;
                sim.arm(Injection { fault: Fault::TornPage, skip, seed: rng.u64() });
                let _ = format(3 + rng.byte() % 2);
                sim.disarm();
                sim.power_cycle(0);
                if attempt == flip_at {
                    let header = *rng.pick(&[range.start, range.end - page.max(16)]).unwrap();
                    sim.flip(header + rng.below(16) as u32, 1 << rng.below(8));
                }
                let found =
                    Store::mount(sim.clone(), range.clone(), memory()).and_then(|mut it| {
                        let mut bytes = vec![0; (it.pages() * page) as usize];
                        it.read(0, &mut bytes).map(|_| bytes)
                    });
                match found {
                    Ok(bytes) if bytes == vec![1; (pages * page) as usize] => seen[0] += 1,
                    Ok(bytes) if bytes.iter().all(|&byte| byte == 0xFF) => seen[1] += 1,
                    Err(Error::NotFormatted) => seen[2] += 1,
                    _ => wrong += 1,
                }
            }
        }
        assert_eq!((wrong, sim.violation()), (0, None), "beside {seen:?}");
        assert!(seen.iter().all(|&count| count > 100), "{seen:?}");
    }
}

/// With 8 B pages a header is two pages. Mending its first half, beside the second half of the
/// mark, gives bytes that are one bit from the mark.
#[test]
fn mending_a_header_that_a_cut_format_ruined_cannot_cost_later_commits() {
    let (part, mut store) = Part::with(512, 8, Config::new());
    fill(&mut store, &[3], 1).unwrap();
    let start = part.sim.snapshot();
    part.arm(Fault::TornPage, 4, 0);
    assert!(Store::format(part.sim.clone(), .., Config::new(), memory()).is_err());
    let second_half = part.bytes(8);
    for (step, seed) in (0..2).flat_map(|step| (0..30).map(move |seed| (step, seed))) {
        part.sim.restore(&start);
        part.sim.load(0, &[[0; 8].as_slice(), &second_half].concat());
        let mut store = part.reboot();
        fill(&mut store, &[3], 2).unwrap();
        part.arm(Fault::TornPage, step, seed);
        let _ = store.cleanup();
        assert_eq!(value(&mut part.reboot(), 3), Ok(2));
    }
}

//! Power cuts, most of which leave a weak page.

use nor_hal::Crc32c;
use nor_sim::Rng;

use super::*;

/// The value that pages 3 and 20, which are always written together, both have.
#[track_caller]
fn pair(store: &mut Store) -> u8 {
    assert_eq!(value(store, 3), value(store, 20));
    value(store, 3).unwrap()
}

#[test]
fn a_weak_commit_may_show_either_outcome_until_the_next_commit_and_then_only_one() {
    let mut wavered = false;
    for (skip, seed) in (0..9).flat_map(|skip| (0..30).map(move |seed| (skip, seed))) {
        let (part, mut store) = Part::small();
        fill(&mut store, &[3, 20], 1).unwrap();
        fill(&mut store, &[10, 30], 1).unwrap();
        part.arm(Fault::WeakPage, skip, seed);
        assert!(fill(&mut store, &[3, 20], 2).is_err());
        let seen: Vec<u8> = (0..8).map(|boot| pair(&mut part.mount(boot).unwrap())).collect();
        assert!(seen.iter().all(|value| [1, 2].contains(value)));
        wavered |= seen.contains(&1) && seen.contains(&2);

        let mut store = part.mount(seed).unwrap();
        let outcome = pair(&mut store);
        fill(&mut store, &[7], 7).unwrap();
        for boot in 0..8 {
            let mut store = part.mount(boot).unwrap();
            assert_eq!((pair(&mut store), value(&mut store, 7)), (outcome, Ok(7)));
        }
    }
    assert!(wavered);
}

/// The fuzzer seldom strikes one step more than a few times. Here most cuts hit a record, and
/// sags and worn records move the places that later records go to.
#[test]
fn long_runs_of_weak_cuts_in_records_lose_nothing() {
    for seed in 0..600 {
        let ((part, mut store), mut rng) = (Part::small(), Rng::new(seed));
        fill(&mut store, &[3, 20], 0).unwrap();
        for _ in 0..seed % 3 {
            part.sim.wear_out(part.records().nth(rng.below(8)).unwrap());
        }
        let mut allowed = vec![0];
        for round in 1..=255 {
            let mut store = part.mount(rng.u64()).unwrap();
            let found = pair(&mut store);
            assert!(allowed.contains(&found), "seed {seed}, round {round}");
            let fault = if rng.one_in(8) { Fault::SupplySag } else { Fault::WeakPage };
            let cuts_settling = !rng.one_in(3);
            if cuts_settling {
                part.arm(fault, rng.below(2) as u32, rng.u64());
            }
            if store.begin().is_ok() && !cuts_settling {
                allowed = vec![found, round];
                part.arm(fault, 4 + rng.below(2) as u32, rng.u64());
                if fill(&mut store, &[3, 20], round).is_ok() {
                    allowed = vec![round];
                }
            } else if part.sim.is_powered() {
                assert_eq!(fault, Fault::SupplySag);
            }
            part.sim.end_sag();
        }
    }
}

#[test]
fn each_step_of_settling_survives_300_cuts_in_a_row() {
    for (fault, skip) in
        [Fault::TornPage, Fault::WeakPage].into_iter().flat_map(|it| [(it, 0), (it, 1)])
    {
        let (part, mut store) = Part::small();
        number_pages(&mut store);
        for seed in 0..300 {
            let mut store = part.mount(seed).unwrap();
            assert_numbered(&mut store, 0..part.pages);
            part.arm(fault, skip, seed);
            assert!(store.begin().is_err());
        }
        fill(&mut part.reboot(), &[3, 20], 9).unwrap();
        assert_eq!(pair(&mut part.reboot()), 9);
    }
}

#[test]
fn a_commit_after_a_weak_cut_in_format_is_never_lost() {
    let (part, mut store) = Part::with(36 * PAGE, V2.with_buffers(4));
    fill(&mut store, &[3], 1).unwrap();
    let saved = part.sim.snapshot();
    let format = || Store::format(part.sim.clone(), .., V2.with_buffers(4), memory());
    let writes = part.cycles(|| drop(format().unwrap())) as u32;
    for (skip, seed) in (0..writes).flat_map(|skip| (0..20).map(move |seed| (skip, seed))) {
        part.sim.restore(&saved);
        part.arm(Fault::WeakPage, skip, seed);
        assert!(format().is_err());
        let mut store = match part.mount(seed) {
            Err(Error::NotFormatted) => format().unwrap(),
            outcome => outcome.unwrap(),
        };
        assert!(matches!(value(&mut store, 3), Ok(1 | 0xFF)));
        fill(&mut store, &[3], 2).unwrap();
        (0..10).for_each(|boot| assert_eq!(value(&mut part.mount(boot).unwrap(), 3), Ok(2)));
    }
}

#[test]
fn sequence_numbers_wrap_with_a_reboot_after_each_commit() {
    for short in [2, 4, 6, 8, 20] {
        let (part, _) = Part::small();
        let renumber = |address: u32, sequence: u32| {
            let body = [&sequence.to_le_bytes(), &part.bytes(address)[4..28]].concat();
            let crc = Crc32c::of(&address.to_le_bytes()).update(&body).to_le_bytes();
            part.sim.load(address, &[&body[..], &crc].concat());
        };
        let newest = part.newest_record();
        part.records().for_each(|address| renumber(address, (1 << 31) - 100));
        renumber(newest, (1 << 31) - short);
        for round in 0..20 {
            fill(&mut part.reboot(), &[3, 20], round).unwrap();
            assert_eq!(pair(&mut part.reboot()), round);
        }
        assert!(part.records().all(|address| part.bytes(address)[3] == 0));
    }
}

#[cfg(feature = "async")]
#[test]
fn a_cancelled_write_then_a_cancelled_blanking_then_a_read_on_one_handle() {
    use nor_sim::block_on;
    use txeeprom::asynch;

    async fn write(
        store: &mut asynch::TxEeprom<SimEeprom, Vec<u8>>,
        value: u8,
    ) -> Result<(), Error> {
        let mut transaction = store.begin().await?;
        transaction.write(3, &[value; 64]).await?;
        transaction.commit().await
    }

    let (part, mut store) = Part::small();
    fill(&mut store, &[3, 4], 1).unwrap();
    let saved = part.sim.snapshot();
    for (first, second) in (0..60).flat_map(|first| (0..60).map(move |second| (first, second))) {
        part.sim.restore(&saved);
        let mut store =
            block_on(asynch::TxEeprom::mount(part.sim.clone(), .., memory())).unwrap().unwrap();
        for (skip, value) in [(first, 2), (second, 0xFF)] {
            part.arm(Fault::Cancellation, skip, skip.into());
            assert!(matches!(block_on(write(&mut store, value)), Err(_) | Ok(Ok(()))));
            part.sim.disarm();
        }
        let mut found = [0; 64];
        block_on(store.read(3, &mut found)).unwrap().unwrap();
        assert!([[1; 64], [2; 64], [0xFF; 64]].contains(&found));
        assert_eq!(value(&mut part.reboot(), 4), Ok(found[0]));
    }
}

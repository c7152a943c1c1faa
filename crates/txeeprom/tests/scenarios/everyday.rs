//! No faults.

use nor_sim::Rng;
use txeeprom::{Integrity, Probe};

use super::*;

#[test]
fn read_gives_the_old_value_until_commit() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3], 1).unwrap();
    let mut transaction = store.begin().unwrap();
    assert!(transaction.check().unwrap().is_healthy());
    transaction.write(3, &[2; 32]).unwrap();
    let mut page = [0; 32];
    assert_eq!((transaction.read(3, &mut page), page), (Ok(Integrity::Valid), [1; 32]));
    assert_eq!(transaction.check().unwrap().condition, Condition::PendingWrite);
    transaction.commit().unwrap();
    assert_eq!(value(&mut part.reboot(), 3), Ok(2));
    assert_eq!(part.bytes(part.main(3)), [2; 32], "the page is wholly the user's");
}

#[test]
fn rollback_discards_the_writes_in_one_cycle() {
    let (part, mut store) = Part::small();
    let mut transaction = store.begin().unwrap();
    transaction.write(3, &[2; 96]).unwrap();
    let before = part.sim.mutations();
    transaction.rollback().unwrap();
    assert_eq!(part.sim.mutations() - before, 1);
    assert_eq!(value(&mut store, 3), Ok(0xFF));
    assert_eq!(condition(&mut part.reboot()), Condition::Healthy);
}

#[test]
fn cleanup_rolls_back_a_dropped_transaction() {
    let (part, mut store) = Part::small();
    store.begin().unwrap().write(3, &[2; 32]).unwrap();
    let mut store = part.reboot();
    assert_eq!(condition(&mut store), Condition::InterruptedWrite);
    store.cleanup().unwrap();
    assert_eq!((condition(&mut store), value(&mut store, 3)), (Condition::Healthy, Ok(0xFF)));
}

#[test]
fn each_misuse_has_its_own_error_and_spares_the_transaction() {
    let (_, mut store) = Part::small();
    let past = Error::InvalidPage { pages: 43 };
    assert_eq!(store.read(43, &mut [0; 32]), Err(past));
    assert_eq!(store.read(u32::MAX, &mut [0; 32]), Err(past));
    assert_eq!(store.read_at(43 * 32 - 1, &mut [0; 2]), Err(past));
    assert_eq!(store.read(0, &mut [0; 31]), Err(Error::InvalidBuffer));
    assert_eq!(store.begin().unwrap().commit(), Err(Error::WriteSequence));

    let mut transaction = store.begin().unwrap();
    transaction.write(0, &[7; 96]).unwrap();
    assert_eq!(transaction.write(42, &[8; 64]), Err(past));
    assert_eq!(transaction.write_at(u32::MAX, &[8]), Err(past));
    assert_eq!(transaction.write(0, &[]), Err(Error::InvalidBuffer));
    assert_eq!(transaction.write_at(31, &[8; 2]), Err(Error::TooLarge { max: 128 }));
    transaction.commit().unwrap();
    assert_eq!([0, 2, 42].map(|page| value(&mut store, page).unwrap()), [7, 7, 0xFF]);
}

#[test]
fn byte_ranges_agree_with_a_plain_array_on_every_page_size() {
    let mut rng = Rng::new(1);
    for page in [8, 16, 32, 64, 128, 256] {
        let (part, mut store) =
            Part::with(48 * page, page, Config::new().with_transaction_pages(6));
        let mut model = vec![0xFF; (part.pages * page) as usize];
        for _ in 0..200 {
            let mut transaction = store.begin().unwrap();
            for _ in 0..2 {
                let len = rng.within(1..=2 * page as usize);
                let (at, bytes) = (rng.within(0..=model.len() - len), rng.bytes(len));
                transaction.write_at(at as u32, &bytes).unwrap();
                model[at..at + len].copy_from_slice(&bytes);
            }
            transaction.commit().unwrap();
            let span = rng.span(model.len());
            let mut found = vec![0; span.len()];
            assert_eq!(store.read_at(span.start as u32, &mut found), Ok(Integrity::Valid));
            assert_eq!(found, model[span]);
        }
    }
}

/// The note gives 473 pages room for 31 check pages, and they need 32.
#[test]
fn every_page_has_a_crc_on_every_geometry() {
    for (size, page) in (8..=18).flat_map(|size| (3..=8).map(move |page| (1 << size, 1 << page))) {
        if size / page < 10 {
            continue;
        }
        let (part, mut store) = Part::with(size, page, Config::new());
        let last = part.pages - 1;
        assert!(part.check(last) < part.buffer(0), "{size} {page}");
        assert!(part.buffer(0) - part.check(last) <= 2 * page, "room is wasted");
        fill(&mut store, &[last], 1).unwrap();
        fill(&mut store, &[0], 2).unwrap();
        part.flip(part.main(last), 5);
        let mut store = part.reboot();
        assert_eq!(value(&mut store, last), Ok(1));
        let health = store.check().unwrap();
        assert_eq!((health.pages_used, health.pages_corrected, health.pages_lost), (2, 1, 0));
    }
}

#[test]
fn overhead_is_at_most_a_tenth_of_the_notes_part() {
    let stats = Part::large().1.stats().unwrap();
    assert_eq!((stats.pages, stats.buffers, stats.transaction_pages), (461, 6, 5));
    assert!(stats.overhead() * 10 <= 16 << 10);
}

#[test]
fn a_transaction_of_n_pages_takes_4n_plus_1_cycles() {
    let (part, mut store) = Part::large();
    for n in 1..=5 {
        let before = part.sim.mutations();
        fill(&mut store, &[0, 20, 40, 60, 80][..n], n as u8).unwrap();
        assert_eq!(part.sim.mutations() - before, 4 * n as u64 + 1);
    }
}

#[test]
fn no_page_is_written_by_every_transaction() {
    for (count, hottest) in [(1, 100), (5, 500)] {
        let (part, mut store) = Part::large();
        let (before, mut rng) = (part.sim.wear(), Rng::new(1));
        for n in 0..600 {
            let pages: Vec<u32> = (0..count).map(|_| rng.below(461) as u32).collect();
            fill(&mut store, &pages, n as u8).unwrap();
        }
        let wear = part.sim.wear().into_iter().zip(before).map(|(now, before)| now - before);
        assert_eq!(wear.max(), Some(hottest));
    }
}

#[test]
fn the_largest_transaction_commits() {
    let (part, mut store) = Part::with(16 << 10, 8, Config::new().with_transaction_pages(254));
    fill(&mut store, &(0..254).collect::<Vec<_>>(), 9).unwrap();
    assert_eq!(part.reboot().stats().unwrap().pages_used, 254);
}

#[test]
fn a_store_stays_inside_its_range_and_probe_finds_both_ends() {
    let sim = SimEeprom::new(2048, 16).unwrap();
    let mut store = Store::format(sim.clone(), 512..1024, Config::new(), memory()).unwrap();
    (0..20).for_each(|n| fill(&mut store, &[0, 17], n).unwrap());
    let wear = sim.wear();
    assert!(wear[..32].iter().chain(&wear[64..]).all(|&cycles| cycles == 0));
    let image = sim.image();
    let starts = (0..2048).filter_map(|at| match txeeprom::probe(&image[at as usize..])? {
        Probe::Header { geometry, offset, .. } => Some((at - offset, geometry.capacity)),
        _ => None,
    });
    assert_eq!(starts.collect::<Vec<_>>(), [(512, 512); 2]);
}

#[cfg(feature = "async")]
#[test]
fn the_async_api_writes_the_same_bytes() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[5], 1).unwrap();
    let sim = SimEeprom::new(part.size, 32).unwrap();
    let work = async {
        let mut store =
            txeeprom::asynch::TxEeprom::format(sim.clone(), .., Config::new(), memory()).await?;
        let mut transaction = store.begin().await?;
        transaction.write(5, &[1; 32]).await?;
        transaction.commit().await
    };
    nor_sim::block_on(work).unwrap().unwrap();
    assert_eq!(sim.image(), part.sim.image());
}

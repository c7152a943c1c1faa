//! Cases that other stores have shipped as bugs.

use nor_hal::GeometryError;
use txeeprom::ConfigError;

use super::*;

#[test]
fn a_torn_record_hides_no_later_commit() {
    for seed in 0..200 {
        let (part, mut store) = Part::small();
        (0..seed % 10).for_each(|n| fill(&mut store, &[9], n as u8).unwrap());
        part.arm(Fault::TornPage, 2, seed);
        assert!(fill(&mut store, &[3], 1).is_err());
        fill(&mut part.reboot(), &[3], 2).unwrap();
        // Only a record that recovery finds can bring this back.
        part.sim.load(part.main(3), &[0; 32]);
        assert_eq!(value(&mut part.reboot(), 3), Ok(2));
    }
}

#[test]
fn recovery_survives_300_cuts_in_a_row() {
    for (step, expected) in [(1, 0xFF), (5, 2)] {
        let (part, mut store) = Part::small();
        part.arm(Fault::TornPage, step, 0);
        assert!(fill(&mut store, &[3, 20], 2).is_err());
        for seed in 0..300 {
            let mut store = part.reboot();
            // A tear that happens to finish the write is undone, to keep recovery at this step.
            if step == 5 {
                part.sim.load(part.main(3), &[0; 32]);
            } else if condition(&mut store) == Condition::Healthy {
                store.begin().unwrap().write(3, &[2; 32]).unwrap();
            }
            part.arm(Fault::TornPage, 0, seed);
            assert!(store.cleanup().is_err());
        }
        let mut store = part.reboot();
        assert_eq!([3, 20].map(|page| value(&mut store, page).unwrap()), [expected; 2]);
        fill(&mut store, &[0, 1, 2, 3], 5).unwrap();
    }
}

#[test]
fn a_transaction_is_torn_at_every_write_from_every_buffer_across_the_wrap_of_the_lap() {
    const PAGES: [u32; 4] = [0, 14, 15, 42];
    let (part, _) = Part::small();
    for old in 0..2 * part.buffers as u8 + 1 {
        fill(&mut part.reboot(), &PAGES, old).unwrap();
        let start = part.sim.snapshot();
        for (step, seed) in (0..16).flat_map(|step| (0..8).map(move |seed| (step, seed))) {
            let mut store = part.reboot();
            part.arm(Fault::TornPage, step, seed + 8 * u64::from(old));
            assert!(fill(&mut store, &PAGES, 99).is_err());
            let mut store = part.reboot();
            let found = PAGES.map(|page| value(&mut store, page).unwrap());
            // Write number 8 is the record.
            assert!(step <= 8 && found == [old; 4] || step >= 8 && found == [99; 4]);
            part.sim.restore(&start);
        }
    }
}

#[test]
fn a_full_store_takes_10000_updates_of_one_page_without_maintenance() {
    let (part, mut store) = Part::small();
    (0..part.pages).for_each(|page| fill(&mut store, &[page], 1).unwrap());
    (0..10_000).for_each(|n| fill(&mut store, &[3], n as u8).unwrap());
    assert_eq!((value(&mut store, 3), value(&mut store, 4)), (Ok(15), Ok(1)));
    let limit = store.stats().unwrap().transaction_pages.into();
    fill(&mut store, &(0..limit).collect::<Vec<_>>(), 2).unwrap();
}

#[test]
fn a_range_one_page_larger_or_smaller_is_refused_without_a_write() {
    let sim = SimEeprom::new(4096, 32).unwrap();
    Store::format(sim.clone(), 1024..3072, Config::new(), memory()).unwrap();
    let before = sim.mutations();
    for range in [1024..3104, 1024..3040, 992..3072, 1056..3072] {
        assert_eq!(Store::mount(sim.clone(), range, memory()).err(), Some(Error::WrongGeometry));
    }
    assert_eq!(sim.mutations(), before);
    let other = SimEeprom::new(4096, 16).unwrap();
    other.load(0, &sim.image());
    assert_eq!(Store::mount(other, 1024..3072, memory()).err(), Some(Error::WrongGeometry));
}

#[test]
fn geometry_at_and_past_every_limit() {
    let usual = Config::new();
    let cases = [
        (256, 8, usual, None),
        (248, 8, usual, Some(ConfigError::Size)),
        (256 << 10, 256, usual, None),
        (257 << 10, 256, usual, Some(ConfigError::Size)),
        (1024, 4, usual, Some(ConfigError::PageSize)),
        (2400, 24, usual, Some(ConfigError::PageSize)),
        (1 << 16, 512, usual, Some(ConfigError::PageSize)),
        (320, 32, usual, None),
        (288, 32, usual, Some(ConfigError::PageCount)),
        (256, 256, usual, Some(ConfigError::PageCount)),
        (8192, 8, usual.with_buffers(255), None),
        (4096, 8, usual.with_buffers(255), Some(ConfigError::PageCount)),
        (8192, 8, usual.with_buffers(1), Some(ConfigError::Buffers)),
        (8192, 8, usual.with_buffers(0), Some(ConfigError::Buffers)),
        (8192, 8, usual.with_transaction_pages(0), Some(ConfigError::Buffers)),
        (8192, 8, usual.with_transaction_pages(255), Some(ConfigError::Buffers)),
        (8192, 8, usual.with_buffers(4).with_transaction_pages(4), Some(ConfigError::Buffers)),
    ];
    for (size, page, config, error) in cases {
        let sim = SimEeprom::new(size, page).unwrap();
        let found = Store::format(sim.clone(), .., config, memory()).err();
        assert_eq!(found, error.map(Error::Config), "{size} {page} {config:?}");
        assert_eq!(sim.mutations() == 0, error.is_some());
    }
    let sim = SimEeprom::new(1024, 32).unwrap();
    let format = |range, len| Store::format(sim.clone(), range, usual, vec![0; len]).err();
    assert_eq!(format(0..1056, 64), Some(GeometryError::OutOfBounds.into()));
    assert_eq!(format(16..1024, 64), Some(GeometryError::Unaligned.into()));
    assert_eq!(format(0..1024, 63), Some(Error::MemoryTooSmall { needed: 64 }));
}

#[test]
fn format_reports_a_page_that_does_not_take_ff() {
    let sim = SimEeprom::new(1024, 32).unwrap();
    sim.load(0, &[0; 1024]);
    sim.wear_out(320);
    assert_eq!(Store::format(sim, .., Config::new(), memory()).err(), Some(Error::WornOut));
}

#[test]
fn mounting_and_checking_1000_times_writes_nothing() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3, 20], 1).unwrap();
    let before = part.sim.mutations();
    for _ in 0..1000 {
        let mut store = part.reboot();
        assert_eq!((condition(&mut store), store.scrub()), (Condition::Healthy, Ok(0)));
    }
    assert_eq!(part.sim.mutations(), before);
}

#[cfg(feature = "async")]
#[test]
fn a_cancelled_write_then_a_cancelled_blanking_then_a_read_on_one_handle() {
    use nor_sim::block_on;
    let (part, mut store) = Part::small();
    fill(&mut store, &[3, 4], 1).unwrap();
    let (start, mut seen) = (part.sim.snapshot(), std::collections::BTreeSet::new());
    for (first, second) in (0..90).flat_map(|a| (0..90).map(move |b| (a, b))) {
        part.sim.restore(&start);
        let mount = txeeprom::asynch::TxEeprom::mount(part.sim.clone(), .., memory());
        let mut store = block_on(mount).unwrap().unwrap();
        for (skip, byte) in [(first, 2), (second, 0xFF)] {
            part.arm(Fault::Cancellation, skip, (first * 90 + second).into());
            let outcome = block_on(async {
                let mut transaction = store.begin().await?;
                transaction.write(3, &[byte; 64]).await?;
                transaction.commit().await
            });
            assert_eq!(outcome.ok(), (!part.sim.disarm()).then_some(Ok(())));
        }
        let mut found = [0; 64];
        block_on(store.read(3, &mut found)).unwrap().unwrap();
        assert_eq!(found, [found[0]; 64]);
        seen.insert(found[0]);
    }
    assert_eq!(Vec::from_iter(seen), [1, 2, 0xFF]);
}

#[test]
fn one_write_a_boot_wears_no_more_than_one_long_run() {
    let [long, short] = [false, true].map(|reboots| {
        let (part, mut store) = Part::small();
        for n in 0..10_000 {
            if reboots {
                store = part.reboot();
                store.cleanup().unwrap();
            }
            fill(&mut store, &[n % part.pages], n as u8).unwrap();
        }
        part.sim.wear()
    });
    assert_eq!(short, long);
}

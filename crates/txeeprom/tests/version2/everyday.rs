//! Use without faults.

use nor_sim::Rng;
use txeeprom::{ConfigError, Integrity, Probe};

use super::*;

#[test]
fn the_default_is_still_version_1_and_mount_opens_both() {
    for (config, version, pages) in
        [(Config::new(), FormatVersion::V1, 461), (V2, FormatVersion::V2, 384)]
    {
        let (part, mut store) = Part::with(16 << 10, config);
        fill(&mut store, &[7], 1).unwrap();
        let mut store = Store::mount(part.sim.clone(), .., vec![0; 64]).unwrap();
        assert_eq!((store.format_version(), store.pages()), (version, pages));
        assert_eq!((store.stats().unwrap().format_version, value(&mut store, 7)), (version, Ok(1)));
        let found = txeeprom::probe(&part.sim.image());
        assert!(matches!(found, Some(Probe::Header { version: it, .. }) if it == version.number()));
    }
}

#[test]
fn mount_or_format_formats_a_blank_part_and_keeps_a_store_of_the_other_version() {
    for (first, second) in [(V2, Config::new()), (Config::new(), V2)] {
        let sim = SimEeprom::new(2048, PAGE).unwrap();
        let mut store = Store::mount_or_format(sim.clone(), .., first, memory()).unwrap();
        fill(&mut store, &[3], 1).unwrap();
        let mut again = Store::mount_or_format(sim.clone(), .., second, memory()).unwrap();
        assert_eq!((again.format_version(), value(&mut again, 3)), (store.format_version(), Ok(1)));
        let mut other = Store::format(sim, .., second, memory()).unwrap();
        assert_ne!(other.format_version(), store.format_version());
        assert_eq!((value(&mut other, 3), condition(&mut other)), (Ok(0xFF), Condition::Healthy));
    }
}

#[test]
fn a_read_gives_the_old_value_until_commit_and_a_rollback_writes_nothing() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3], 1).unwrap();
    let (mut transaction, mut page) = (store.begin().unwrap(), [0; 32]);
    transaction.write(3, &[2; 32]).unwrap();
    assert_eq!((transaction.read(3, &mut page), page), (Ok(Integrity::Valid), [1; 32]));
    assert_eq!(transaction.check().unwrap().condition, Condition::PendingWrite);
    assert_eq!(transaction.write(0, &[0; 64]), Err(Error::TooLarge { max: 64 }));
    assert_eq!(part.cycles(|| transaction.rollback().unwrap()), 0);
    let mut store = part.reboot();
    assert_eq!((value(&mut store, 3), condition(&mut store)), (Ok(1), Condition::Healthy));
}

#[test]
fn byte_ranges_agree_with_a_plain_array_on_every_page_size() {
    let mut rng = Rng::new(1);
    for (page, limit) in [(8, 3), (16, 7), (32, 6), (32, 16), (64, 16), (128, 1), (256, 4)] {
        let sim = SimEeprom::new(240 * page, page).unwrap();
        let config = V2.with_transaction_pages(limit);
        let mut store = Store::format(sim.clone(), .., config, memory()).unwrap();
        let mut model = vec![0xFF; store.stats().unwrap().capacity() as usize];
        for round in 0..200 {
            let mut transaction = store.begin().unwrap();
            for _ in 0..rng.within(1..=limit.into()) {
                let reach = if rng.one_in(2) { 4 } else { model.len() / page as usize };
                let (start, span) = (rng.below(reach) * page as usize, rng.span(page as usize));
                let (offset, bytes) = (start + span.start, rng.bytes(span.len()));
                transaction.write_at(offset as u32, &bytes).unwrap();
                model[offset..][..bytes.len()].copy_from_slice(&bytes);
            }
            transaction.commit().unwrap();
            if round % 7 == 3 {
                store = Store::mount(sim.clone(), .., memory()).unwrap();
                let mut found = vec![0; model.len()];
                assert_eq!((store.read_at(0, &mut found), &found), (Ok(Integrity::Valid), &model));
            }
        }
    }
}

#[test]
fn geometry_at_and_past_every_limit() {
    let pages = |size, page, config| {
        let sim = SimEeprom::new(size, page).unwrap();
        let formatted = Store::format(sim.clone(), .., config, memory());
        let mut store = formatted.inspect_err(|_| assert_eq!(sim.mutations(), 0))?;
        let last = store.pages() - 1;
        fill(&mut store, &[last], 1)?;
        assert_eq!(value(&mut Store::mount(sim, .., memory())?, last), Ok(1));
        Ok(last + 1)
    };
    let refused = |error| Err(Error::Config(error));
    assert_eq!(pages(20 * 32, 32, V2), Ok(1));
    assert_eq!(pages(19 * 32, 32, V2), refused(ConfigError::PageCount));
    assert_eq!(pages(28 * 16, 16, V2), Ok(1));
    assert_eq!(pages(46 * 8, 8, V2), Ok(1));
    assert_eq!(pages(45 * 8, 8, V2), refused(ConfigError::PageCount));
    assert_eq!(pages(256 << 10, 8, V2), Ok(21_586));
    assert_eq!(pages(256 << 10, 256, V2.with_buffers(255)), Ok(253));
    for config in [
        V2.with_buffers(0),
        V2.with_buffers(3),
        V2.with_buffers(7).with_transaction_pages(3),
        V2.with_transaction_pages(0),
        V2.with_transaction_pages(17),
        V2.with_transaction_pages(255),
    ] {
        assert_eq!(pages(16 << 10, 32, config), refused(ConfigError::TransactionPages));
    }
}

#[test]
fn a_range_one_page_larger_or_smaller_is_refused_without_a_write() {
    let sim = SimEeprom::new(4096, PAGE).unwrap();
    Store::format(sim.clone(), ..2048, V2, memory()).unwrap();
    let before = sim.mutations();
    for end in [2048 - PAGE, 2048 + PAGE] {
        let outcome = Store::mount_or_format(sim.clone(), ..end, V2, memory());
        assert_eq!((outcome.err(), sim.mutations()), (Some(Error::WrongGeometry), before));
    }
}

#[test]
fn mounting_checking_and_maintaining_1000_times_writes_nothing() {
    let (part, mut store) = Part::with(4096, V2);
    fill(&mut store, &[3, 20], 1).unwrap();
    let boot = |_| {
        let mut store = part.reboot();
        store.cleanup().unwrap();
        while store.maintain().unwrap() {}
        assert_eq!(store.scrub(), Ok(0));
    };
    assert_eq!(part.cycles(|| (0..1000).for_each(boot)), 0);
}

#[cfg(feature = "async")]
#[test]
fn the_async_api_writes_the_same_bytes() {
    let (part, mut store) = Part::small();
    number_pages(&mut store);
    let sim = SimEeprom::new(part.size, PAGE).unwrap();
    let work = async {
        let mut store = txeeprom::asynch::TxEeprom::format(sim.clone(), .., V2, memory()).await?;
        for page in 0..store.pages() {
            let mut transaction = store.begin().await?;
            transaction.write(page, &[page as u8; 32]).await?;
            transaction.commit().await?;
        }
        Ok::<(), Error>(())
    };
    assert_eq!((nor_sim::block_on(work).unwrap(), sim.image()), (Ok(()), part.sim.image()));
}

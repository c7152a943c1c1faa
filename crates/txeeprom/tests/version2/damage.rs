//! Damage at rest.

use nor_sim::Rng;
use txeeprom::{Correction, Integrity};

use super::*;

#[test]
fn every_single_flipped_bit_of_the_device_costs_nothing_and_scrub_repairs_it() {
    let (part, mut store) = Part::with(30 * PAGE, V2);
    number_pages(&mut store);
    let saved = part.sim.snapshot();
    for bit in 0..8 * part.size {
        part.sim.restore(&saved);
        part.flip(0, bit);
        let mut store = part.reboot();
        assert_numbered(&mut store, 0..part.pages);
        store.scrub().unwrap();
        assert_eq!(condition(&mut part.reboot()), Condition::Healthy, "bit {bit}");
    }
}

#[test]
fn one_flip_in_every_data_page_is_reported_and_maintain_repairs_them() {
    let (part, mut store) = Part::large();
    number_pages(&mut store);
    (0..part.pages).for_each(|page| part.flip(part.home(page), page % 256));
    // The last eight pages are in buffers.
    assert_eq!(store.check().unwrap().pages_corrected, part.pages - 8);
    assert_eq!(store.read(0, &mut [0; 32]), Ok(Integrity::Corrected));
    let mut store = part.reboot();
    while store.maintain().unwrap() {}
    assert_eq!(condition(&mut store), Condition::Healthy);
    assert_numbered(&mut store, 0..part.pages);
}

#[test]
fn noise_in_any_page_but_the_newest_record_gives_the_right_bytes_or_an_error() {
    let ((part, mut store), mut rng) = (Part::small(), Rng::new(1));
    number_pages(&mut store);
    let (saved, newest) = (part.sim.snapshot(), part.newest_record());
    for address in (0..part.size).step_by(32).filter(|&it| it != newest).cycle().take(2000) {
        part.sim.restore(&saved);
        part.sim.load(address, &rng.bytes(32));
        let (mut store, mut lost) = (part.reboot(), 0);
        for page in 0..part.pages {
            let found = value(&mut store, page);
            assert!(found == Ok(page as u8) || found == Err(Error::InvalidRead { page }));
            lost += u32::from(found.is_err());
        }
        assert!(lost <= 8 && store.check().unwrap().pages_lost == lost);
    }
}

#[test]
fn noise_in_the_newest_record_undoes_one_commit_whole_and_is_reported() {
    let (part, mut store) = Part::small();
    number_pages(&mut store);
    fill(&mut store, &[3, 20], 0xAA).unwrap();
    part.sim.load(part.newest_record(), &[0x5A; 32]);
    let mut later = part.reboot();
    assert_eq!(condition(&mut later), Condition::InterruptedWrite);
    assert_numbered(&mut later, 0..part.pages);

    // A handle that was mounted before the damage still knows the record, and restores it.
    assert_eq!(condition(&mut store), Condition::DamagedStructure);
    store.cleanup().unwrap();
    assert_eq!(value(&mut part.reboot(), 20), Ok(0xAA));
}

#[test]
fn a_store_with_no_readable_record_is_corrupt_and_can_be_formatted() {
    let (part, _) = Part::small();
    part.records().for_each(|address| part.sim.load(address, &[0xFF; 32]));
    let open = || Store::mount_or_format(part.sim.clone(), .., V2, memory()).err();
    assert_eq!(part.cycles(|| assert_eq!(open(), Some(Error::Corrupt))), 0);
    Store::format(part.sim.clone(), .., V2, memory()).unwrap();
    assert_eq!(open(), None);
}

#[test]
fn a_lost_page_stays_lost_on_its_way_home_until_all_of_it_is_written() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3], 3).unwrap();
    part.sim.flip(part.buffer(0), 0x11);
    (4..30).for_each(|page| fill(&mut store, &[page], page as u8).unwrap());
    store.scrub().unwrap();
    let worst = store.check().unwrap().worst.unwrap();
    assert_eq!((worst.condition, worst.offset), (Condition::InvalidRead, part.home(3)));
    assert_eq!(
        store.begin().unwrap().write_at(3 * PAGE, &[1]),
        Err(Error::InvalidRead { page: 3 })
    );
    fill(&mut store, &[3], 3).unwrap();
    assert_numbered(&mut store, 3..30);
}

#[test]
fn a_flip_in_a_page_and_one_in_its_own_entry_give_an_error() {
    let (part, mut store) = Part::small();
    number_pages(&mut store);
    let saved = part.sim.snapshot();
    for bits in 0..256 * 32 {
        part.sim.restore(&saved);
        part.flip(part.home(0), bits / 32);
        part.flip(part.check(0), bits % 32);
        assert_eq!(value(&mut store, 0), Err(Error::InvalidRead { page: 0 }));
    }
}

#[test]
fn without_correction_neither_version_guesses_or_scrubs_a_page() {
    for config in [Config::new(), V2] {
        let (part, mut store) = Part::with(2048, config);
        number_pages(&mut store);
        part.flip(part.home(3), 0);
        store.set_correction(Correction::Off);
        let mut found = [0; 32];
        assert_eq!(store.read(3, &mut found), Err(Error::InvalidRead { page: 3 }));
        assert_eq!(found[..], part.bytes(part.home(3)));
        assert_eq!(part.cycles(|| assert_eq!(store.scrub(), Ok(0))), 0);
        store.set_correction(Correction::OneBit);
        assert_eq!(value(&mut store, 3), Ok(3));
    }
}

/// The last two bytes of a page take its CRC-16 through every value.
#[test]
fn version_1_passes_257_syndromes_with_correction_and_only_the_exact_one_without() {
    for (correction, expected) in [(Correction::OneBit, 257), (Correction::Off, 1)] {
        let (part, mut store) = Part::with(2048, Config::new());
        number_pages(&mut store);
        store.set_correction(correction);
        let passes = |tail: &u16| {
            part.sim.load(part.home(3) + 30, &tail.to_le_bytes());
            store.read(3, &mut [0; 32]).is_ok()
        };
        assert_eq!((0..=u16::MAX).filter(passes).count(), expected);
    }
}

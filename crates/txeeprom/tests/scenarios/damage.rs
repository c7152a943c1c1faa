//! Rot, wear, and content that is not a store.

use nor_hal::{Crc16, Crc32c};
use nor_sim::Rng;
use txeeprom::Integrity;

use super::*;

#[test]
fn any_flipped_bit_of_a_page_or_its_check_page_is_corrected_reported_and_scrubbed() {
    for page in [8, 32, 256] {
        let (part, mut store) = Part::with(32 * page, page, Config::new());
        let data = Rng::new(1).bytes(page as usize);
        let mut transaction = store.begin().unwrap();
        transaction.write(0, &data).unwrap();
        transaction.commit().unwrap();
        // This takes the place of the commit, whose buffers would hide the flip.
        store.begin().unwrap().write(1, &data).unwrap();
        store.cleanup().unwrap();
        let start = part.sim.snapshot();
        for address in [part.main(0), part.check(0)] {
            let sound = part.bytes(address);
            for bit in 0..8 * page {
                part.sim.restore(&start);
                part.flip(address, bit);
                let (mut store, mut found) = (part.reboot(), vec![0; data.len()]);
                assert_eq!(store.read(0, &mut found), Ok(Integrity::Corrected));
                assert_eq!(found, data);
                let health = store.check().unwrap();
                let worst = health.worst.unwrap();
                assert_eq!((worst.condition, worst.offset), (Condition::Correctable, address));
                assert_eq!(store.scrub(), Ok(health.pages_corrected));
                assert_eq!(part.bytes(address), sound);
            }
        }
    }
}

#[test]
fn a_flip_in_the_page_written_last_is_reported_as_rot() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3], 1).unwrap();
    part.flip(part.main(3), 77);
    let (mut store, mut page) = (part.reboot(), [0; 32]);
    assert_eq!((store.read(3, &mut page), page), (Ok(Integrity::Corrected), [1; 32]));
    assert_eq!(condition(&mut store), Condition::Correctable);
    assert_eq!(store.scrub(), Ok(1));
    assert_eq!(part.bytes(part.main(3)), [1; 32]);
}

#[test]
fn one_flip_in_every_page_of_the_arrays_at_once_is_corrected() {
    let (part, mut store) = Part::small();
    (0..part.pages).for_each(|page| fill(&mut store, &[page], page as u8).unwrap());
    (0..part.pages + 3).for_each(|page| part.flip(part.main(page), 5 * page));
    let mut store = part.reboot();
    assert_eq!(store.maintain(), Ok(true));
    assert_eq!(condition(&mut store), Condition::Healthy);
    (0..part.pages).for_each(|page| assert_eq!(value(&mut store, page), Ok(page as u8)));
}

#[test]
fn two_flipped_bits_are_detected() {
    let (part, mut store) = Part::small();
    for (a, b) in (0..256).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let flip_both = || [a, b].map(|bit| part.flip(part.main(3), bit));
        flip_both();
        assert_eq!(value(&mut store, 3), Err(Error::InvalidRead { page: 3 }));
        flip_both();
    }
}

#[test]
fn pages_whose_crc_is_0_or_1_are_corrected_like_any_other() {
    for crc in [0, 1] {
        let candidates = (0..=u16::MAX).map(|tail| u64::from(tail).to_be_bytes());
        let data = candidates.into_iter().find(|data| Crc16::of(data).value() == crc).unwrap();
        let (part, mut store) = Part::with(256, 8, Config::new());
        let mut transaction = store.begin().unwrap();
        transaction.write(0, &data).unwrap();
        transaction.commit().unwrap();
        let mut found = [0; 8];
        assert_eq!(store.read(0, &mut found), Ok(Integrity::Valid));
        for bit in 0..64 {
            part.flip(part.main(0), bit);
            assert_eq!((store.read(0, &mut found), found), (Ok(Integrity::Corrected), data));
            part.flip(part.main(0), bit);
        }
    }
}

#[test]
fn pages_under_a_ruined_check_page_stay_unverified_until_written() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3, 4], 1).unwrap();
    fill(&mut store, &[20], 1).unwrap();
    part.sim.flip(part.check(3), 0b11);
    let mut store = part.reboot();
    store.scrub().unwrap();
    fill(&mut store, &[3], 2).unwrap();
    assert_eq!(value(&mut store, 3), Ok(2));

    let (lost, mut page) = (Error::ProtectionFailure { page: 4 }, [0; 32]);
    assert_eq!((store.read(4, &mut page), page), (Err(lost), [1; 32]));
    assert_eq!(store.begin().unwrap().write_at(4 * 32, &[9]), Err(lost));
    store.cleanup().unwrap();
    let mut pages = Vec::new();
    let health = store.check_with(|damage| pages.extend(damage.page)).unwrap();
    assert_eq!((health.condition, health.pages_lost), (Condition::ProtectionFailure, 14));
    pages.iter().for_each(|&page| fill(&mut store, &[page], 3).unwrap());
    assert_eq!(condition(&mut store), Condition::Healthy);
}

#[test]
fn a_buffer_that_rots_before_commit_is_not_committed() {
    let (part, mut store) = Part::small();
    let mut transaction = store.begin().unwrap();
    transaction.write(3, &[2; 32]).unwrap();
    part.flip(part.buffer(0), 0);
    assert_eq!(transaction.commit(), Err(Error::DataCorruption));
    assert_eq!(value(&mut store, 3), Ok(0xFF));
}

#[test]
fn losing_the_newest_record_does_not_replay_the_one_before() {
    // With two buffers and two values, each buffer gets the bytes that it already has.
    let (part, mut store) = Part::with(1024, 32, Config::new().with_buffers(2));
    (0..6).for_each(|n| fill(&mut store, &[3], n % 2).unwrap());
    part.sim.load(part.record(1), &[0xFF; 8]);
    let mut store = part.reboot();
    store.cleanup().unwrap();
    assert_eq!((value(&mut store, 3), condition(&mut store)), (Ok(1), Condition::Healthy));
}

#[test]
fn any_page_outside_the_arrays_can_be_ruined_at_no_loss() {
    let (part, mut store) = Part::small();
    (0..8).for_each(|n| fill(&mut store, &[3, 20], n).unwrap());
    let (start, mut rng) = (part.sim.snapshot(), Rng::new(1));
    for address in (part.buffer(0)..part.size).step_by(32).chain([0]) {
        for junk in [vec![0; 32], vec![0xFF; 32], rng.bytes(32)] {
            part.sim.restore(&start);
            part.sim.load(address, &junk);
            let mut store = part.reboot();
            store.cleanup().unwrap();
            assert_eq!((value(&mut store, 3), condition(&mut store)), (Ok(7), Condition::Healthy));
        }
    }
}

#[test]
fn a_damaged_eeprom_is_never_taken_for_a_blank_one() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3], 1).unwrap();
    // The note wipes the part when all its buffers are undefined.
    part.sim.load(part.buffer(0), &[0xFF; 15 * 32]);
    part.reboot().cleanup().unwrap();
    assert_eq!(value(&mut part.reboot(), 3), Ok(1));

    part.sim.load(0, &[0xFF; 32]);
    assert_eq!(condition(&mut part.reboot()), Condition::DamagedStructure);
    part.sim.load(part.size - 32, &[0xFF; 32]);
    let before = part.sim.mutations();
    assert_eq!(part.mount().err(), Some(Error::Corrupt));
    for (byte, error) in [(0, Error::Corrupt), (0x5A, Error::Corrupt), (0xFF, Error::NotFormatted)]
    {
        part.sim.load(0, &[byte; 2016]);
        assert_eq!(part.mount().err(), Some(error));
    }
    assert_eq!(part.sim.mutations(), before);
}

#[test]
fn a_header_from_a_later_release_or_with_impossible_values_is_refused() {
    let cases = [
        (4, 2, Error::UnsupportedVersion(2)),
        (5, 1, Error::UnsupportedFlags(1)),
        (7, 255, Error::WrongGeometry),
        (10, 0, Error::Corrupt),
        (10, 255, Error::Corrupt),
    ];
    for (at, byte, error) in cases {
        let (part, _) = Part::small();
        let mut header = part.bytes(0)[..12].to_vec();
        header[at] = byte;
        header.extend(Crc32c::of(&header).to_le_bytes());
        part.sim.load(0, &header);
        assert_eq!(part.mount().err(), Some(error));
    }
}

#[test]
fn a_write_that_fails_silently_once_is_repeated() {
    let (part, mut store) = Part::small();
    for step in 0..5 {
        part.arm(Fault::SilentFailure, step, 1);
        fill(&mut store, &[3], step as u8).unwrap();
        assert!(part.sim.disarm());
        assert_eq!(part.bytes(part.main(3)), [step as u8; 32]);
    }
}

#[test]
fn a_worn_buffer_costs_one_transaction_a_lap() {
    let (part, mut store) = Part::small();
    part.sim.wear_out(part.buffer(2));
    let failures = (0..50).filter(|&n| fill(&mut store, &[3], n).is_err()).count();
    assert_eq!((failures, value(&mut store, 3)), (10, Ok(49)));
}

#[test]
fn a_worn_main_page_stops_writes_and_loses_nothing() {
    let (part, mut store) = Part::small();
    part.sim.wear_out(part.main(3));
    assert_eq!(fill(&mut store, &[3, 20], 2), Err(Error::WornOut));
    assert_eq!(fill(&mut store, &[5], 3), Err(Error::WornOut));
    let mut store = part.reboot();
    assert_eq!([3, 20, 5].map(|page| value(&mut store, page).unwrap()), [2, 2, 0xFF]);
}

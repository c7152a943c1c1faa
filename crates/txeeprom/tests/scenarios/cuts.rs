//! Power cuts, alone and with rot, and the application note's mistakes in recovering from them.

use nor_hal::Crc16;
use nor_sim::Rng;
use txeeprom::Integrity;

use super::*;

/// The writes of a one-page transaction, in order.
const RECORD: u32 = 2;
const MAIN: u32 = 3;
const CHECK: u32 = 4;

/// Page 3 holds 1, and a commit of 2 from buffer 1 is cut at its write number `step`.
fn cut_at(step: u32, seed: u64) -> Part {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3, 4], 1).unwrap();
    part.arm(Fault::TornPage, step, seed);
    assert!(fill(&mut store, &[3], 2).is_err());
    part
}

/// The note recomputes the CRC of the garbage.
#[test]
fn cleanup_replays_the_buffer_over_a_torn_main_page() {
    for seed in 0..100 {
        let part = cut_at(MAIN, seed);
        let mut store = part.reboot();
        assert_eq!(condition(&mut store), Condition::InterruptedCommit);
        assert_eq!(value(&mut store, 3), Ok(2));
        store.cleanup().unwrap();
        assert_eq!(part.bytes(part.main(3)), [2; 32]);
        assert_eq!(condition(&mut store), Condition::Healthy);
    }
}

/// The note rebuilds it from the main array.
#[test]
fn a_torn_check_page_blesses_no_rot_in_its_other_pages() {
    for seed in 0..100 {
        let part = cut_at(CHECK, seed);
        part.sim.flip(part.main(4), 0b11);
        part.sim.flip(part.main(5), 0b1);
        let mut store = part.reboot();
        store.cleanup().unwrap();
        assert_eq!(value(&mut store, 4), Err(Error::InvalidRead { page: 4 }));
        assert_eq!([3, 5, 6].map(|page| value(&mut store, page).unwrap()), [2, 0xFF, 0xFF]);
    }
}

/// The note would copy such a buffer.
#[test]
fn a_torn_buffer_with_the_right_crc16_does_not_count() {
    let part = cut_at(MAIN, 0);
    part.sim.load(part.main(3), &[1; 32]);
    // Adding the polynomial changes the bytes and keeps their CRC-16.
    [0x01, 0x10, 0x21].into_iter().zip(part.buffer(1)..).for_each(|(m, at)| part.sim.flip(at, m));
    assert_eq!(Crc16::of(&part.bytes(part.buffer(1))), Crc16::of(&[2; 32]));
    let mut store = part.reboot();
    assert_eq!(condition(&mut store), Condition::InterruptedWrite);
    store.cleanup().unwrap();
    assert_eq!(value(&mut store, 3), Ok(1));
}

#[test]
fn a_torn_record_with_the_right_crc16_does_not_count() {
    let mut rng = Rng::new(1);
    for _ in 0..300 {
        let part = cut_at(RECORD, 0);
        let mut record = [vec![rng.byte() % 2, rng.byte() % 6], rng.bytes(4)].concat();
        let seal = Crc16::of(&part.record(1).to_le_bytes()).update(&record);
        record.extend(seal.value().to_le_bytes());
        part.sim.load(part.record(1), &record);
        assert_eq!(value(&mut part.reboot(), 3), Ok(1));
        fill(&mut part.reboot(), &[4], 7).unwrap();
        let mut store = part.reboot();
        assert_eq!([3, 4].map(|page| value(&mut store, page).unwrap()), [1, 7]);
    }
}

#[test]
fn a_page_torn_to_one_bit_from_either_value_is_not_corrected() {
    for (near, bit) in [1, 2].into_iter().flat_map(|near| (0..256).map(move |bit| (near, bit))) {
        let part = cut_at(MAIN, 0);
        part.sim.load(part.main(3), &[near; 32]);
        part.flip(part.main(3), bit);
        let mut page = [0; 32];
        assert_eq!((part.reboot().read(3, &mut page), page), (Ok(Integrity::Buffered), [2; 32]));
    }
}

#[test]
fn a_record_torn_to_one_bit_from_whole_is_not_corrected() {
    for bit in 0..64 {
        let part = cut_at(MAIN, 0);
        part.sim.load(part.main(3), &[1; 32]);
        part.flip(part.record(1), bit);
        let mut store = part.reboot();
        assert_eq!(condition(&mut store), Condition::InterruptedWrite);
        store.cleanup().unwrap();
        assert_eq!((value(&mut store, 3), condition(&mut store)), (Ok(1), Condition::Healthy));
    }
}

#[test]
fn a_flip_anywhere_between_a_cut_and_its_recovery_loses_nothing() {
    const PAGES: [u32; 3] = [3, 4, 20];
    let (part, mut store) = Part::small();
    fill(&mut store, &PAGES, 1).unwrap();
    let (start, mut rng) = (part.sim.snapshot(), Rng::new(1));
    for (step, address) in (0..12).flat_map(|step| (0..part.size).map(move |at| (step, at))) {
        part.sim.restore(&start);
        let mut store = part.reboot();
        part.arm(Fault::TornPage, step, rng.u64());
        assert!(fill(&mut store, &PAGES, 2).is_err());
        part.flip(address, rng.below(8) as u32);
        let mut store = part.reboot();
        let found = PAGES.map(|page| value(&mut store, page).unwrap());
        assert!(found == [1; 3] || found == [2; 3], "{step} {address:#x}: {found:?}");
        store.scrub().unwrap();
        assert_eq!(PAGES.map(|page| value(&mut store, page).unwrap()), found);
        assert_eq!(condition(&mut store), Condition::Healthy, "{step} {address:#x}");
    }
}

#[test]
fn a_cut_scrub_loses_nothing() {
    for (step, seed) in (0..4).flat_map(|step| (0..50).map(move |seed| (step, seed))) {
        let (part, mut store) = Part::small();
        fill(&mut store, &[3], 1).unwrap();
        fill(&mut store, &[30], 1).unwrap();
        part.flip(part.main(3), 9);
        part.arm(Fault::TornPage, step, seed);
        assert!(store.scrub().is_err());
        let mut store = part.reboot();
        assert_eq!(value(&mut store, 3), Ok(1));
        store.scrub().unwrap();
        assert_eq!(part.bytes(part.main(3)), [1; 32]);
    }
}

#[test]
fn a_cut_format_over_a_store_leaves_it_whole_or_gone() {
    let (part, mut store) = Part::small();
    fill(&mut store, &[3, 40], 1).unwrap();
    let start = part.sim.snapshot();
    for (step, seed) in (0..18).flat_map(|step| (0..20).map(move |seed| (step, seed))) {
        part.sim.restore(&start);
        part.arm(Fault::TornPage, step, seed);
        let _ = Store::format(part.sim.clone(), .., Config::new().with_buffers(3), memory());
        match part.mount() {
            Ok(mut store) => {
                let expected = if store.pages() == part.pages { 1 } else { 0xFF };
                assert_eq!([3, 40].map(|page| value(&mut store, page).unwrap()), [expected; 2]);
            }
            Err(error) => assert_eq!(error, Error::NotFormatted),
        }
    }
}

#[test]
fn half_a_write_cannot_be_committed() {
    let (part, mut store) = Part::small();
    let mut transaction = store.begin().unwrap();
    transaction.write(0, &[1; 32]).unwrap();
    part.arm(Fault::BusError, 12, 0);
    assert_eq!(transaction.write(1, &[1; 64]), Err(Error::Device(SimError::Bus)));
    assert_eq!(transaction.write(3, &[1; 32]), Err(Error::WriteSequence));
    assert_eq!(transaction.commit(), Err(Error::WriteSequence));
    assert_eq!(store.stats().unwrap().pages_used, 0);
}

#[test]
fn a_commit_that_leaves_the_crc_as_it_was_is_still_all_or_nothing() {
    let old = [1; 32];
    let mut rng = Rng::new(1);
    let new =
        std::iter::repeat_with(|| rng.bytes(32)).find(|new| Crc16::of(new) == Crc16::of(&old));
    let new = new.unwrap();
    for (step, seed) in (0..=MAIN).flat_map(|step| (0..30).map(move |seed| (step, seed))) {
        let (part, mut store) = Part::small();
        fill(&mut store, &[3], 1).unwrap();
        part.arm(Fault::TornPage, step, seed);
        let mut transaction = store.begin().unwrap();
        transaction.write(3, &new).and_then(|()| transaction.commit()).unwrap_err();
        let (mut store, mut found) = (part.reboot(), [0; 32]);
        store.read(3, &mut found).unwrap();
        assert!(found == *new || step < MAIN && found == old);
        store.cleanup().unwrap();
        assert_eq!(
            (part.bytes(part.main(3)), condition(&mut store)),
            (found.to_vec(), Condition::Healthy)
        );
    }
}

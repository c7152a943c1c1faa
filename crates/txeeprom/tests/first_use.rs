//! `mount_or_format`, as firmware uses it at every boot.

use nor_sim::{Device, Fault, Injection, Rng, SimEeprom, SimError};
use txeeprom::{Config, blocking::TxEeprom};

type Store = TxEeprom<SimEeprom, [u8; 64]>;
type Error = txeeprom::Error<SimError>;

const SIZE: u32 = 512;
const PAGE_SIZES: [u32; 2] = [8, 32];

fn blank(page_size: u32) -> SimEeprom {
    SimEeprom::new(SIZE, page_size).unwrap()
}

fn boot(eeprom: &SimEeprom) -> Result<Store, Error> {
    Store::mount_or_format(eeprom.clone(), .., Config::new(), [0; 64])
}

fn save(store: &mut Store) {
    let mut transaction = store.begin().unwrap();
    transaction.write_at(0, b"kept").unwrap();
    transaction.commit().unwrap();
}

fn load(store: &mut Store) -> [u8; 4] {
    let mut bytes = [0; 4];
    store.read_at(0, &mut bytes).unwrap();
    bytes
}

/// Asserts that a boot gives `expected` and writes nothing, whichever one read is bad.
#[track_caller]
fn assert_refused(eeprom: &SimEeprom, expected: Error) {
    let writes = eeprom.mutations();
    for skip in 0.. {
        let mut has_struck = false;
        for seed in 0..4 {
            eeprom.arm(Injection { fault: Fault::BadRead, skip, seed });
            assert_eq!(boot(eeprom).err(), Some(expected));
            has_struck = eeprom.disarm();
        }
        if !has_struck {
            break;
        }
    }
    assert_eq!(eeprom.mutations(), writes);
}

#[test]
fn a_blank_range_is_formatted_once_and_then_mounted() {
    let memory: &'static mut [u8] = vec![0; 64].leak();
    let store = TxEeprom::mount_or_format(blank(32), .., Config::new(), memory).unwrap();
    let (eeprom, memory) = store.release();
    save(&mut boot(&eeprom).unwrap());
    let writes = eeprom.mutations();

    let other = Config::new().with_buffers(3);
    let mut store = TxEeprom::mount_or_format(eeprom.clone(), .., other, memory).unwrap();
    assert_eq!(store.stats().unwrap().buffers, 2);
    assert_eq!(&load(&mut boot(&eeprom).unwrap()), b"kept");
    assert_eq!(eeprom.mutations(), writes);
}

#[test]
fn a_first_format_is_finished_however_often_and_however_it_was_cut() {
    let faults = [Fault::TornPage, Fault::BusError, Fault::SupplySag, Fault::SilentFailure];
    let (mut rng, mut failures) = (Rng::new(1), 0);
    for trial in 0..2000 {
        let eeprom = blank(PAGE_SIZES[trial % 2]);
        for _ in 0..rng.within(1..=5) {
            let (fault, reach) = (faults[rng.below(4)], [2, 8, 30, 300][rng.below(4)]);
            eeprom.arm(Injection { fault, skip: rng.below(reach) as u32, seed: rng.u64() });
            let outcome = match rng.one_in(2) {
                true => boot(&eeprom),
                false => Store::format(eeprom.clone(), .., Config::new(), [0; 64]),
            };
            assert!(matches!(outcome, Ok(_) | Err(Error::Device(_) | Error::WornOut)));
            failures += u32::from(outcome.is_err());
            eeprom.disarm();
            eeprom.end_sag();
            eeprom.power_cycle(0);
        }
        let mut store = boot(&eeprom).unwrap();
        assert_eq!(load(&mut store), [0xFF; 4]);
        save(&mut store);
        // A cut can leave the last header one bit short, which only `cleanup` rewrites.
        store.cleanup().unwrap();
        assert!(store.check().unwrap().is_healthy());
    }
    assert!(failures > 1000, "{failures}");
}

#[test]
fn foreign_data_is_left_alone() {
    let mut noise = [0; SIZE as usize];
    Rng::new(1).fill(&mut noise);
    for page_size in PAGE_SIZES {
        let first_header_end = page_size.max(16);
        let stray_bytes = [first_header_end, SIZE / 2, SIZE - 1].map(|at| (at, &[0xFE][..]));
        for (address, bytes) in
            [(0, &[0; SIZE as usize][..]), (0, &noise)].into_iter().chain(stray_bytes)
        {
            let eeprom = blank(page_size);
            eeprom.load(address, bytes);
            assert_refused(&eeprom, Error::ForeignData);
            assert_eq!(Store::mount(eeprom, .., [0; 64]).err(), Some(Error::Corrupt));
        }
    }
}

/// This is the documented limit: a cut in the first write of a format can leave the same bytes.
#[test]
fn data_in_the_first_page_alone_is_taken_for_a_cut_format() {
    let eeprom = blank(32);
    eeprom.load(0, b"serial number");
    assert_eq!(load(&mut boot(&eeprom).unwrap()), [0xFF; 4]);
}

#[test]
fn a_store_that_lost_both_headers_is_corrupt_and_not_foreign() {
    for page_size in PAGE_SIZES {
        let eeprom = blank(page_size);
        save(&mut boot(&eeprom).unwrap());
        let last_header = SIZE - page_size.max(16);
        let healthy = eeprom.image();

        // Only the commit records are left to recognise.
        eeprom.load(0, &[0; 16]);
        eeprom.load(last_header, &[0; 16]);
        assert_refused(&eeprom, Error::Corrupt);

        // Only the magic of one header is left.
        eeprom.load(0, &[0; SIZE as usize]);
        eeprom.load(0, &healthy[..4]);
        assert_refused(&eeprom, Error::Corrupt);
    }
}

#[test]
fn a_store_or_a_cut_format_of_a_smaller_range_is_left_alone() {
    let eeprom = blank(8);
    eeprom.load(SIZE / 2, b"a neighbour");
    let format_half = || Store::format(eeprom.clone(), ..SIZE / 2, Config::new(), [0; 64]);
    eeprom.arm(Injection { fault: Fault::TornPage, skip: 5, seed: 0 });
    format_half().unwrap_err();
    eeprom.power_cycle(0);
    assert_refused(&eeprom, Error::WrongGeometry);
    format_half().unwrap();
    assert_refused(&eeprom, Error::WrongGeometry);
}

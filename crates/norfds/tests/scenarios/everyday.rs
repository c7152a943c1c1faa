//! The operations, without cuts.

use norfds::RecordId;

use super::*;

#[test]
fn the_bytes_are_those_of_the_format() {
    for crc in MODES {
        let (flash, mut fds) = format(3, crc);
        fds.write(FILE, Key(0x1234), b"abcde").unwrap();
        let written = record(crc, 0x1234, 1, b"abcde\0\0\0");
        assert_eq!(flash.image(), image(&[&[DATA, &written], &[DATA], &[SWAP]]).image());
        fds.remove(FILE, Key(0x1234)).unwrap();
        assert_eq!(flash.image()[8..28], [&[0, 0], &written[2..]].concat());
    }
}

#[test]
fn records_are_found_by_file_key_both_or_id() {
    let (_, mut fds) = format(3, CrcMode::On);
    for (file, key) in [(1, 1), (1, 2), (1, 2), (2, 2), (2, 3)] {
        fds.write(FileId(file), Key(key), &[]).unwrap();
    }
    let (first_file, second_key) = (Filter::ALL.with_file(FileId(1)), Filter::ALL.with_key(Key(2)));
    assert_eq!(keys(&mut fds, first_file), [1, 2, 2]);
    assert_eq!(keys(&mut fds, second_key), [2, 2, 2]);
    assert_eq!(keys(&mut fds, first_file.with_key(Key(2))), [2, 2]);
    assert_eq!(fds.find_by_id(RecordId(5)).unwrap().unwrap().key(), Key(3));
    assert!(fds.find_by_id(RecordId(6)).unwrap().is_none());
    assert_eq!(fds.delete_file(FileId(1)), Ok(3));
    assert_eq!(keys(&mut fds, Filter::ALL), [2, 3]);
}

#[test]
fn a_descriptor_outlives_a_collection_and_a_cursor_says_that_it_does_not() {
    for crc in MODES {
        let (_, mut fds) = format(2, crc);
        let gone = fds.write(FILE, Key(1), b"gone").unwrap();
        let kept = fds.write(FILE, Key(1), b"kept").unwrap();
        let mut cursor = Cursor::new(Filter::ALL);
        fds.find(&mut cursor).unwrap();
        fds.delete(&gone).unwrap();
        fds.gc().unwrap();
        assert_eq!(fds.find(&mut cursor).unwrap_err(), Error::StaleCursor);
        assert_eq!(fds.read(&kept, &mut [0; 4]).unwrap(), b"kept");
        assert_eq!(fds.delete(&gone), Err(Error::NotFound));
        let moved = fds.update(&kept, FILE, Key(9), b"next").unwrap();
        assert_eq!(fds.read(&kept, &mut [0; 4]), Err(Error::NotFound));
        assert_eq!(fds.read(&moved, &mut [0; 3]), Err(Error::BufferTooSmall { needed: 4 }));
        assert_eq!((get(&mut fds, 1), get(&mut fds, 9)), (None, Some(b"next".into())));
    }
}

#[test]
fn reserved_room_survives_churn_and_a_full_volume() {
    for crc in MODES {
        let (_, mut fds) = format(3, crc);
        let (first, second) = (fds.reserve(200).unwrap(), fds.reserve(100).unwrap());
        assert_eq!(fds.reserve(200).unwrap_err(), Error::Full);
        (0..200).for_each(|n| fds.set(FILE, Key(1), &[n; 8]).unwrap());
        while fds.write(FILE, Key(2), b"fill").is_ok() {}
        assert_eq!(fds.stats().unwrap().bytes_reserved, 324);
        fds.write_reserved(first, FILE, Key(3), &[3; 200]).unwrap();
        assert_eq!(fds.write(FILE, Key(4), &[4; 100]).unwrap_err(), Error::Full);
        fds.cancel(second);
        fds.write(FILE, Key(4), &[4; 100]).unwrap();
    }
}

#[test]
fn an_indexed_get_reads_only_its_record_and_other_keys_are_still_found() {
    let (flash, mut fds) = format(3, CrcMode::On);
    (1..=12).for_each(|key| fds.set(FILE, Key(key), &[key as u8; 4]).unwrap());
    let before = flash.counters();
    get(&mut fds, 8);
    assert_eq!((flash.counters() - before).bytes_read, 16);
    assert_eq!(get(&mut fds, 12), Some(vec![12; 4]));
}

#[test]
fn writes_after_maintenance_never_erase() {
    for crc in MODES {
        let (flash, mut fds) = format(4, crc);
        for n in 0..500 {
            while fds.maintain().unwrap() {}
            let before = flash.counters().erases;
            fds.set(FILE, Key(1 + n % 3), &vec![1; usize::from(n * 7 % 60)]).unwrap();
            assert_eq!(flash.counters().erases, before);
        }
    }
}

#[test]
fn pages_of_settled_records_share_the_wear() {
    let (flash, mut fds) = format(6, CrcMode::On);
    (2..6).for_each(|key| fds.set(FILE, Key(key), &[7; 236]).unwrap());
    (0..20_000_u32).for_each(|n| fds.set(FILE, Key(1), &n.to_le_bytes()).unwrap());
    let wear = flash.wear();
    assert!(*wear.iter().max().unwrap() < 2 * wear.iter().min().unwrap(), "{wear:?}");
}

#[test]
fn bad_arguments_change_nothing() {
    let (flash, mut fds) = format(2, CrcMode::On);
    let before = flash.mutations();
    assert_eq!(fds.set(FILE, Key(0), b""), Err(Error::InvalidKey));
    assert_eq!(fds.set(FileId(0xFFFF), Key(1), b""), Err(Error::InvalidKey));
    assert_eq!(fds.set(FILE, Key(1), &[0; 237]), Err(Error::TooLarge { max: 236 }));
    assert_eq!(fds.reserve(usize::MAX).unwrap_err(), Error::TooLarge { max: 236 });
    assert_eq!(flash.mutations(), before);
}

#[test]
fn a_foreign_or_mismatched_volume_is_refused_untouched() {
    let [with, without] = MODES.map(|crc| record(crc, 1, 1, b"data"));
    let cases = [
        (chip(2), CrcMode::On, Error::NotFormatted),
        (image(&[&[&[0; 256]], &[&[0x5A; 256]]]), CrcMode::On, Error::NotFormatted),
        (image(&[&[DATA, &with], &[SWAP]]), CrcMode::Off, Error::CrcMismatch),
        (image(&[&[DATA, &without], &[SWAP]]), CrcMode::On, Error::CrcMismatch),
        // Pages twice as large as configured.
        (image(&[&[DATA, &with], &[], &[SWAP], &[]]), CrcMode::On, Error::WrongGeometry),
    ];
    for (flash, crc, error) in cases {
        assert_eq!(Fds::mount(flash.clone(), .., config(crc), []).err(), Some(error));
        assert_eq!(flash.mutations(), 0);
    }
    let mixed = image(&[&[DATA, &with, &record(CrcMode::Off, 2, 2, b"more")], &[SWAP]]);
    assert_eq!(keys(&mut boot(&mixed, CrcMode::Mixed), Filter::ALL), [1, 2]);
}

#[test]
fn every_flipped_bit_in_a_tag_or_a_record_is_located() {
    let [first, second] = [6, 7].map(|key| record(CrcMode::On, key, key.into(), b"some"));
    for bit in 0..24 * 8 {
        let flash = image(&[&[DATA, &first, &second], &[SWAP]]);
        flash.flip(bit / 8, 1 << (bit % 8));
        let mut fds = boot(&flash, CrcMode::On);
        let health = fds.check().unwrap();
        let at = if bit < 64 { 0 } else { 8 };
        assert_eq!(health.first_damage.or(health.first_torn), Some(at), "bit {bit}");
        assert_eq!(get(&mut fds, 6).is_some(), bit < 64);
        fds.set(FILE, Key(1), b"more").unwrap();
        let is_length = matches!(bit / 8, 10 | 11);
        assert!(is_length || get(&mut fds, 7).is_some(), "bit {bit}");
    }
}

#[test]
fn rot_after_mount_gives_an_error_and_can_be_overwritten() {
    let (flash, mut fds) = format(2, CrcMode::On);
    fds.set(FILE, Key(1), b"good").unwrap();
    flash.flip(20, 1);
    assert_eq!(fds.get(FILE, Key(1), &mut [0; 4]), Err(Error::Corrupt));
    fds.set(FILE, Key(1), b"next").unwrap();
    assert_eq!(get(&mut fds, 1), Some(b"next".into()));
}

#[test]
fn a_rotted_length_never_makes_a_volume_look_free_of_crcs() {
    let (flash, mut fds) = format(2, CrcMode::On);
    fds.set(FILE, Key(1), b"good").unwrap();
    fds.set(FILE, Key(2), &record(CrcMode::Off, 5, 5, b"fake")).unwrap();
    flash.flip(26, 4);
    boot(&flash, CrcMode::On).remove(FILE, Key(1)).unwrap();
    assert_eq!(boot(&flash, CrcMode::On).check().unwrap().first_damage, Some(24));
}

#[test]
fn no_flipped_bit_keeps_a_volume_with_crcs_from_mounting() {
    let (flash, mut fds) = format(3, CrcMode::On);
    let mut record = fds.write(FILE, Key(1), &[0; 8]).unwrap();
    for data in [&[1, 0, 0, 0, 2, 0, 0, 0][..], &[], &[3, 0, 0, 0]] {
        record = fds.update(&record, FILE, Key(1), data).unwrap();
    }
    for bit in 0..8 * 3 * PAGE {
        flash.flip(bit / 8, 1 << (bit % 8));
        assert!(matches!(keys(&mut boot(&flash, CrcMode::On), Filter::ALL)[..], [] | [1] | [1, 1]));
        flash.flip(bit / 8, 1 << (bit % 8));
    }
}

#[test]
fn no_record_gets_a_crc_that_one_flip_would_clear() {
    let crc_of = |id| {
        let bytes = record(CrcMode::On, 1, id, b"data");
        u16::from_le_bytes([bytes[6], bytes[7]])
    };
    let id = (1..).find(|&id| crc_of(id).is_power_of_two()).unwrap();
    let config = config(CrcMode::On).with_first_id(norfds::RecordId(id));
    let mut fds = Fds::format(chip(2), .., config, []).unwrap();
    assert_eq!(fds.write(FILE, Key(1), b"data").unwrap().id().0, id + 1);
}

#[test]
fn junk_that_stock_firmware_copied_from_behind_a_rotted_length_is_dropped() {
    let (kept, junk) = (record(CrcMode::On, 1, 1, b"data"), record(CrcMode::Off, 4, 4, b""));
    // A deleted record, whose length of 4 words has fallen to 0.
    let mut rotted = record(CrcMode::On, 0, 2, &[&junk[..], &[0xFF; 4]].concat());
    rotted[2] = 0;
    let flash = image(&[&[DATA, &kept, &rotted], &[SWAP, &kept, &junk]]);
    boot(&flash, CrcMode::On).set(FILE, Key(2), b"more").unwrap();
    assert_eq!(keys(&mut boot(&flash, CrcMode::On), Filter::ALL), [1, 2]);
}

#[test]
fn notes_do_not_hide_that_a_volume_has_no_crcs() {
    let (flash, mut fds) = format(2, CrcMode::Off);
    for _ in 0..3 {
        fds.set(FILE, Key(1), b"data").unwrap();
    }
    assert_eq!(Fds::mount(flash, .., config(CrcMode::On), []).err(), Some(Error::CrcMismatch));
}

#[test]
fn repairs_after_frequent_cuts_wear_every_page() {
    let (flash, _) = format(4, CrcMode::On);
    for seed in 0..1000 {
        let mut fds = boot(&flash, CrcMode::On);
        fds.set(FILE, Key(1), b"good").unwrap();
        arm(&flash, Fault::TornProgram, 2, seed);
        let _ = fds.set(FILE, Key(1), b"torn");
    }
    let wear = flash.wear();
    assert!(*wear.iter().max().unwrap() < 3 * wear.iter().min().unwrap(), "{wear:?}");
}

//! The six ways in which a cut breaks stock FDS, each as the image that it leaves.

use norfds::RecordId;

use super::*;

/// Checks that the volume holds just `wanted`, before and after it has been written to.
#[track_caller]
fn assert_recovers(flash: &SimFlash, crc: CrcMode, wanted: &[(u16, &[u8])]) {
    for _ in 0..2 {
        let mut fds = boot(flash, crc);
        assert_eq!(keys(&mut fds, Filter::ALL), wanted.iter().map(|it| it.0).collect::<Vec<_>>());
        for &(key, data) in wanted {
            assert_eq!(get(&mut fds, key).as_deref(), Some(data));
        }
        fds.set(FILE, Key(99), b"more").unwrap();
        assert_valid(flash);
        (0..40).for_each(|n| fds.set(FILE, Key(99), &[n; 20]).unwrap());
        fds.remove(FILE, Key(99)).unwrap();
    }
}

fn dirty(mut record: Vec<u8>) -> Vec<u8> {
    record[..2].fill(0);
    record
}

#[test]
fn one_a_copy_cut_before_its_id_does_not_restart_the_ids() {
    for crc in MODES {
        let (a, b) = (record(crc, 1, 40, b"aaaa"), record(crc, 2, 41, b"bbbb"));
        let in_swap = image(&[&[DATA, &a, &b], &[SWAP, &a, &b[..8]]]);
        let promoted = image(&[&[DATA, &a, &b, &b[..8]], &[SWAP]]);
        for flash in [in_swap, promoted] {
            let mut fds = boot(&flash, crc);
            let new = fds.write(FILE, Key(3), b"cccc").unwrap();
            assert_eq!(new.id(), RecordId(42));
            assert_recovers(&flash, crc, &[(1, b"aaaa"), (2, b"bbbb"), (3, b"cccc")]);
        }
    }
}

#[test]
fn two_pages_cut_between_their_tag_words_are_used_again() {
    for crc in MODES {
        let (a, half) = (record(crc, 1, 1, &[1; 100]), &DATA[..4]);
        let torn = b"\xDE\xC0\xAD\xDE\xFF\x71\x1E\xFF";
        for last in [SWAP, half] {
            let flash = image(&[&[half], &[DATA, &a], &[torn], &[last]]);
            let mut fds = boot(&flash, crc);
            fds.write(FILE, Key(2), &[2; 236]).unwrap();
            fds.write(FILE, Key(3), &[3; 236]).unwrap();
            assert_recovers(&flash, crc, &[(1, &[1; 100]), (2, &[2; 236]), (3, &[3; 236])]);
        }
    }
}

#[test]
fn three_a_cut_erase_does_not_cost_the_copy() {
    for crc in MODES {
        let [a, b, c] = [1, 2, 3].map(|key| record(crc, key, key.into(), &[key as u8; 4]));
        let old = dirty(record(crc, 1, 0, b"gone"));
        let mut faded = b.clone();
        faded[13] |= 0xF0;
        let sources: [&[&[u8]]; 7] = [
            &[],
            &[&[0xA5; 256]],
            &[&[0xFF; 8], &old, &a, &b],
            &[DATA, &old, &a, &faded],
            &[DATA, &old, &a],
            &[DATA, &[0x7F; 200]],
            &[DATA],
        ];
        for source in sources {
            let flash = image(&[&[DATA, &c], source, &[SWAP, &a, &b]]);
            assert_recovers(&flash, crc, &[(1, &[1; 4]), (2, &[2; 4]), (3, &[3; 4])]);
        }
    }
}

#[test]
fn three_a_copy_whose_page_cannot_be_told_is_not_erased() {
    let [copy, faded] = [1, 0x71].map(|key| record(CrcMode::Off, key, key.into(), b"data"));
    let flash = image(&[&[DATA, &faded], &[SWAP, &copy]]);
    let result = Fds::mount(flash.clone(), .., config(CrcMode::Off), []);
    assert_eq!((result.err(), flash.mutations()), (Some(Error::Corrupt), 0));
}

#[test]
fn three_an_unfinished_copy_of_a_rotted_record_does_not_replace_the_page() {
    let [a, b] = [1, 2].map(|key| record(CrcMode::On, key, key.into(), b"data"));
    let flash = image(&[&[DATA, &a, &b], &[SWAP, &a]]);
    flash.flip(20, 1);
    assert_recovers(&flash, CrcMode::On, &[(2, b"data")]);
}

#[test]
fn three_a_copy_cut_at_any_byte_does_not_replace_the_page() {
    for crc in MODES {
        let records = [record(crc, 1, 1, b"aaaaaaaa"), record(crc, 2, 2, b"bbbbbbbb")].concat();
        for len in 0..=records.len() {
            let flash = image(&[&[DATA, &records], &[SWAP, &records[..len]]]);
            assert_recovers(&flash, crc, &[(1, b"aaaaaaaa"), (2, b"bbbbbbbb")]);
        }
    }
}

#[test]
fn four_of_two_versions_the_newer_wins_and_the_older_never_returns() {
    for crc in MODES {
        for (skip, seed) in (0..10).flat_map(|skip| (0..8).map(move |seed| (skip, seed))) {
            let (old, new) = (record(crc, 3, 8, b"old!"), record(crc, 3, 9, b"new!"));
            let flash = image(&[&[DATA, &new], &[DATA, &old], &[SWAP]]);
            let mut fds = boot(&flash, crc);
            assert_eq!(get(&mut fds, 3), Some(b"new!".into()));
            arm(&flash, Fault::TornProgram, skip, seed);
            let removed = fds.remove(FILE, Key(3)).is_ok();
            let found = get(&mut boot(&flash, crc), 3);
            assert!(found.is_none() || (!removed && found == Some(b"new!".into())));
        }
    }
}

#[test]
fn four_a_cut_update_leaves_exactly_one_version() {
    for crc in MODES {
        for (skip, seed) in (0..10).flat_map(|skip| (0..8).map(move |seed| (skip, seed))) {
            let (flash, mut fds) = format(2, crc);
            let old = fds.write(FILE, Key(0xFF), b"old!").unwrap();
            arm(&flash, Fault::TornProgram, skip, seed);
            let _ = fds.update(&old, FILE, Key(0xFF), b"new!");
            assert_eq!(keys(&mut boot(&flash, crc), Filter::ALL), [0xFF]);
        }
    }
}

#[test]
fn five_a_torn_key_or_file_id_is_no_record() {
    let kept = record(CrcMode::On, 1, 1, b"kept");
    for (at, value) in [(0, 0x01), (0, 0x30), (4, 0x06), (5, 0xF0), (6, 0xFF)] {
        let mut torn = record(CrcMode::On, 0x31, 2, b"torn");
        torn[at] = value;
        assert_recovers(&image(&[&[DATA, &kept, &torn], &[SWAP]]), CrcMode::On, &[(1, b"kept")]);
    }
}

#[test]
fn five_without_crcs_a_torn_last_word_or_noted_delete_is_no_record() {
    let crc = CrcMode::Off;
    let (kept, mut torn) = (record(crc, 1, 1, b"kept"), record(crc, 3, 2, b"torn"));
    torn[4..8].copy_from_slice(&[0x0A, 0, 0x40, 0]);
    assert_recovers(&image(&[&[DATA, &kept, &torn], &[SWAP]]), crc, &[(1, b"kept")]);
    // Key 3 has become key 1. The note names word 6 of a page, and id 2.
    let (torn, note) = (record(crc, 1, 2, b"torn"), [0, 0, 0, 0, 6, 0, 0xC3, 0xA5, 2, 0, 0, 0]);
    assert_recovers(&image(&[&[DATA, &kept, &torn, &note], &[SWAP]]), crc, &[(1, b"kept")]);
}

#[test]
fn six_a_torn_length_hides_nothing() {
    for crc in MODES {
        let (a, b) = (record(crc, 1, 1, b"aaaa"), record(crc, 2, 2, b"bbbb"));
        for torn in [[7, 0, 0x01, 0xF0], [7, 0, 0x09, 0]] {
            assert_recovers(&image(&[&[DATA, &a, &torn], &[SWAP]]), crc, &[(1, b"aaaa")]);
        }
        let flash = image(&[&[DATA, &a, &[7, 0, 0x01, 0xF0], &[0xFF; 12], &b], &[SWAP]]);
        assert_recovers(&flash, crc, &[(1, b"aaaa"), (2, b"bbbb")]);
    }
}

#[test]
fn a_data_page_that_rots_into_a_second_swap_page_is_not_promoted_again() {
    for copied in [16, 14] {
        // A collection gives the first page's tag both of its writes.
        let (flash, mut fds) = format(2, CrcMode::On);
        for _ in 0..2 {
            fds.set(FILE, Key(1), b"gone").unwrap();
            fds.set(FILE, Key(1), b"data").unwrap();
            fds.gc().unwrap();
        }
        assert!(flash.image().starts_with(DATA));
        flash.load(PAGE + 8, &flash.image()[8..][..copied]);
        flash.flip(4, 1);
        boot(&flash, CrcMode::On).gc().unwrap();
        assert_eq!(get(&mut boot(&flash, CrcMode::On), 1).unwrap(), b"data");
        assert_valid(&flash);
    }
}

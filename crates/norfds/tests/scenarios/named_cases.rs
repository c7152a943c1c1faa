//! Cases that other stores have shipped as bugs.

use norfds::{ConfigError, RecordId};

use super::*;

fn churned(pages: u32, crc: CrcMode) -> (SimFlash, Store) {
    let (flash, mut fds) = format(pages, crc);
    (0..5).for_each(|n| fds.set(FILE, Key(1 + n % 2), &[n as u8; 8]).unwrap());
    (flash, fds)
}

fn assert_churned(fds: &mut Store) {
    assert_eq!((get(fds, 1), get(fds, 2)), (Some(vec![4; 8]), Some(vec![3; 8])));
}

#[test]
fn a_cut_in_the_erase_that_ends_a_collection_keeps_the_copy() {
    for crc in MODES {
        for seed in 0..300 {
            let (flash, mut fds) = churned(2, crc);
            arm(&flash, Fault::TornErase, 0, seed);
            fds.gc().unwrap_err();
            let mut fds = boot(&flash, crc);
            assert_churned(&mut fds);
            fds.gc().unwrap();
            assert_churned(&mut fds);
            assert_valid(&flash);
        }
    }
}

#[test]
fn an_erase_that_undoes_a_torn_retirement_keeps_the_copy() {
    for crc in MODES {
        let a = record(crc, 1, 1, b"aaaa");
        let flash = image(&[&[b"\xD8", &DATA[1..], &a, &[0; 12]], &[SWAP, &a]]);
        let mut fds = boot(&flash, crc);
        arm(&flash, Fault::TornErase, 0, 1);
        fds.maintain().unwrap_err();
        flash.load(0, &[DATA, &a, &record(crc, 2, 2, b"junk")].concat());
        let mut fds = boot(&flash, crc);
        fds.gc().unwrap();
        assert_eq!(keys(&mut fds, Filter::ALL), [1]);
        assert_valid(&flash);
    }
}

#[test]
fn a_write_torn_with_any_room_left_hides_no_later_record() {
    for crc in MODES {
        for (filler, skip) in (0..=56).flat_map(|words| (0..4).map(move |skip| (words * 4, skip))) {
            let (flash, mut fds) = format(3, crc);
            fds.write(FILE, Key(1), &vec![1; filler]).unwrap();
            let rest = vec![2; 224 - filler];
            arm(&flash, Fault::TornProgram, skip, filler as u64);
            let _ = fds.write(FILE, Key(2), &rest);
            boot(&flash, crc).set(FILE, Key(3), b"next").unwrap();
            let mut fds = boot(&flash, crc);
            assert_eq!(get(&mut fds, 1), Some(vec![1; filler]));
            assert!(get(&mut fds, 2).is_none_or(|data| data == rest));
            assert_eq!(get(&mut fds, 3), Some(b"next".into()));
        }
    }
}

#[test]
fn the_same_recovery_step_is_cut_300_times() {
    let steps = (0..6).map(|skip| (Fault::TornProgram, skip)).chain([(Fault::TornErase, 0)]);
    for ((fault, skip), crc) in steps.flat_map(|step| MODES.map(|crc| (step, crc))) {
        let (flash, _) = churned(2, crc);
        for seed in 0..300 {
            let mut fds = boot(&flash, crc);
            arm(&flash, fault, skip, seed);
            let _ = fds.gc().and_then(|()| fds.set(FILE, Key(2), &[3; 8]));
        }
        let mut fds = boot(&flash, crc);
        assert_churned(&mut fds);
        fds.set(FILE, Key(2), &[3; 8]).unwrap();
        fds.write(FILE, Key(3), &[0; 196]).unwrap();
        assert_valid(&flash);
    }
}

#[test]
fn ids_wrap_with_a_remount_at_every_step() {
    for crc in MODES {
        let flash = image(&[&[DATA, &record(crc, 1, u32::MAX - 4, &[0; 4])], &[SWAP]]);
        for (n, id) in (1..).zip([u32::MAX - 3, u32::MAX - 2, u32::MAX - 1, 1, 2, 3]) {
            let new = boot(&flash, crc).write(FILE, Key(1), &[n; 4]).unwrap();
            assert_eq!(new.id(), RecordId(id));
            assert_eq!(get(&mut boot(&flash, crc), 1), Some(vec![n; 4]));
        }
    }
}

#[test]
fn a_full_store_refuses_without_erasing_then_deletes_and_refills() {
    for crc in MODES {
        let (flash, mut fds) = format(3, crc);
        let fits = (1..).take_while(|&key| fds.set(FILE, Key(key), &[1; 112]).is_ok()).count();
        assert_eq!((fits, fds.stats().unwrap().free), (4, None));
        let before = flash.mutations();
        assert_eq!(fds.set(FILE, Key(1), &[2; 112]), Err(Error::Full));
        assert_eq!(flash.mutations(), before);
        assert_eq!(fds.remove(FILE, Key(2)), Ok(true));
        fds.set(FILE, Key(5), &[5; 112]).unwrap();
        assert_eq!(keys(&mut boot(&flash, crc), Filter::ALL), [1, 3, 4, 5]);
    }
}

#[test]
fn after_churn_a_write_of_the_reported_free_size_succeeds() {
    for crc in MODES {
        let (_, mut fds) = format(4, crc);
        (0..999)
            .for_each(|n| fds.set(FILE, Key(1 + n % 11), &vec![1; usize::from(n % 37)]).unwrap());
        while let Some(free) = fds.stats().unwrap().free {
            fds.write(FILE, Key(20), &vec![0; free + 1]).unwrap_err();
            fds.write(FILE, Key(20), &vec![0; free]).unwrap();
        }
    }
}

#[test]
fn collecting_a_nearly_full_store_stops() {
    let (flash, mut fds) = format(4, CrcMode::On);
    while fds.write(FILE, Key(1), &[1; 8]).is_ok() {}
    let record = fds.find_by_id(RecordId(20)).unwrap().unwrap();
    fds.delete(&record).unwrap();
    assert!((0..10).take_while(|_| fds.maintain().unwrap()).count() <= 2);
    let before = flash.mutations();
    fds.gc().unwrap();
    assert_eq!((flash.mutations(), fds.stats().unwrap().bytes_dirty), (before, 0));
}

#[test]
fn one_key_is_set_10_000_times_and_rebooting_adds_no_wear() {
    for crc in MODES {
        let ((steady, mut fds), (rebooted, _)) = (format(3, crc), format(3, crc));
        for n in 0..10_000_u32 {
            fds.set(FILE, Key(1), &n.to_le_bytes()).unwrap();
            boot(&rebooted, crc).set(FILE, Key(1), &n.to_le_bytes()).unwrap();
        }
        assert_eq!(get(&mut fds, 1), Some(9999_u32.to_le_bytes().into()));
        assert!(rebooted.counters().erases <= steady.counters().erases * 11 / 10);
    }
}

/// The format records no size, so only these differences show.
#[test]
fn a_range_without_its_swap_page_or_with_two_more_is_refused() {
    let a = record(CrcMode::On, 1, 1, b"data");
    let flash = image(&[&[DATA, &a], &[DATA, &a], &[SWAP], &[], &[]]);
    for pages in [2, 5] {
        let result = Fds::mount(flash.clone(), ..pages * PAGE, config(CrcMode::On), []);
        assert_eq!((result.err(), flash.mutations()), (Some(Error::WrongGeometry), 0));
    }
}

#[test]
fn geometry_at_and_past_every_limit() {
    let attempt = |word, page, capacity| {
        let flash =
            SimFlash::new(FlashConfig::new(capacity).with_erase_size(32).with_word_size(word));
        let flash = flash.unwrap();
        Fds::format(flash, .., Config::new().with_page_size(page), []).err()
    };
    assert_eq!(attempt(8, 64, 128), Some(ConfigError::WordSize.into()));
    for page in [0, 32, 80, (256 << 10) + 32, u32::MAX] {
        assert_eq!(attempt(4, page, 640), Some(ConfigError::PageSize.into()));
    }
    for capacity in [64, 160] {
        assert_eq!(attempt(4, 64, capacity), Some(ConfigError::PageCount.into()));
    }
    for page in [64, 256 << 10] {
        let flash = FlashConfig::new(2 * page)
            .with_erase_size(32)
            .with_word_size(4)
            .with_writes_per_word(Some(2));
        let config = Config::new().with_page_size(page);
        let mut fds = Fds::format(SimFlash::new(flash).unwrap(), .., config, []).unwrap();
        let mut data = vec![7; page as usize - 20];
        fds.set(FILE, Key(0xFFFF), &data).unwrap();
        assert!(fds.get(FILE, Key(0xFFFF), &mut data).unwrap().is_some());
    }
}

#[test]
fn flash_that_does_not_erase_to_ff_is_refused() {
    let flash = SimFlash::new(FlashConfig::new(8192).with_erased_value(0)).unwrap();
    assert_eq!(Fds::format(flash, .., Config::new(), []).err(), Some(Error::EraseFailed));
}

#[test]
fn mounting_and_checking_1_000_times_changes_nothing() {
    let (flash, _) = churned(3, CrcMode::On);
    let before = flash.mutations();
    (0..1000).for_each(|_| assert!(boot(&flash, CrcMode::On).check().unwrap().is_healthy()));
    assert_eq!(flash.mutations(), before);
}

#[cfg(feature = "async")]
#[test]
fn a_cancelled_write_then_a_cancelled_delete_then_a_read() {
    use nor_sim::block_on;
    for (crc, write, delete) in (0..800).map(|n| (MODES[n as usize % 2], n / 2 % 20, n / 40)) {
        let (flash, _) = churned(2, crc);
        let mount = norfds::asynch::Fds::mount(flash.clone(), .., config(crc), [Slot::EMPTY; 2]);
        let mut fds = block_on(mount).unwrap().unwrap();
        block_on(fds.maintain()).unwrap().unwrap();
        arm(&flash, Fault::Cancellation, write, 1);
        let _ = block_on(fds.set(FILE, Key(1), &[9; 8]));
        arm(&flash, Fault::Cancellation, delete * 9, 2);
        let _ = block_on(fds.remove(FILE, Key(2)));
        flash.disarm();
        let mut read = |key| {
            block_on(fds.get(FILE, Key(key), &mut [0; 8])).unwrap().unwrap().map(<[u8]>::to_vec)
        };
        let seen = (read(1), read(2));
        assert!(seen.0 == Some(vec![4; 8]) || seen.0 == Some(vec![9; 8]));
        assert!(seen.1.is_none() || seen.1 == Some(vec![3; 8]));
        let mut fds = boot(&flash, crc);
        assert_eq!(seen, (get(&mut fds, 1), get(&mut fds, 2)));
    }
}

#[test]
fn a_format_cut_among_its_tags_and_then_in_its_erase_is_still_not_formatted() {
    for (crc, seed) in MODES.into_iter().flat_map(|crc| (0..300).map(move |seed| (crc, seed))) {
        let flash = chip(4);
        for (fault, skip) in [(Fault::TornProgram, 3), (Fault::TornErase, 0)] {
            arm(&flash, fault, skip, seed);
            Fds::format(flash.clone(), .., config(crc), []).unwrap_err();
            flash.power_cycle(seed);
            let mounted = Fds::mount(flash.clone(), .., config(crc), []);
            assert_eq!(mounted.err(), Some(Error::NotFormatted));
        }

        Fds::format(flash.clone(), .., config(crc), []).unwrap();
        assert_valid(&flash);
    }
}

#[test]
fn noise_under_one_tag_is_told_from_records_in_a_range_that_does_not_mount() {
    let found = record(CrcMode::Off, 1, 1, b"data");
    let (noise, clean): (&[&[u8]], &[&[u8]]) = (&[DATA, &found, &[0; 232]], &[DATA, &found]);
    for (first, second, error) in [
        (noise, &[DATA][..], Error::NotFormatted),
        (clean, &[DATA], Error::WrongGeometry),
        (noise, &[SWAP], Error::WrongGeometry),
        (noise, noise, Error::WrongGeometry),
    ] {
        let flash = image(&[first, second, &[], &[]]);
        assert_eq!(Fds::mount(flash, .., config(CrcMode::Off), []).err(), Some(error));
    }
}

#[test]
fn ones_and_then_zeros_are_no_record_though_their_crc_holds() {
    let flash = image(&[&[DATA, &[0xFF; 2], &[0; 10]], &[SWAP]]);
    assert_eq!(keys(&mut boot(&flash, CrcMode::On), Filter::ALL), []);
}

#[test]
fn a_torn_note_leaves_room_for_the_next() {
    let kept = record(CrcMode::On, 1, 1, b"data");
    for seed in 0..100 {
        let flash = image(&[&[DATA, &kept, b"\xDF\xB5\xF7\xFF"], &[SWAP, &kept[..4]]]);
        let mut fds = boot(&flash, CrcMode::On);
        arm(&flash, Fault::TornErase, 0, seed);
        fds.maintain().unwrap_err();
        // Only a note can tell this from a whole erase and a new tag.
        flash.load(PAGE, &[SWAP, &[0xFF; 248]].concat());
        let mut fds = boot(&flash, CrcMode::On);
        fds.gc().unwrap();
        assert_eq!(get(&mut fds, 1).unwrap(), b"data");
        assert_valid(&flash);
    }
}

#[test]
fn with_no_room_for_a_note_a_retirement_that_does_not_stick_uses_the_other_word() {
    let full = record(CrcMode::On, 1, 1, &[7; 236]);
    for seed in 0..100 {
        let flash = image(&[&[DATA, &full], &[SWAP, &full[..4]]]);
        let mut fds = boot(&flash, CrcMode::On);
        arm(&flash, Fault::SilentFailure, 0, seed);
        assert_eq!(fds.maintain(), Err(Error::WornOut));
        assert_eq!(flash.image()[PAGE as usize + 4..][..4], [1, 0, 0, 0]);
        let mut fds = boot(&flash, CrcMode::On);
        fds.gc().unwrap();
        assert_eq!(get(&mut fds, 1).unwrap(), [7; 236]);
        assert_valid(&flash);
    }
}

use ringlog::{ConfigError, GeometryError, WhenFull};

use super::*;

/// A chip of `pages` whose first `old_pages` hold a log of `records`, with a context and a mark.
fn before_upgrade(old_pages: u32, pages: u32, config: Config, records: u64) -> (SimFlash, Log) {
    let flash = small_chip(pages);
    let mut log =
        RingLog::format(flash.clone(), ..old_pages * KIB, config, vec![0; MEMORY]).unwrap();
    log.set_context(b"serial", b"42").unwrap();
    for _ in 0..records {
        append_next(&mut log).unwrap();
    }
    if records > 7 {
        log.mark_uploaded(Seq(records - 7)).unwrap();
    }
    (flash, log)
}

fn upgrade(flash: &SimFlash, old_pages: u32) -> Result<Log, Error> {
    RingLog::mount_or_grow(flash.clone(), .., ..old_pages * KIB, SMALL, vec![0; MEMORY])
}

fn restart(flash: &SimFlash, seed: u64) {
    flash.disarm();
    flash.power_cycle(seed);
    assert_eq!(flash.violation(), None);
}

/// The numbers of the records, the upload mark and the context.
fn summary(log: &mut Log) -> (std::ops::Range<u64>, Seq, Option<Vec<u8>>) {
    let serial = log.context().unwrap().get(b"serial").map(<[u8]>::to_vec);
    (held(log), log.stats().unwrap().next_upload, serial)
}

#[test]
fn a_log_keeps_everything_wherever_its_head_is() {
    for pages in [7, 8, 16] {
        for records in (0..330).step_by(11) {
            let (flash, mut old) = before_upgrade(5, pages, SMALL, records);
            let before = summary(&mut old);
            let mut log = upgrade(&flash, 5).unwrap();
            assert_eq!(summary(&mut log), before, "{records} records");
            assert_eq!(log.stats().unwrap().pages, pages);

            // The added pages are used before any record is dropped. The plan's frame may have to
            // wait for the next lap.
            (0..24 * (pages - 6)).for_each(|_| _ = append_next(&mut log).unwrap());
            assert_eq!(held(&mut boot(&flash, 0).unwrap()).start, before.0.start);

            (0..50 * pages).for_each(|_| _ = append_next(&mut log).unwrap());
            assert_eq!(log.stats().unwrap().pages_used, pages);
            held(&mut boot(&flash, 0).unwrap());
        }
    }
}

#[test]
fn a_full_log_takes_records_again() {
    let (flash, mut old) = before_upgrade(4, 8, SMALL.with_when_full(WhenFull::Refuse), 30);
    while append_next(&mut old).is_ok() {}
    let before = held(&mut old);
    let mut log = upgrade(&flash, 4).unwrap();
    while append_next(&mut log).is_ok() {}
    let after = held(&mut log);
    assert!(
        after.start == before.start && after.end >= before.end + 3 * 24,
        "{before:?} {after:?}"
    );
}

#[test]
fn a_log_can_grow_again_at_once() {
    let (flash, mut old) = before_upgrade(4, 12, SMALL, 150);
    let before = summary(&mut old);
    for (old_pages, pages) in [(4, 6), (6, 9), (9, 12)] {
        let (range, old_range) = (..pages * KIB, ..old_pages * KIB);
        let log = RingLog::mount_or_grow(flash.clone(), range, old_range, SMALL, vec![0; MEMORY]);
        assert_eq!(summary(&mut log.unwrap()), before);
    }
}

#[test]
fn later_boots_only_mount_and_the_old_range_holds_no_log() {
    for records in [0, 20, 150] {
        let (flash, _) = before_upgrade(4, 12, SMALL, records);
        append_next(&mut upgrade(&flash, 4).unwrap()).unwrap();
        let writes = flash.mutations();
        assert_eq!(held(&mut upgrade(&flash, 4).unwrap()).end, records + 1);
        let old = RingLog::mount(flash.clone(), ..4 * KIB, vec![0; MEMORY]);
        assert!(matches!(old, Err(Error::NotFormatted | Error::WrongGeometry)));
        assert_eq!(flash.mutations(), writes);
    }
}

#[test]
fn blank_flash_gets_a_new_log_and_foreign_data_is_kept() {
    assert_eq!(upgrade(&small_chip(8), 4).unwrap().stats().unwrap().pages, 8);
    let flash = small_chip(8);
    flash.load(100, b"littlefs");
    assert_eq!(upgrade(&flash, 4).err(), Some(Error::ForeignData));
}

#[test]
fn unusable_ranges_are_refused_with_no_write() {
    let (flash, _) = before_upgrade(4, 8, SMALL, 50);
    let writes = flash.mutations();
    let grow = |range: std::ops::Range<u32>, old: std::ops::Range<u32>| {
        RingLog::mount_or_grow(flash.clone(), range, old, SMALL, vec![0; MEMORY]).err()
    };
    assert_eq!(grow(0..5 * KIB, 0..4 * KIB), Some(ConfigError::TooFewAddedPages.into()));
    assert_eq!(grow(0..7 * KIB + 512, 0..4 * KIB), Some(ConfigError::PageCount.into()));
    assert_eq!(grow(0..3 * KIB, 0..4 * KIB), Some(GeometryError::OutOfBounds.into()));
    assert_eq!(grow(0..8 * KIB, KIB..4 * KIB), Some(GeometryError::OutOfBounds.into()));
    assert_eq!(grow(0..8 * KIB, 0..5 * KIB), Some(Error::WrongGeometry));
    assert_eq!(flash.mutations(), writes);
}

#[test]
fn a_cut_move_is_never_mounted_and_a_flipped_bit_costs_it_one_page_at_most() {
    for skip in 0.. {
        let (flash, mut old) = before_upgrade(4, 7, SMALL, 150);
        let before = summary(&mut old);
        arm(&flash, Fault::TornProgram, skip, skip.into());
        if upgrade(&flash, 4).is_ok() {
            assert!(skip > 50);
            break;
        }
        match boot(&flash, 0) {
            Ok(mut log) => assert_eq!(summary(&mut log), before),
            Err(error) => assert_eq!(error, Error::WrongGeometry),
        }
        arm(&flash, Fault::AimedRot, 0, skip.into());
        restart(&flash, 1);
        let (records, _) = read_all(&mut upgrade(&flash, 4).unwrap());
        assert!(records.iter().all(|(seq, data)| *data == noise(*seq)));
        assert!(records.len() + 25 >= before.0.count(), "cut {skip}");
    }
}

#[test]
fn one_faint_tear_in_the_move_loses_nothing() {
    for skip in 0..110 {
        let (flash, mut old) = before_upgrade(4, 7, SMALL, 150);
        let before = summary(&mut old);
        arm(&flash, Fault::FaintTear, skip, skip.into());
        let _ = upgrade(&flash, 4);
        for boot in 0..3 {
            restart(&flash, u64::from(skip) + boot);
            assert_eq!(summary(&mut upgrade(&flash, 4).unwrap()), before, "cut {skip}");
        }
    }
}

#[test]
fn the_move_ends_although_every_boot_is_cut() {
    let (flash, mut old) = before_upgrade(4, 7, SMALL, 150);
    let before = summary(&mut old);
    let mut rng = Rng::new(1);
    let mut log = (0..300).find_map(|_| {
        restart(&flash, rng.u64());
        arm(&flash, Fault::WeakBits, rng.below(32) as u32, rng.u64());
        upgrade(&flash, 4).ok()
    });
    restart(&flash, 0);
    assert_eq!(summary(log.as_mut().unwrap()), before);
}

#[test]
fn the_move_goes_round_any_one_bad_sector() {
    for sector in 0..14 {
        for ruin in [SimFlash::wear_out, SimFlash::kill_sector] {
            let (flash, mut old) = before_upgrade(4, 7, SMALL, 150);
            let before = summary(&mut old);
            ruin(&flash, sector * 512);
            let mut log = (0..10).find_map(|_| upgrade(&flash, 4).ok());
            assert_eq!(log.as_mut().map(summary), Some(before), "sector {sector}");
            let mut log = log.unwrap();
            assert!((0..300).filter(|_| append_next(&mut log).is_ok()).count() > 280);
            assert_eq!(held(&mut upgrade(&flash, 4).unwrap()), held(&mut log));
        }
    }
}

#[test]
fn damage_stays_a_gap_and_spreads_no_further() {
    for frame in 0..4 {
        let (flash, _) = before_upgrade(4, 6, SMALL, 160);
        flash.flip(frame * KIB + 300, 1);
        let mut old = RingLog::mount(flash.clone(), ..4 * KIB, vec![0; MEMORY]).unwrap();
        let (before, next) = (read_all(&mut old), old.stats().unwrap().next_seq);
        let mut log = upgrade(&flash, 4).unwrap();
        assert_eq!((read_all(&mut log), before.1), (before, 1));
        assert_eq!(append_next(&mut log), Ok(next));
    }
}

#[test]
fn an_earlier_larger_log_in_the_added_pages_does_not_come_back() {
    let flash = small_chip(8);
    filled(&flash, SMALL, 170);
    let mut old = RingLog::format(flash.clone(), ..4 * KIB, SMALL, vec![0; MEMORY]).unwrap();
    (0..10).for_each(|_| _ = append_next(&mut old).unwrap());
    assert_eq!(held(&mut upgrade(&flash, 4).unwrap()), 0..10);
}

#[test]
fn a_page_that_was_never_committed_is_not_copied() {
    for skip in 0..16 {
        let (flash, mut old) = before_upgrade(5, 7, SMALL, 30);
        arm(&flash, Fault::TornProgram, skip, 3);
        let _ = old.append(&Rng::new(0).bytes(800));
        restart(&flash, 0);
        let mut old = RingLog::mount(flash.clone(), ..5 * KIB, vec![0; MEMORY]).unwrap();
        (0..2).for_each(|_| _ = append_next(&mut old).unwrap());
        assert_eq!(read_all(&mut old), read_all(&mut upgrade(&flash, 5).unwrap()), "cut {skip}");
    }
}

#[test]
fn the_old_log_is_untouched_if_the_added_pages_cannot_take_the_first_copy() {
    let (flash, _) = before_upgrade(4, 6, SMALL, 30);
    let old_pages = flash.image()[..4096].to_vec();
    flash.wear_out(5 * KIB);
    assert_eq!(upgrade(&flash, 4).err(), Some(Error::WornOut));
    assert!(flash.image()[..4096] == old_pages);
}

#[test]
fn a_move_is_not_resumed_from_another_old_range() {
    for skip in 0..90 {
        let (flash, mut old) = before_upgrade(4, 8, SMALL, 150);
        let before = summary(&mut old);
        arm(&flash, Fault::TornProgram, skip, 0);
        let _ = upgrade(&flash, 4);
        restart(&flash, 0);
        let mut log = [3, 5, 4].into_iter().find_map(|pages| upgrade(&flash, pages).ok());
        assert_eq!(log.as_mut().map(summary), Some(before), "cut {skip}");
    }
}

#[test]
fn a_sag_does_not_use_up_the_free_pages() {
    for (skip, seed) in (0..60).zip(0..) {
        let (flash, mut old) = before_upgrade(4, 9, SMALL, 150);
        let before = summary(&mut old);
        flash.wear_out(KIB);
        arm(&flash, Fault::SupplySag, skip, seed);
        let _ = upgrade(&flash, 4);
        flash.end_sag();
        assert_eq!(summary(&mut upgrade(&flash, 4).unwrap()), before, "sag at {skip}");
    }
}

#[test]
fn a_log_without_compression_grows_too_and_a_compressed_one_is_refused() {
    use ringlog::uncompressed::blocking::RingLog as Plain;
    let grow = |flash: &SimFlash| {
        Plain::mount_or_grow(flash.clone(), .., ..4 * KIB, SMALL, [0; SMALL.memory_uncompressed()])
    };
    let flash = small_chip(7);
    let mut old = Plain::format(flash.clone(), ..4 * KIB, SMALL, vec![0; MEMORY]).unwrap();
    (0..150).for_each(|seq| _ = old.append(&noise(seq)).unwrap());
    assert_eq!(grow(&flash).unwrap().append(&noise(150)), Ok(Seq(150)));
    assert_eq!(held(&mut boot(&flash, 0).unwrap()), old.stats().unwrap().first_seq.0..151);

    let (flash, _) = before_upgrade(4, 7, SMALL, 150);
    let writes = flash.mutations();
    assert_eq!((grow(&flash).err(), flash.mutations()), (Some(Error::Compressed), writes));
}

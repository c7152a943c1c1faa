//! Cases that other stores have shipped as bugs.

use nor_hal::GeometryError;
use nor_sim::{Cancelled, block_on};
use ringlog::{ConfigError, WhenFull};

use super::*;

/// Cuts the next append, and checks that every earlier record is still there and the log goes on.
fn cut_append(flash: &SimFlash, fault: Fault, skip: u32, seed: u64) -> bool {
    let mut log = reboot(flash);
    let next = log.stats().unwrap().next_seq;
    arm(flash, fault, skip, seed);
    let cut = log.append(&noise(next.0)).is_err();
    let mut log = reboot(flash);
    assert!(log.stats().unwrap().next_seq.since(next) <= 1);
    assert_series(&mut log, noise);
    cut
}

/// A wrapped log whose next append opens a page.
fn at_page_end() -> SimFlash {
    let flash = chip(4);
    append(&mut format(&flash, SMALL), noise, 25 * 5);
    flash
}

#[test]
fn a_cut_erase_that_leaves_the_old_page_looking_live_loses_only_that_page() {
    let flash = at_page_end();
    let full = flash.snapshot();
    for seed in 0..200 {
        flash.restore(&full);
        assert!(cut_append(&flash, Fault::TornErase, seed as u32 % 2, seed));
        let mut log = reboot(&flash);
        assert_eq!(assert_series(&mut log, noise), 75);
        append(&mut log, noise, 1);
        assert_eq!(assert_series(&mut reboot(&flash), noise), 76);
    }
}

#[test]
fn a_torn_entry_never_hides_the_acknowledged_one_after_it() {
    for seed in 0..300 {
        let flash = chip(4);
        append(&mut format(&flash, SMALL), noise, 1);
        assert!(cut_append(&flash, Fault::WeakBits, seed as u32 % 2, seed));
        let mut log = reboot(&flash);
        append(&mut log, noise, 1);
        let count = assert_series(&mut log, noise);
        for boot in 0..4 {
            flash.power_cycle(boot);
            assert_eq!(
                assert_series(
                    &mut RingLog::mount(flash.clone(), .., vec![0; MEMORY]).unwrap(),
                    noise
                ),
                count
            );
        }
    }
}

#[test]
fn the_same_step_cut_300_times_uses_up_one_page_at_most() {
    for (fault, skip) in [
        (Fault::TornErase, 0),
        (Fault::TornProgram, 0),
        (Fault::WeakBits, 0),
        (Fault::WeakBits, 2),
        (Fault::WeakBits, 3),
    ] {
        let flash = at_page_end();
        for seed in 0..300 {
            cut_append(&flash, fault, skip, seed);
        }
        let mut log = reboot(&flash);
        append(&mut log, noise, 1);
        // Where a cut came too late to stop an append, that one takes its own room.
        let stats = log.stats().unwrap();
        let committed = stats.next_seq.0 - 126;
        assert!(stats.pages_opened <= 6 + committed.div_ceil(4), "{fault} {skip}: {stats:?}");
        assert!(committed > 0 || assert_series(&mut log, noise) == 76);
    }
}

#[test]
fn an_append_is_torn_at_every_amount_of_space_left() {
    // The first entry, an empty context, takes 6 bytes, and a long record's framing 7.
    let room = PAGE as usize - 128 - 9 - 6 - 7;
    for left in 0..120 {
        let flash = chip(4);
        let mut log = format(&flash, SMALL);
        let fillers = [Rng::new(1).bytes(400), Rng::new(2).bytes(room - 407 - left)];
        assert!(fillers.iter().all(|filler| log.append(filler).is_ok()));
        assert_eq!(log.stats().unwrap().bytes_used as usize, PAGE as usize - 9 - left);
        let filled = flash.snapshot();
        for (skip, seed) in
            (0..9).flat_map(|skip| (0..3).map(move |seed| (skip, seed + left as u64)))
        {
            flash.restore(&filled);
            let mut log = reboot(&flash);
            arm(&flash, Fault::WeakBits, skip, seed);
            let acknowledged = log.append(&noise(2)).is_ok();
            reboot(&flash).append(b"after").unwrap();
            let (records, gaps) = read_all(&mut reboot(&flash));
            let mut records: Vec<_> = records.into_iter().map(|(_, data)| data).collect();
            if acknowledged || records.len() == 4 {
                assert_eq!(records.remove(2), noise(2));
            }
            assert_eq!((records, gaps), ([&fillers[..], &[b"after".to_vec()]].concat(), vec![]));
        }
    }
}

#[test]
fn sequence_numbers_cross_their_maximum_with_a_remount_at_each_step() {
    let flash = chip(4);
    let first = Seq(u64::MAX - 60);
    format(&flash, SMALL.with_first_seq(first).with_when_full(WhenFull::Refuse));
    for seq in (0..200).map(|step| first.plus(step)) {
        assert_eq!(reboot(&flash).append(&noise(seq.0)), Ok(seq));
        reboot(&flash).mark_uploaded(seq).unwrap();
        let mut log = reboot(&flash);
        assert_eq!(log.stats().unwrap().next_upload, seq.plus(1));
        assert!(assert_series(&mut log, noise) > seq.since(first).min(30));
    }
}

#[test]
fn a_full_log_refuses_without_erasing_then_clears_and_refills() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL.with_when_full(WhenFull::Refuse));
    for round in 0..4 {
        let stored = (0..).take_while(|&seq| log.append(&noise(seq)).is_ok()).count();
        assert!(stored >= 50, "round {round}: {stored}");
        let before = flash.mutations();
        assert_eq!(log.append(&noise(0)), Err(Error::Full));
        assert_eq!(flash.mutations(), before);
        log.clear().unwrap();
    }
}

#[test]
fn after_long_churn_a_write_of_the_reported_free_size_succeeds() {
    let mut log = format(&chip(5), SMALL.with_when_full(WhenFull::Refuse));
    let (mut rng, mut tight) = (Rng::new(1), 0);
    for _ in 0..3000 {
        let stats = log.stats().unwrap();
        match stats.free {
            Some(free) => {
                let len = if rng.one_in(3) { free } else { rng.below(free.min(200)) };
                tight += u32::from(len == free && free < stats.max_record);
                log.append(&rng.bytes(len)).unwrap();
            }
            None => log
                .mark_uploaded(
                    stats
                        .next_upload
                        .plus(rng.below(stats.next_seq.since(stats.next_upload) as usize) as u64),
                )
                .unwrap(),
        }
    }
    assert!(tight > 100);
}

#[test]
fn one_key_is_updated_10_000_times_without_maintenance() {
    let flash = chip(3);
    let mut log = format(&flash, SMALL.with_when_full(WhenFull::Refuse));
    for value in 0..10_000u32 {
        log.set_context(b"count", &value.to_le_bytes()).unwrap();
    }
    assert_eq!(reboot(&flash).context().unwrap().get(b"count"), Some(&9_999u32.to_le_bytes()[..]));
}

#[test]
fn a_partition_one_block_larger_or_smaller_is_a_distinct_error() {
    let flash = chip(8);
    RingLog::format(flash.clone(), 1024..6144, SMALL, vec![0; MEMORY]).unwrap();
    let before = flash.mutations();
    for range in [1024..6656, 1024..5632, 1024..7168, 1024..5120, 512..6144, 0..5120] {
        assert_eq!(
            RingLog::mount(flash.clone(), range, vec![0; MEMORY]).err(),
            Some(Error::WrongGeometry)
        );
    }
    assert_eq!(flash.mutations(), before);
}

#[test]
fn geometry_at_each_limit_works_and_just_past_it_is_an_error() {
    let attempt = |size: u32, erase: u32, config: Config| {
        let flash = SimFlash::new(FlashConfig::new(size).with_erase_size(erase)).unwrap();
        let result =
            RingLog::format(flash.clone(), .., config, vec![0; MEMORY * 2]).map(|mut log| {
                let record = Rng::new(1).bytes(log.stats().unwrap().max_record);
                assert!((0..5).all(|_| log.append(&record).is_ok()));
                assert_eq!(read_all(&mut log).0.pop(), Some((Seq(4), record)));
            });
        assert!(result.is_ok() || flash.mutations() == 0);
        result.err()
    };
    let bare = SMALL.with_context_capacity(0);
    let cases = [
        (3072, 512, SMALL, None),
        (2048, 512, SMALL, Some(ConfigError::PageCount)),
        (3584, 512, SMALL, Some(ConfigError::PageCount)),
        (3 << 20, 4096, SMALL.with_page_size(1 << 20).with_context_capacity(u16::MAX), None),
        (6 << 20, 4096, SMALL.with_page_size(2 << 20), Some(ConfigError::PageSize)),
        (3072, 512, SMALL.with_page_size(0), Some(ConfigError::PageSize)),
        (3072, 512, SMALL.with_page_size(768), Some(ConfigError::PageSize)),
        (3 * 180, 180, bare.with_page_size(180), None),
        (3 * 179, 179, bare.with_page_size(179), Some(ConfigError::PageTooSmall)),
        (3, 1, bare.with_page_size(1), Some(ConfigError::PageTooSmall)),
        (3072, 512, SMALL.with_context_capacity(u16::MAX), Some(ConfigError::PageTooSmall)),
        (3072, 512, SMALL.with_window_size(32_768), None),
        (3072, 512, SMALL.with_window_size(65_536), Some(ConfigError::Window)),
        (3072, 512, SMALL.with_window_size(256), Some(ConfigError::Window)),
        (3072, 512, SMALL.with_window_size(u32::MAX), Some(ConfigError::Window)),
    ];
    for (size, erase, config, expected) in cases {
        assert_eq!(attempt(size, erase, config), expected.map(Error::Config), "{size} {config:?}");
    }
    let unaligned = RingLog::format(chip(4), 1.., SMALL, vec![0; MEMORY]);
    assert_eq!(unaligned.err(), Some(Error::Geometry(GeometryError::Unaligned)));
}

#[test]
fn flash_that_does_not_erase_to_ff_is_refused_at_format() {
    let flash =
        SimFlash::new(FlashConfig::new(4096).with_erase_size(512).with_erased_value(0)).unwrap();
    assert_eq!(RingLog::format(flash, .., SMALL, vec![0; MEMORY]).err(), Some(Error::EraseFailed));
}

#[test]
fn mounting_and_checking_1000_times_changes_nothing() {
    let flash = at_page_end();
    let before = flash.mutations();
    for _ in 0..1000 {
        assert_eq!(
            reboot(&flash).check(&mut [0; 512]).map(|health| (health.records, health.gaps)),
            Ok((100, 0))
        );
    }
    assert_eq!(flash.mutations(), before);
}

#[test]
fn a_cancelled_append_then_a_cancelled_clear_then_a_read() {
    for (append_at, clear_at) in (0..4).flat_map(|first| (0..60).map(move |second| (first, second)))
    {
        let flash = chip(4);
        append(&mut format(&flash, SMALL), noise, 3);
        let mut log = block_on(ringlog::asynch::RingLog::mount(flash.clone(), .., vec![0; MEMORY]))
            .unwrap()
            .unwrap();
        arm(&flash, Fault::Cancellation, append_at, clear_at.into());
        assert_eq!(block_on(log.append(&noise(3))), Err(Cancelled));
        arm(&flash, Fault::Cancellation, clear_at, append_at.into());
        let cleared = block_on(log.clear()).is_ok();
        flash.disarm();
        let health = block_on(log.check(&mut [0; 512])).unwrap().unwrap();
        assert!(
            health.is_healthy()
                && (health.records == 0 || !cleared && [3, 4].contains(&health.records))
        );
        assert_eq!(assert_series(&mut reboot(&flash), noise), health.records);
    }
}

#[test]
fn one_record_a_boot_wears_within_3x_of_one_long_run() {
    let erases = |per_boot: u64| {
        let flash = chip(16);
        format(&flash, SMALL.with_page_size(2048).with_window_size(1024));
        for _ in 0..10_000 / per_boot {
            let mut log = reboot(&flash);
            append(&mut log, line, per_boot);
            log.maintain().unwrap();
        }
        flash.counters().erases
    };
    let (many_boots, one_run) = (erases(1), erases(10_000));
    assert!(many_boots <= 3 * one_run, "{many_boots} against {one_run}");
}

#[test]
fn an_erased_flag_without_a_claim_is_never_taken_for_proof() {
    for seed in 0..20 {
        let flash = at_page_end();
        // The head is page 5, in slot 1, and `erased` is the sixth byte from its end.
        flash.flip(2 * PAGE - 6, 1);
        flash.wear_out(PAGE + 512);
        let mut log = reboot(&flash);
        arm(&flash, Fault::TornErase, 0, seed);
        log.maintain().unwrap_err();
        append(&mut reboot(&flash), noise, 1);
        assert_series(&mut reboot(&flash), noise);
    }
}

#[test]
fn a_refused_batch_writes_nothing() {
    let flash = chip(3);
    let mut log = format(&flash, SMALL.with_when_full(WhenFull::Refuse));
    let [long, short] = [600, 120].map(|len| Rng::new(1).bytes(len));
    assert!(log.append(&long).and(log.append(&long)).is_ok());
    let before = flash.mutations();
    assert_eq!(
        (log.append_batch(&[&short, &Rng::new(2).bytes(300)]), flash.mutations()),
        (Err(Error::Full), before)
    );
    log.append(&short).unwrap();
}

#[test]
fn a_format_that_cannot_erase_an_unlinked_page_does_not_commit_it() {
    let mut survivors = 0;
    for (skip, seed) in (0..12).flat_map(|skip| (0..40).map(move |seed| (skip, seed))) {
        let flash = chip(4);
        let mount = || RingLog::mount(flash.clone(), .., vec![0; MEMORY]).err();
        let try_format = || RingLog::format(flash.clone(), .., SMALL, vec![0; MEMORY]).err();
        arm(&flash, Fault::TornProgram, skip, seed);
        try_format();
        flash.disarm();
        flash.power_cycle(seed);
        if mount() != Some(Error::NotFormatted) {
            continue;
        }
        flash.wear_out(PAGE);
        if try_format().is_some() {
            survivors += 1;
            assert_eq!(mount(), Some(Error::NotFormatted));
        }
    }
    assert!(survivors > 0);
}

/// A sector that did not erase may hold a weak header of an old log, which a later boot can read.
#[test]
fn a_new_log_outranks_whatever_the_last_sector_may_hide_after_one_failed_erase() {
    let first_number = |fails: bool| {
        let flash = chip(4);
        flash.load(0, &[0; 4 * PAGE as usize]);
        if fails {
            arm(&flash, Fault::SilentFailure, 0, 1);
        }
        format(&flash, SMALL);
        u64::from_le_bytes(flash.image()[24..32].try_into().unwrap())
    };
    assert_eq!([false, true].map(first_number), [0, 4 << 24]);
}

/// The format erases the rest of the dead sector's page, and with it the flag that would tell a
/// mount to look further.
#[test]
fn a_header_that_format_could_not_erase_does_not_hide_the_new_log() {
    for records in (0..700).step_by(35) {
        let flash = chip(16);
        append(&mut format(&flash, SMALL), noise, records);
        flash.kill_sector(0);
        format(&flash, SMALL).append(b"new").unwrap();
        assert_eq!(read_all(&mut reboot(&flash)).0, [(Seq(0), b"new".to_vec())]);
    }
}

#[test]
fn one_flipped_bit_is_no_proof_that_the_next_page_is_erased() {
    let flash = chip(4);
    let mut log = format(&flash, SMALL);
    append(&mut log, noise, 200);
    // `maintain` claims the next page, and is cut in its erase.
    arm(&flash, Fault::TornErase, 0, 1);
    assert!(log.maintain().is_err());
    let is_claimed =
        |page: &u32| flash.image()[((page + 1) * PAGE - 8) as usize..][..4] == [0, 0, 0xFF, 0xFF];
    let head = (0..4).find(is_claimed).unwrap();
    flash.flip((head + 1) * PAGE - 6, 1);
    append(&mut reboot(&flash), noise, 40);
    assert_eq!(read_all(&mut reboot(&flash)).1, []);
}

#[test]
fn no_bad_read_makes_format_leave_the_anchor_that_retired_the_old_log() {
    let (flash, config) = (chip(2), SMALL.with_page_size(512));
    append(&mut format(&flash, config), noise, 3);
    let before = flash.snapshot();
    for (skip, seed) in (0..).flat_map(|skip| (0..8).map(move |seed| (skip, seed))) {
        flash.restore(&before);
        arm(&flash, Fault::BadRead, skip, seed);
        let result = RingLog::format(flash.clone(), .., config, vec![0; MEMORY]);
        if !flash.disarm() {
            break;
        }
        if let Ok(mut log) = result {
            log.append(b"new").unwrap();
            assert_eq!(read_all(&mut reboot(&flash)).0.len(), 1);
        }
    }
}

/// A torn seal over a faint link can read as the link to a page that no ring has.
#[test]
fn a_link_past_the_end_of_the_ring_is_no_sign_of_a_lost_page() {
    let flash = chip(4);
    append(&mut format(&flash, SMALL), noise, 3);
    flash.load(2 * PAGE - 4, &[0xFF, 0, 0, 0xFF]);
    assert_eq!(reboot(&flash).stats().unwrap().next_seq, Seq(3));
}

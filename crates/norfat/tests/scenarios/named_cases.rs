//! Cases that other stores have shipped as bugs.

use nor_hal::{Crc32c, GeometryError};
use nor_sim::{Cancelled, block_on};
use norfat::ConfigError;

use super::*;

/// A volume whose every block is half dead, so that the next large write compacts.
fn fragmented(flash: &SimFlash) -> Fs {
    let fs = format(flash);
    let count = fill(&fs, "f", 330);
    (0..count).step_by(2).for_each(|n| fs.remove(&format!("f{n}")).unwrap());
    fs
}

/// Cuts a write of the file `new`, and checks that it is whole or absent, and the rest as `before`.
fn cut(flash: &SimFlash, injection: (Fault, u32, u64), before: &Files, data: &[u8]) -> bool {
    let fs = reboot(flash);
    arm(flash, injection.0, injection.1, injection.2);
    let acknowledged = fs.write("new", data).is_ok();
    let mut found = files(&reboot(flash));
    let new = found.remove("new");
    assert!(
        found == *before && new.as_deref().map_or(!acknowledged, |new| new == data),
        "{injection:?}"
    );
    !acknowledged
}

#[test]
fn a_cut_erase_in_a_compaction_or_a_swap_never_discards_the_good_copy() {
    let flash = chip(32);
    let (before, start) = (files(&fragmented(&flash)), flash.snapshot());
    let data = noise(1, reboot(&flash).stats().unwrap().free as usize);
    for seed in 0..12 {
        let cuts = (0..).take_while(|&skip| {
            flash.restore(&start);
            cut(&flash, (Fault::TornErase, skip, seed), &before, &data)
        });
        let (cuts, stats) = (cuts.count(), reboot(&flash).stats().unwrap());
        assert!(cuts > 3 && stats.collections > 0, "{cuts} {stats:?}");
    }
}

#[test]
fn a_torn_commit_never_hides_the_acknowledged_one_after_it() {
    for seed in 0..200 {
        let flash = chip(12);
        format(&flash).write("a", b"old").unwrap();
        let fs = reboot(&flash);
        arm(&flash, Fault::WeakBits, 1 + seed as u32 % 2, seed);
        fs.write("a", b"new").unwrap_err();
        let mut expected = files(&reboot(&flash));
        reboot(&flash).write("b", b"next").unwrap();
        expected.insert("b".into(), b"next".into());
        assert!((0..4).all(|_| files(&reboot(&flash)) == expected));
    }
}

#[test]
fn the_same_recovery_step_cut_300_times_leaks_nothing() {
    for (fault, skip) in [
        (Fault::TornErase, 0),
        (Fault::TornErase, 2),
        (Fault::TornProgram, 1),
        (Fault::WeakBits, 4),
    ] {
        let flash = chip(16);
        let fs = format(&flash);
        fs.write("a", &noise(1, 3000)).unwrap();
        let (before, free) = (files(&fs), fs.stats().unwrap().free);
        fs.seal().unwrap();
        (0..300).for_each(|seed| _ = cut(&flash, (fault, skip, seed), &before, b""));
        let fs = reboot(&flash);
        assert_eq!(fs.stats().unwrap().free, free);
        fs.write("rest", &noise(2, free as usize)).unwrap();
    }
}

#[test]
fn an_append_is_torn_at_every_amount_of_space_left_in_the_block() {
    for len in 900..1020 {
        let flash = chip(12);
        format(&flash).write("a", &noise(1, len)).unwrap();
        let start = flash.snapshot();
        for skip in 0..6 {
            flash.restore(&start);
            let fs = reboot(&flash);
            arm(&flash, Fault::WeakBits, skip, len as u64);
            let acknowledged = append(&fs, "a", &[0x33; 40]).is_ok();
            append(&reboot(&flash), "a", b"end").unwrap();
            let found = read(&reboot(&flash), "a").unwrap();
            let middle = if acknowledged || found.len() > len + 3 { 40 } else { 0 };
            assert!(
                found == [noise(1, len), vec![0x33; middle], b"end".to_vec()].concat(),
                "{len} {skip}"
            );
        }
    }
}

#[test]
fn the_generation_crosses_its_maximum_with_a_remount_at_each_step() {
    let flash = chip(40);
    format(&flash);
    for head in [0, BLOCK] {
        let mut header = flash.image()[head as usize..][..24].to_vec();
        header[12..16].copy_from_slice(&(u32::MAX - 3).to_le_bytes());
        header.extend(Crc32c::of(&header).to_le_bytes());
        flash.load(head, &header);
    }
    for n in 0..500 {
        reboot(&flash).write("a", &noise(n, 5)).unwrap();
        assert_eq!(read(&reboot(&flash), "a").unwrap(), noise(n, 5));
    }
    assert!((3..100).contains(&reboot(&flash).stats().unwrap().swaps));
}

#[test]
fn a_full_volume_removes_refills_and_refuses_an_overwrite_without_erasing() {
    for len in [0, 40, 250, 510, 1000, 2500] {
        let flash = chip(32);
        let fs = format(&flash);
        let count = fill(&fs, "f", len);
        let before = flash.counters().erases;
        assert!(
            fs.write("f0", &noise(9, len)).is_ok() || flash.counters().erases == before,
            "{len}"
        );
        for _ in 0..3 {
            (0..count).step_by(2).for_each(|n| fs.remove(&format!("f{n}")).unwrap());
            (0..count).step_by(2).for_each(|n| {
                fs.write(&format!("f{n}"), &noise(n, len))
                    .unwrap_or_else(|error| panic!("{len}: {n} of {count}: {error}"))
            });
        }
        (0..count).for_each(|n| fs.remove(&format!("f{n}")).unwrap());
        assert_eq!(fill(&fs, "g", len), count, "{len}");
    }
}

#[test]
fn after_long_churn_a_write_of_the_reported_free_size_succeeds() {
    let flash = chip(64);
    let (fs, mut rng) = (format(&flash), Rng::new(1));
    for round in 0..60 {
        for _ in 0..100 {
            let scale = 16 << rng.below(8);
            let result = fs.write(&format!("f{}", rng.below(60)), &noise(round, rng.below(scale)));
            assert!(matches!(result, Ok(()) | Err(Error::Full)));
        }
        let (name, free) = ("n".repeat(norfat::MAX_NAME), fs.stats().unwrap().free);
        assert!(free > 0);
        fs.write(&name, &noise(round, free as usize)).unwrap();
        fs.remove(&name).unwrap();
    }
}

#[test]
fn compaction_of_a_nearly_full_volume_gains_space_or_stops() {
    for len in [100, 340, 400, 520] {
        let flash = chip(32);
        let fs = format(&flash);
        fill(&fs, "f", len);
        fs.remove("f1").unwrap();
        assert!((0..64).any(|_| !fs.maintain().unwrap()));
        assert_eq!(fs.write("big", &[0; 2000]), Err(Error::Full));
        let before = flash.mutations();
        assert_eq!((fs.write("big", &[0; 2000]), flash.mutations()), (Err(Error::Full), before));
    }
}

#[test]
fn one_file_is_updated_10_000_times_without_maintenance() {
    let flash = chip(8);
    let fs = format(&flash);
    fs.write("other", &noise(0, 300)).unwrap();
    (0..10_000).for_each(|n| fs.write("count", &noise(n, 100)).unwrap());
    assert_eq!(
        files(&reboot(&flash)),
        [("count".into(), noise(9_999, 100)), ("other".into(), noise(0, 300))].into()
    );
}

#[test]
fn a_partition_one_block_larger_or_smaller_is_a_distinct_error() {
    let flash = chip(16);
    NorFat::format(flash.clone(), BLOCK..13 * BLOCK, Config::new(), vec![0; MEMORY]).unwrap();
    let before = flash.mutations();
    for range in [1..14, 1..12, 0..13, 0..12, 2..14] {
        let mounted =
            NorFat::mount(flash.clone(), range.start * BLOCK..range.end * BLOCK, vec![0; MEMORY]);
        assert_eq!((mounted.err(), flash.mutations()), (Some(Error::WrongGeometry), before));
    }
}

#[test]
fn geometry_at_each_limit_works_and_just_past_it_is_an_error() {
    let block = |size| Config::new().with_block_size(size);
    let cases = [
        (32 << 10, 4096, Config::new(), None),
        (32 << 10, 512, Config::new(), None),
        (28 << 10, 4096, Config::new(), Some(ConfigError::BlockCount)),
        (1 << 20, 128 << 10, Config::new(), None),
        (256 << 20, 512, Config::new(), None),
        (8 << 20, 512, block(512), None),
        ((8 << 20) + 512, 512, block(512), Some(ConfigError::BlockCount)),
        (2 << 20, 4096, block(256 << 10), None),
        (4 << 20, 4096, block(512 << 10), Some(ConfigError::BlockSize)),
        (32 << 10, 128, block(256), Some(ConfigError::BlockSize)),
        (32 << 10, 4096, block(2048), Some(ConfigError::BlockSize)),
        (32 << 10, 4096, block(0), Some(ConfigError::BlockSize)),
        (24 * 1056, 1056, Config::new(), Some(ConfigError::BlockSize)),
    ];
    for (size, erase, config, expected) in cases {
        let flash = SimFlash::new(FlashConfig::new(size).with_erase_size(erase).with_word_size(32))
            .unwrap();
        let result =
            NorFat::format(flash.clone(), .., config, vec![0; config.memory(size, erase, 1)]).map(
                |fs| {
                    let data = noise(1, fs.stats().unwrap().free.min(2 << 20) as usize);
                    fs.write("a", &data).unwrap();
                    assert!(data.len() > 9000 && read(&reboot(&flash), "a").unwrap() == data);
                },
            );
        assert_eq!(result.err(), expected.map(Error::Config), "{size} {erase}");
    }
    let unaligned = NorFat::format(chip(9), 1.., Config::new(), vec![0; MEMORY]);
    assert_eq!(unaligned.err(), Some(Error::Geometry(GeometryError::Unaligned)));
}

#[test]
fn flash_that_does_not_erase_to_ff_is_refused_at_format() {
    let flash = SimFlash::new(FlashConfig::new(32 << 10).with_erased_value(0)).unwrap();
    assert_eq!(
        NorFat::format(flash, .., Config::new(), vec![0; MEMORY]).err(),
        Some(Error::EraseFailed)
    );
}

#[test]
fn mounting_and_checking_1000_times_changes_nothing() {
    let flash = chip(16);
    fragmented(&flash);
    let before = flash.mutations();
    assert!((0..1000).all(|_| reboot(&flash).check().unwrap().is_healthy()));
    assert_eq!(flash.mutations(), before);
}

#[test]
fn a_cancelled_write_then_a_cancelled_remove_then_a_read() {
    for (write_at, remove_at) in
        (0..14).flat_map(|first| (0..40).map(move |second| (first, second * 3)))
    {
        let flash = chip(12);
        format(&flash).write("a", b"old").unwrap();
        let fs = block_on(norfat::asynch::NorFat::mount(flash.clone(), .., vec![0; 512]))
            .unwrap()
            .unwrap();
        arm(&flash, Fault::Cancellation, write_at, remove_at.into());
        assert_eq!(block_on(fs.write("a", b"new")), Err(Cancelled));
        arm(&flash, Fault::Cancellation, remove_at, write_at.into());
        let removed = block_on(fs.remove("a")).is_ok();
        flash.disarm();
        let found = block_on(fs.read("a", &mut [0; 3])).unwrap().map(<[u8]>::to_vec);
        assert!(
            found == Err(Error::NotFound)
                || !removed && [Ok(b"old".to_vec()), Ok(b"new".to_vec())].contains(&found)
        );
        assert_eq!(read(&reboot(&flash), "a"), found);
    }
}

#[test]
fn one_write_a_boot_wears_within_3x_of_one_long_run() {
    let wear = |per_boot: usize| {
        let flash = chip(40);
        format(&flash);
        for boot in 0..10_000 / per_boot {
            let fs = reboot(&flash);
            (0..per_boot).for_each(|n| fs.write("count", &noise(boot + n, 30)).unwrap());
        }
        (flash.counters().erases, flash.wear().into_iter().max().unwrap())
    };
    let (many_boots, one_run) = (wear(1), wear(10_000));
    assert!(
        many_boots.0 <= 3 * one_run.0 && many_boots.1 <= 3 * one_run.1,
        "{many_boots:?} {one_run:?}"
    );
}

#[test]
fn a_torn_append_across_a_tails_padding_is_never_written_over() {
    for seed in 0..100 {
        let flash = SimFlash::new(FlashConfig::new(32 << 10)).unwrap();
        let fs = format(&flash);
        fs.write("odd", &[0; 69]).unwrap();
        arm(&flash, Fault::WeakBits, 0, seed);
        append(&fs, "odd", b"12").unwrap_err();
        reboot(&flash).write("next", b"data").unwrap();
        assert_eq!(
            files(&reboot(&flash)),
            [("next".into(), b"data".to_vec()), ("odd".into(), vec![0; 69])].into()
        );
    }
}

#[test]
fn the_table_after_a_write_of_all_the_free_space_fits_the_reserve() {
    for blocks in 60..140 {
        let flash = SimFlash::new(FlashConfig::new(blocks * 512).with_erase_size(512)).unwrap();
        let (fs, name) = (format(&flash), "n".repeat(norfat::MAX_NAME));
        fs.write(&name, &noise(1, fs.stats().unwrap().free as usize)).unwrap();
        arm(&flash, Fault::WeakBits, 0, 1);
        fs.remove(&name).unwrap_err();
        assert_eq!(reboot(&flash).remove(&name), Ok(()), "{blocks}");
    }
}

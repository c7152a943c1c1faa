//! Cuts in commits, swaps and `format`, with a second fault after them.

use norfat::WritePolicy;

use super::field::spi;
use super::*;

#[test]
fn a_cut_in_copy_b_and_any_flipped_bit_of_that_commit_in_a_keep_the_files() {
    let flash = spi(32 << 10);
    format(&flash).write("first", b"kept").unwrap();
    let (start, image) = (flash.snapshot(), flash.image());
    for seed in 0..12 {
        flash.restore(&start);
        let fs = reboot(&flash);
        // The data and copy A are programmed first.
        arm(&flash, Fault::TornProgram, 2, seed);
        fs.write("second", b"in flight").unwrap_err();
        let (expected, after) = (files(&reboot(&flash)), flash.image());
        assert_eq!(expected["first"], b"kept");
        let commit: Vec<u32> =
            (0..4096).filter(|&at| image[at as usize] != after[at as usize]).collect();
        assert!(commit.len() > 20);
        for (at, bit) in commit.into_iter().flat_map(|at| (0..8).map(move |bit| (at, bit))) {
            flash.flip(at, 1 << bit);
            assert!(files(&reboot(&flash)) == expected, "{seed} {at} {bit}");
            flash.flip(at, 1 << bit);
        }
    }
}

#[test]
fn a_cut_anywhere_in_a_swap_and_a_commit_and_a_flipped_bit_in_any_head_keep_the_files() {
    let flash = chip(12);
    let fs = format(&flash);
    fs.write("first", b"kept").unwrap();
    fs.seal().unwrap();
    let start = flash.snapshot();
    let cuts = [Fault::TornProgram, Fault::WeakBits, Fault::UnstableBits, Fault::TornErase];
    for (fault, skip) in cuts.into_iter().flat_map(|fault| (0..14).map(move |skip| (fault, skip))) {
        flash.restore(&start);
        let fs = reboot(&flash);
        arm(&flash, fault, skip, skip.into());
        let _ = fs.write("second", b"in flight");
        for at in (0..4).flat_map(|head| head * BLOCK..head * BLOCK + 260) {
            flash.flip(at, 1 << (at % 8));
            let mut found = files(&reboot(&flash));
            assert!(found.remove("second").is_none_or(|data| data == b"in flight"));
            assert_eq!(found, [("first".into(), b"kept".to_vec())].into(), "{fault} {skip} {at}");
            flash.flip(at, 1 << (at % 8));
        }
    }
}

/// Each trial cuts a swap with `first`, perhaps acknowledges a write, and then cuts the erases of
/// the next `cuts` swaps. Returns how many of 4,000 trials lose the file.
fn cut_swaps(first: Fault, policy: WritePolicy, blocks: u32, cuts: u32) -> usize {
    let flash = chip(blocks);
    let boot = |seed: u64| {
        flash.disarm();
        flash.power_cycle(seed);
        mount(&flash).inspect(|fs| fs.set_write_policy(policy)).ok()
    };
    format(&flash);
    // Every slot gets a table, and the older ones are out of date.
    for data in [b"1st", b"2nd", b"old"] {
        let fs = boot(0).unwrap();
        fs.seal().and_then(|()| fs.write("a", data)).unwrap();
    }
    let start = flash.snapshot();
    let trial = |seed: u64| {
        flash.restore(&start);
        let (mut rng, mut expected) = (Rng::new(seed), b"old");
        let fs = boot(0)?;
        // Two erases and four pieces of snapshot come before the headers and the stamps.
        arm(&flash, first, rng.within(6..=8) as u32, seed);
        fs.seal().unwrap_err();
        if rng.one_in(4) {
            boot(rng.u64())?.write("a", b"new").unwrap();
            expected = b"new";
        }
        for _ in 0..cuts {
            let fs = boot(rng.u64())?;
            let fault = if rng.one_in(2) { Fault::TornErase } else { Fault::WeakBits };
            arm(&flash, fault, rng.below(3) as u32, rng.u64());
            let _ = fs.seal();
        }
        assert_eq!(flash.violation(), None);
        (0..3).try_for_each(|_| (read(&boot(rng.u64())?, "a").ok()? == expected).then_some(()))
    };
    (0..4000).filter(|&seed| trial(seed).is_none()).count()
}

#[test]
fn torn_erases_after_a_weak_header_lose_nothing() {
    for (blocks, cuts) in [(12, 1), (12, 2), (32, 2)] {
        assert_eq!(cut_swaps(Fault::WeakBits, WritePolicy::TrustBlank, blocks, cuts), 0);
        assert_eq!(cut_swaps(Fault::WeakBits, WritePolicy::EraseFirst, blocks, cuts), 0);
    }
}

#[test]
fn torn_erases_after_a_faint_header_lose_nothing_under_erase_first() {
    for (blocks, cuts) in [(12, 1), (12, 2), (32, 1), (32, 2)] {
        assert_eq!(cut_swaps(Fault::FaintTear, WritePolicy::EraseFirst, blocks, cuts), 0);
    }
}

/// The first release could leave this: an unfinished table whose header is valid only at some
/// boots, beside an older table that has had commits since.
#[test]
fn a_torn_erase_never_commits_an_unfinished_table_that_is_out_of_date() {
    let flash = chip(12);
    format(&flash).write("a", b"old").unwrap();
    let start = flash.snapshot();
    reboot(&flash).seal().unwrap();
    let mut unfinished = flash.image()[2 * BLOCK as usize..4 * BLOCK as usize].to_vec();
    unfinished[32..64].fill(0xFF);
    unfinished[BLOCK as usize..][..32].fill(0xFF);
    for (skip, seed) in (0..200).map(|seed| (seed as u32 % 2, seed)) {
        flash.restore(&start);
        reboot(&flash).write("a", b"new").unwrap();
        flash.load(2 * BLOCK, &unfinished);
        let fs = reboot(&flash);
        arm(&flash, Fault::TornErase, skip, seed);
        fs.maintain().unwrap_err();
        assert_eq!(read(&reboot(&flash), "a").unwrap(), b"new", "{seed}");
    }
}

#[test]
fn the_next_table_spares_the_blocks_that_a_faint_commit_may_need() {
    let flash = chip(24);
    let fs = format(&flash);
    // Long names make a table of several blocks.
    (0..6).for_each(|n| fs.write(&format!("{n:0>100}"), b"").unwrap());
    fs.write("a", &noise(1, 2000)).unwrap();
    let start = flash.snapshot();
    let boot = |seed: u64| {
        flash.disarm();
        flash.power_cycle(seed);
        let fs = mount(&flash).unwrap();
        fs.set_write_policy(WritePolicy::EraseFirst);
        fs
    };
    let before = flash.mutations();
    boot(0).write("a", &noise(2, 2000)).unwrap();
    let last_call = (flash.mutations() - before - 1) as u32;
    for seed in 0..100 {
        flash.restore(&start);
        let fs = boot(0);
        arm(&flash, Fault::FaintTear, last_call, seed);
        fs.write("a", &noise(2, 2000)).unwrap_err();
        let fs = boot(seed);
        arm(&flash, Fault::TornProgram, 0, seed);
        fs.write("b", b"data").unwrap_err();
        let found = read(&boot(seed + 1000), "a").unwrap();
        assert!(found == noise(1, 2000) || found == noise(2, 2000));
    }
}

#[test]
fn a_cut_format_leaves_the_whole_old_volume_or_none_of_it() {
    let cases = [(12, 1, 1), (40, 1, 1), (40, 1, 2), (40, 2, 1), (300, 1, 1)];
    for (sectors, old_block, new_block) in cases {
        let flash = chip(sectors);
        let format_with = |sectors: u32| {
            let config = Config::new().with_block_size(sectors * BLOCK);
            NorFat::format(flash.clone(), .., config, vec![0; MEMORY])
        };
        let fs = format_with(old_block).unwrap();
        // Every slot gets an older table, with an older secret in it.
        (0..600).for_each(|n| fs.write(&format!("secret{}", n % 5), &noise(n, 40)).unwrap());
        let (old, start) = (files(&fs), flash.snapshot());
        for (fault, seed) in [Fault::WeakBits, Fault::TornErase].into_iter().cycle().zip(0..24) {
            for skip in 0.. {
                flash.restore(&start);
                arm(&flash, fault, skip, seed);
                let is_done = format_with(new_block).is_ok();
                flash.disarm();
                flash.power_cycle(seed);
                match mount(&flash) {
                    Ok(fs) => {
                        let mut found = files(&fs);
                        assert!(found.is_empty() || !is_done && found == old, "{fault} {skip}");
                        fs.write("next", b"data").unwrap();
                        found.insert("next".into(), b"data".to_vec());
                        assert!(files(&reboot(&flash)) == found);
                    }
                    Err(error) => assert!(error == Error::NotFormatted && !is_done, "{error}"),
                }
                if is_done {
                    break;
                }
            }
        }
    }
}

#[test]
fn a_sag_in_a_format_never_leaves_a_half_erased_table_to_fall_back_on() {
    let flash = chip(12);
    format(&flash).write("a", b"old").unwrap();
    let start = flash.snapshot();
    for (skip, seed) in (0..6).flat_map(|skip| (0..1000).map(move |seed| (skip, seed))) {
        flash.restore(&start);
        arm(&flash, Fault::SupplySag, skip, seed);
        let _ = NorFat::format(flash.clone(), .., Config::new(), vec![0; MEMORY]);
        flash.end_sag();
        let fs = reboot(&flash);
        fs.set_write_policy(WritePolicy::EraseFirst);
        assert_eq!(fs.write("b", b"new"), Ok(()), "{skip} {seed}");
        let mut found = files(&reboot(&flash));
        assert!(found.remove("a").is_none_or(|data| data == b"old"));
        assert_eq!(found, [("b".into(), b"new".to_vec())].into());
    }
}

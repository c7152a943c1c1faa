//! How long one step of `maintain` takes, by the simulator's model, and what may come between steps.

use std::time::Duration;

use super::field::spi;
use super::*;

const LIMIT: Duration = Duration::from_millis(100);

fn large_volume(flash: &SimFlash) -> Fs {
    NorFat::format(flash.clone(), .., Config::new(), vec![0; 140_000]).unwrap()
}

/// Calls `maintain` until it returns `false`, and gives the longest step.
fn idle(flash: &SimFlash, fs: &Fs) -> Duration {
    let mut longest = Duration::ZERO;
    loop {
        let before = flash.counters();
        let has_more = fs.maintain().unwrap();
        longest = longest.max((flash.counters() - before).time);
        if !has_more {
            return longest;
        }
    }
}

#[test]
fn writes_go_on_under_a_watchdog_of_one_second_with_600_files() {
    let flash = spi(4 << 20);
    let (mut fs, mut rng, mut model) = (format(&flash), Rng::new(1), Files::new());
    for n in 0..6000 {
        let key = if n < 600 { n } else { rng.below(600) };
        let (name, data) = (format!("f{key}"), noise(n, rng.within(32..=128)));
        if n % 1500 == 1499 {
            // A cut in copy A closes the table.
            arm(&flash, Fault::WeakBits, 1, n as u64);
            fs.write(&name, b"x").unwrap_err();
            fs = reboot(&flash);
            (0..3).for_each(|_| assert_eq!(fs.maintain(), Ok(true)));
            fs = reboot(&flash);
        }
        assert!(idle(&flash, &fs) <= LIMIT, "before write {n}");
        let before = flash.counters();
        fs.write(&name, &data).unwrap();
        assert_eq!((flash.counters() - before).erases, 0, "write {n}");
        model.insert(name, data);
    }
    assert!(fs.stats().unwrap().swaps > 6 && files(&reboot(&flash)) == model);
}

#[test]
fn no_step_is_long_while_a_full_volume_of_many_small_files_is_compacted() {
    for (count, len) in [(1000, 32), (2500, 2), (9000, 8)] {
        let flash = spi(4 << 20);
        let fs = large_volume(&flash);
        (0..count).for_each(|n| fs.write(&format!("{n}"), &noise(n, len)).unwrap());
        (0..count).step_by(2).for_each(|n| fs.remove(&format!("{n}")).unwrap());
        fs.seal().unwrap();
        let mut longest = idle(&flash, &fs);
        // Large files take the free blocks, until `maintain` has had to compact.
        for n in 0.. {
            let stats = fs.stats().unwrap();
            if stats.collections > 1 {
                println!("{count} files: the longest step took {longest:?}");
                break;
            }
            let len = if stats.free > 100_000 { stats.free as usize - 80_000 } else { 4064 };
            fs.write(&format!("large{n}"), &vec![0; len]).unwrap();
            longest = longest.max(idle(&flash, &fs));
        }
        assert!(longest <= LIMIT, "{count} files: {longest:?}");
        let fs = NorFat::mount(flash.clone(), .., vec![0; 140_000]).unwrap();
        assert!((1..count).step_by(2).all(|n| read(&fs, &format!("{n}")) == Ok(noise(n, len))));
    }
}

#[test]
fn no_step_is_long_while_levelling_moves_many_small_files() {
    let flash = spi(512 << 10);
    let fs = large_volume(&flash);
    (0..1500).for_each(|n| fs.write(&format!("{n}"), &noise(n, 10)).unwrap());
    fs.write("static", &noise(0, 100_000)).unwrap();
    let expected = files(&fs);
    while fs.stats().unwrap().collections < 40 {
        for _ in 0..20 {
            fs.write("hot", &[0; 8128]).unwrap();
            assert!(idle(&flash, &fs) <= LIMIT);
        }
    }
    fs.remove("hot").unwrap();
    assert!(files(&reboot(&flash)) == expected);
}

#[test]
fn writes_readers_and_faults_may_come_between_any_two_steps() {
    let faults = [Fault::WeakBits, Fault::TornErase, Fault::BusError, Fault::SilentFailure];
    for word in [1, 16] {
        let flash = SimFlash::new(FlashConfig::new(512 << 10).with_word_size(word)).unwrap();
        let (mut fs, mut rng, mut model) = (format(&flash), Rng::new(word.into()), Files::new());
        for n in 0..700 {
            model.insert(format!("f{n}"), noise(n, 20));
            fs.write(&format!("f{n}"), &noise(n, 20)).unwrap();
        }
        // Little free space is left, so that compaction runs too.
        model.insert("large".into(), vec![0; fs.stats().unwrap().free as usize - 70_000]);
        fs.write("large", &model["large"]).unwrap();
        for n in 0..6000 {
            if rng.one_in(20) {
                arm(&flash, faults[rng.below(4)], rng.below(40) as u32, rng.u64());
            }
            for _ in 0..rng.below(if n % 1000 < 500 { 3 } else { 30 }) {
                let result = fs.maintain();
                if !flash.is_powered() {
                    fs = reboot(&flash);
                }
                assert!(matches!(result, Ok(_) | Err(Error::Device(_))), "{result:?}");
            }
            flash.disarm();
            let (name, data) = (format!("f{}", rng.below(700)), noise(n, rng.below(60)));
            match rng.below(8) {
                0 => assert!(read(&fs, &name).ok().as_ref() == model.get(&name), "{n}"),
                1 => assert_eq!(fs.remove(&name).is_ok(), model.remove(&name).is_some()),
                2 => fs.create(&name).unwrap().write_all(&[0; 600]).unwrap(),
                _ => {
                    fs.write(&name, &data).unwrap();
                    model.insert(name, data);
                }
            }
        }
        let (fs, stats) = (reboot(&flash), fs.stats().unwrap());
        assert!(files(&fs) == model && fs.check().unwrap().is_healthy());
        assert!(stats.swaps > 5 && stats.collections > 5 && stats.blocks_retired == 0, "{stats:?}");
    }
}

#[test]
fn without_maintain_the_longest_write_is_one_whole_swap() {
    for (count, limit) in [(100, 400), (600, 1400), (1000, 2200)] {
        let flash = spi(4 << 20);
        let (fs, mut rng, mut longest) = (format(&flash), Rng::new(1), Duration::ZERO);
        for n in 0..8000 {
            let (key, before) = (if n < count { n } else { rng.below(count) }, flash.counters());
            fs.write(&format!("file{key}"), &noise(n, rng.within(32..=128))).unwrap();
            longest = longest.max((flash.counters() - before).time);
        }
        println!("{count} files: the longest write took {longest:?}");
        assert!(longest <= Duration::from_millis(limit), "{count} files: {longest:?}");
    }
}

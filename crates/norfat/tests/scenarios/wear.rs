//! What operations may cost in flash work. These count; nothing here is timed.

use super::*;

#[test]
fn small_files_share_blocks_and_appends_go_in_place() {
    let flash = SimFlash::new(FlashConfig::new(1 << 20).with_word_size(4)).unwrap();
    format(&flash);
    let before = flash.counters().erases;
    for n in 0..60 {
        let fs = reboot(&flash);
        fs.write(&format!("f{}", n % 8), &noise(n, 64)).unwrap();
        append(&fs, "log", &noise(n, 30)).unwrap();
    }
    assert!(flash.counters().erases - before <= 3);
    assert_eq!(
        read(&reboot(&flash), "log").unwrap(),
        (0..60).flat_map(|n| noise(n, 30)).collect::<Vec<_>>()
    );
}

#[test]
fn after_maintain_a_write_erases_nothing_even_across_a_reboot() {
    let flash = chip(48);
    let mut fs = format(&flash);
    for n in 0..1500 {
        while fs.maintain().unwrap() {}
        let before = flash.counters().erases;
        if n % 3 == 0 {
            fs = reboot(&flash);
            assert_eq!(fs.maintain(), Ok(false));
        }
        fs.write(&format!("f{}", n % 20), &noise(n, n * 37 % 1001)).unwrap();
        assert_eq!(flash.counters().erases, before, "write {n}");
    }
}

#[test]
fn static_data_is_moved_so_that_its_blocks_wear_too() {
    for (static_len, maintained) in [(8000, false), (8000, true), (300, false)] {
        let flash = chip(128);
        let fs = format(&flash);
        let count = if static_len > 1000 { 11 } else { 110 };
        (0..count).for_each(|n| fs.write(&format!("s{n}"), &noise(n, static_len)).unwrap());
        let expected = files(&fs);
        for n in 0..12_000 {
            fs.write("hot", &noise(n, 900)).unwrap();
            while maintained && fs.maintain().unwrap() {}
        }
        let (stats, wear) = (fs.stats().unwrap(), flash.wear().split_off(8));
        let (most, mean) = (*wear.iter().max().unwrap(), wear.iter().sum::<u32>() / 120);
        assert!(most <= mean * 2 && most <= stats.data_wear, "{static_len}: {wear:?} {stats:?}");
        fs.remove("hot").unwrap();
        assert!(files(&reboot(&flash)) == expected);
    }
}

#[test]
fn one_tiny_hot_file_wears_no_sector_more_than_littlefs_would() {
    let flash = sectors(64);
    let fs = format(&flash);
    (0..200_000).for_each(|n| fs.write("hot", &noise(n, 16)).unwrap());
    let wear = flash.wear();
    let (most, mean) = (*wear.iter().max().unwrap(), wear.iter().sum::<u32>() / 64);
    assert!(most <= 100 && most <= 2 * mean, "{wear:?}");
}

#[test]
fn a_long_table_gives_its_blocks_back_when_files_need_them() {
    let flash = chip(40);
    let fs = format(&flash);
    fs.write("hot", b"").unwrap();
    let new = fs.stats().unwrap();
    let mut borrowed = 0;
    for n in 0..4000 {
        fs.write("hot", b"").unwrap();
        // One step at a time, so that some of the large writes meet a swap that has paused.
        if fs.maintain().unwrap() || n % 500 == 0 {
            let stats = fs.stats().unwrap();
            borrowed = borrowed.max(new.blocks_free - stats.blocks_free);
            assert_eq!(stats.free, new.free);
            if n > 2000 && n % 7 == 0 {
                fs.write("large", &noise(n, stats.free as usize)).unwrap();
                fs.remove("large").unwrap();
            }
        }
    }
    assert!(borrowed >= 4, "{borrowed}");
}

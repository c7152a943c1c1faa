use super::*;

#[test]
fn a_blank_4_mib_chip_takes_under_a_second_and_keeps_no_stray_byte() {
    let flash = SimFlash::new(FlashConfig::new(4 << 20)).unwrap();
    format(&flash, Config::new()).unwrap();
    println!("{:?}", flash.counters().time);
    assert!(flash.counters().time.as_millis() < 1000);

    let flash = SimFlash::new(FlashConfig::new(4 << 20)).unwrap();
    let strays = [9_000, 50_000, 3_000_123];
    strays.iter().for_each(|&address| flash.load(address, b"secret"));
    format(&flash, Config::new()).unwrap();
    let image = flash.image();
    assert!(strays.iter().all(|&address| image[address as usize] == 0xFF));
}

#[test]
fn the_erase_that_format_defers_is_done_before_its_sectors_are_used() {
    let flash = SimFlash::new(FlashConfig::new(4 << 20)).unwrap();
    format(&flash, Config::new()).unwrap();
    for seed in 0..6 {
        let mut log = boot(&flash, seed).unwrap();
        arm(&flash, Fault::TornErase, seed as u32, seed);
        log.append(b"torn").unwrap_err();
    }
    let mut log = boot(&flash, 0).unwrap();
    (0..1000).for_each(|seq| assert_eq!(log.append(&noise(seq)), Ok(Seq(seq))));
    assert_eq!(held(&mut boot(&flash, 0).unwrap()), 0..1000);
}

#[test]
fn a_cut_leaves_the_whole_old_log_an_empty_one_or_none() {
    let configs = [SMALL, SMALL.with_page_size(2 * KIB), SMALL.with_page_size(512)];
    for (records, config) in [40, 400].into_iter().flat_map(|n| configs.map(|config| (n, config))) {
        let flash = small_chip(12);
        let old = held(&mut filled(&flash, SMALL, records));
        let before = flash.snapshot();
        for (skip, seed) in (0..60).flat_map(|skip| (0..4).map(move |seed| (skip, seed))) {
            flash.restore(&before);
            let fault =
                [Fault::TornProgram, Fault::TornErase, Fault::WeakBits][seed.min(2) as usize];
            arm(&flash, fault, skip, seed + u64::from(skip));
            let _ = format(&flash, config);
            let mut log = match boot(&flash, seed) {
                Err(Error::NotFormatted) => format(&flash, config).unwrap(),
                mounted => mounted.unwrap(),
            };
            let found = held(&mut log);
            assert!(found == old || found == (0..0), "{fault} {skip}: {found:?}");
            // A format that was nearly committed must not take effect later.
            append_next(&mut log).unwrap();
            for later in 10..13 {
                assert_eq!(held(&mut boot(&flash, later).unwrap()).end, found.end + 1);
            }
        }
    }
}

#[test]
fn no_old_record_is_left_on_the_flash() {
    let flash = small_chip(6);
    filled(&flash, SMALL, 200);
    assert_eq!(format(&flash, SMALL).unwrap().stats().unwrap().pages_opened, 1);
    let fresh = small_chip(6);
    format(&fresh, SMALL).unwrap();
    assert!(flash.image() == fresh.image());
}

#[test]
fn an_old_page_that_cannot_be_erased_neither_stops_format_nor_comes_back() {
    for sector in 0..12 {
        let flash = small_chip(6);
        filled(&flash, SMALL, 210);
        flash.kill_sector(sector * 512);
        assert_eq!(held(&mut format(&flash, SMALL).unwrap()), 0..0);
        for seq in 0..160 {
            assert_eq!(append_next(&mut boot(&flash, 0).unwrap()), Ok(Seq(seq)));
        }
        assert!(held(&mut boot(&flash, 0).unwrap()).count() > 90);
    }
}

#[test]
fn a_link_that_a_cut_format_left_unstable_cannot_retire_the_log_after_a_write() {
    let flash = small_chip(3);
    filled(&flash, SMALL, 90);
    let before = flash.snapshot();
    let mut survivors = 0;
    for seed in 0..1500 {
        flash.restore(&before);
        arm(&flash, Fault::UnstableBits, 0, seed);
        format(&flash, SMALL).unwrap_err();
        if boot(&flash, seed).and_then(|mut log| log.append(&noise(90))).is_ok() {
            survivors += 1;
            (0..8).for_each(|later| assert_eq!(held(&mut boot(&flash, later).unwrap()).end, 91));
        }
    }
    assert!(survivors > 0);
}

#[test]
fn formats_that_are_cut_in_a_row_program_no_half_erased_sector() {
    let faults = [Fault::WeakBits, Fault::UnstableBits, Fault::TornErase];
    for seed in 0..2000 {
        let mut rng = Rng::new(seed);
        let flash = SimFlash::new(FlashConfig::new(4 * KIB).with_erase_size(KIB)).unwrap();
        filled(&flash, SMALL, 25 * (seed % 4) + 1);
        for calls in [20, 6, 6, 3] {
            arm(&flash, faults[rng.below(3)], rng.below(calls) as u32, rng.u64());
            let _ = format(&flash, SMALL);
            let _ = boot(&flash, rng.u64());
        }
        assert_eq!(held(&mut format(&flash, SMALL).unwrap()), 0..0);
    }
}

#[test]
fn an_old_anchor_that_cannot_be_erased_is_not_taken_for_a_new_one() {
    let flash = SimFlash::new(FlashConfig::new(3 * KIB).with_erase_size(KIB)).unwrap();
    filled(&flash, SMALL, 1);
    flash.kill_sector(0);
    for seed in 0..4 {
        format(&flash, SMALL).unwrap_err();
        assert_eq!(boot(&flash, seed).err(), Some(Error::NotFormatted));
    }
}

#[test]
fn an_old_header_that_format_could_neither_read_nor_erase_does_not_outrank_the_new_log() {
    let flash = small_chip(6);
    filled(&flash, SMALL, 210);
    // Only the page in frame 2 is left, and its headers are unreadable for now, as weak bits can be.
    let header = 2 * KIB;
    for frame in [0, 1, 3, 4, 5] {
        flash.load(frame * KIB, &[0xFF; KIB as usize]);
    }
    let toggle_headers = || [0, 64].map(|copy| flash.flip(header + copy, 0xAD));
    toggle_headers();
    flash.kill_sector(header);
    filled(&flash, SMALL, 3);
    toggle_headers();
    assert_eq!(held(&mut boot(&flash, 0).unwrap()), 0..3);
}

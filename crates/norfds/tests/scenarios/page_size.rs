//! A mount with a page size that is too large.

use super::*;

#[track_caller]
fn assert_refused(flash: &SimFlash, config: Config) {
    let writes = flash.mutations();
    for result in [
        Fds::mount(flash.clone(), .., config, []),
        Fds::mount_or_format(flash.clone(), .., config, []),
        Fds::mount_or_grow(flash.clone(), .., .., config, []),
    ] {
        assert_eq!(result.err(), Some(Error::WrongGeometry));
    }
    assert_eq!(flash.mutations(), writes);
}

#[test]
fn twice_the_true_page_size_is_an_error_with_no_write() {
    for crc in MODES {
        let chip = FlashConfig::new(32 << 10).with_word_size(4).with_writes_per_word(Some(2));
        let (flash, config) = (SimFlash::new(chip).unwrap(), Config::new().with_crc(crc));
        let mut fds = Fds::format(flash.clone(), .., config, []).unwrap();
        // The volume is empty at first. Later the swap page takes each place in turn.
        for round in 0..200 {
            assert_refused(&flash, config.with_page_size(8192));
            fds.set(FILE, Key(1 + round % 40), &[round as u8; 400]).unwrap();
        }
        assert_eq!(fds.stats().unwrap().records, 40);
    }
}

#[test]
fn any_larger_page_size_is_refused_after_any_cut_in_a_collection() {
    let (flash, mut fds) = format(6, CrcMode::On);
    // Each of these fills a page to its last byte.
    (1..=3).for_each(|key| fds.set(FILE, Key(key), &[0; 236]).unwrap());
    (0..8).for_each(|n| fds.set(FILE, Key(4 + n % 2), &[0; 40]).unwrap());
    let start = flash.snapshot();
    for skip in 0.. {
        arm(&flash, Fault::TornProgram, skip, skip.into());
        let is_done = Fds::mount(flash.clone(), .., config(CrcMode::On), []).unwrap().gc().is_ok();
        boot(&flash, CrcMode::On);
        for pages in [2, 3] {
            assert_refused(&flash, config(CrcMode::On).with_page_size(pages * PAGE));
        }
        flash.restore(&start);
        if is_done {
            break;
        }
    }
}

#[test]
fn a_tag_inside_a_record_is_data_through_any_cut() {
    for crc in MODES {
        let (flash, config) = (chip(4), config(crc).with_page_size(2 * PAGE));
        let mount = || Fds::mount(flash.clone(), .., config, []).unwrap();
        let data = [&[0xFF; PAGE as usize - 20], DATA, &[0xFF; 8]].concat();
        let mut fds = Fds::format(flash.clone(), .., config, []).unwrap();
        fds.set(FILE, Key(1), &data).unwrap();
        assert!(flash.image()[PAGE as usize..].starts_with(DATA));
        (0..2).for_each(|_| fds.set(FILE, Key(2), b"more").unwrap());
        let start = flash.snapshot();
        for (cut, seed) in (0..20).flat_map(|it| [(Fault::TornProgram, it), (Fault::TornErase, it)])
        {
            for skip in 0.. {
                arm(&flash, cut, skip, seed);
                let is_done = mount().gc().is_ok();
                flash.disarm();
                flash.power_cycle(seed);
                assert_eq!(mount().get(FILE, Key(1), &mut [0; 300]), Ok(Some(&data[..])));
                flash.restore(&start);
                if is_done {
                    break;
                }
            }
        }
    }
}

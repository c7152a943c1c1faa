//! A volume that takes more blocks.

use norfat::{ConfigError, Probe, WritePolicy};

use super::*;

fn range(blocks: u32) -> std::ops::Range<u32> {
    0..blocks * BLOCK
}

fn format_in(flash: &SimFlash, blocks: u32) -> Fs {
    NorFat::format(flash.clone(), range(blocks), Config::new(), vec![0; MEMORY]).unwrap()
}

fn mount_in(flash: &SimFlash, blocks: u32) -> Result<Fs, Error> {
    NorFat::mount(flash.clone(), range(blocks), vec![0; MEMORY])
}

fn grow(flash: &SimFlash, blocks: u32) -> Result<Fs, Error> {
    NorFat::grow(flash.clone(), range(blocks), vec![0xA5; MEMORY])
}

/// A chip of `new` blocks of noise, whose first `old` blocks are a full volume.
fn full_volume(old: u32, new: u32, word: u32) -> (SimFlash, Files) {
    let config = FlashConfig::new(new * BLOCK).with_erase_size(BLOCK).with_word_size(word);
    let flash = SimFlash::new(config).unwrap();
    flash.load(0, &noise(0, (new * BLOCK) as usize));
    let fs = format_in(&flash, old);
    append(&fs, "log", b"first").and_then(|()| append(&fs, "log", &noise(1, 70))).unwrap();
    fill(&fs, "large", 2500);
    fill(&fs, "small", 300);
    (flash, files(&fs))
}

/// The volume sizes in blocks that the headers on the chip give.
fn header_sizes(flash: &SimFlash) -> Vec<u32> {
    let size = |block: &[u8]| match norfat::probe(block)? {
        Probe::Table { geometry, .. } => Some(geometry.capacity / BLOCK),
        _ => None,
    };
    flash.image().chunks(BLOCK as usize).filter_map(size).collect()
}

#[test]
fn a_full_volume_grows_and_holds_as_much_as_a_new_one_would() {
    for (old, new, word) in [(8, 9, 1), (16, 64, 8), (31, 40, 32), (64, 200, 1), (8, 700, 4)] {
        let (flash, mut expected) = full_volume(old, new, word);
        assert_eq!(mount_in(&flash, new).err(), Some(Error::WrongGeometry));
        let fs = grow(&flash, new).unwrap();
        assert!(files(&fs) == expected && header_sizes(&flash).iter().all(|&size| size == new));
        assert_eq!(mount_in(&flash, old).err(), Some(Error::WrongGeometry));

        append(&fs, "log", b"more").unwrap();
        expected.get_mut("log").unwrap().extend(b"more");
        // This goes through every anchor, the new ones included.
        (0..20).for_each(|_| fs.seal().unwrap());
        let fs = reboot(&flash);
        assert!(files(&fs) == expected && fs.check().unwrap().is_healthy());
        expected.keys().for_each(|name| fs.remove(name).unwrap());
        let new_volume = SimFlash::new(
            FlashConfig::new(new * BLOCK).with_erase_size(BLOCK).with_word_size(word),
        );
        assert_eq!(fill(&fs, "x", 5080), fill(&format(&new_volume.unwrap()), "x", 5080));
    }
}

#[test]
fn growing_a_volume_that_fills_its_range_writes_nothing() {
    let (flash, expected) = full_volume(16, 40, 1);
    grow(&flash, 40).unwrap();
    let writes = flash.mutations();
    assert!(files(&grow(&flash, 40).unwrap()) == expected);
    assert_eq!(flash.mutations(), writes);
}

#[test]
fn a_growth_that_cannot_work_is_refused_without_a_write() {
    let (flash, expected) = full_volume(31, 32, 1);
    let writes = flash.mutations();
    assert_eq!(grow(&flash, 30).err(), Some(Error::WrongGeometry));
    let cramped = NorFat::grow(flash.clone(), .., [0; 100]);
    assert!(matches!(cramped, Err(Error::MemoryTooSmall { .. })));
    assert_eq!(flash.mutations(), writes);
    // One more block, but two more anchors.
    assert_eq!(grow(&flash, 32).err(), Some(Error::Full));
    let fs = mount_in(&flash, 31).unwrap();
    assert!(files(&fs) == expected);
    fs.remove("large1").unwrap();
    assert_eq!(grow(&flash, 32).unwrap().stats().unwrap().files as usize, expected.len() - 1);

    let flash = chip(16_385);
    assert_eq!(grow(&flash, 16).err(), Some(Error::NotFormatted));
    format_in(&flash, 16);
    assert_eq!(grow(&flash, 16_385).err(), Some(Error::Config(ConfigError::BlockCount)));
}

#[test]
fn after_any_cut_the_volume_has_one_size_and_every_file() {
    for fault in [Fault::TornProgram, Fault::TornErase, Fault::WeakBits, Fault::FaintTear] {
        for skip in 0.. {
            let (flash, mut expected) = full_volume(12, 36, 4);
            arm(&flash, fault, skip, skip.into());
            let policy = match fault {
                Fault::FaintTear => WritePolicy::EraseFirst,
                _ => WritePolicy::TrustBlank,
            };
            let _ = NorFat::grow_with_policy(flash.clone(), .., vec![0; MEMORY], policy);
            if !flash.disarm() {
                assert!(skip > 5, "{fault:?} struck only {skip} times");
                break;
            }
            flash.power_cycle(skip.into());
            let fs = match [12, 36].map(|blocks| mount_in(&flash, blocks)) {
                [Ok(fs), Err(Error::WrongGeometry)] | [Err(Error::WrongGeometry), Ok(fs)] => fs,
                other => panic!("{fault:?} {skip}: {other:?}"),
            };
            assert!(files(&fs) == expected, "{fault:?} {skip}");
            fs.set_write_policy(policy);
            // A write settles the size, and leaves no table of the other size for a mount to find.
            fs.remove("log").unwrap();
            expected.remove("log");
            let blocks = fs.stats().unwrap().blocks;
            assert!(header_sizes(&flash).iter().all(|&size| size == blocks), "{fault:?} {skip}");
            grow(&flash, 36).unwrap();
            assert!(files(&reboot(&flash)) == expected, "{fault:?} {skip}");
        }
    }
}

/// Firmware was upgraded, then rolled back to a release that formatted, and is upgraded again.
#[test]
fn tables_of_an_earlier_larger_volume_do_not_come_back() {
    let flash = chip(200);
    let fs = format(&flash);
    fs.write("stale", b"stale").unwrap();
    (0..50).for_each(|_| fs.seal().unwrap());
    format_in(&flash, 16).write("fresh", b"fresh").unwrap();
    assert!(header_sizes(&flash).contains(&200));
    assert_eq!(mount_in(&flash, 200).err(), Some(Error::WrongGeometry));
    grow(&flash, 200).unwrap();
    assert_eq!(files(&reboot(&flash)), Files::from([("fresh".into(), b"fresh".into())]));
}

#[test]
fn a_file_that_looks_like_a_header_cannot_become_one() {
    let larger = chip(40);
    let fs = format(&larger);
    (0..50).for_each(|_| fs.seal().unwrap());
    let flash = chip(40);
    let fs = format_in(&flash, 16);
    fs.write("lookalike", &larger.image()[4 * BLOCK as usize..][..400]).unwrap();
    assert_eq!(grow(&flash, 40).err(), Some(Error::ForeignData));
    mount_in(&flash, 16).unwrap().remove("lookalike").unwrap();
    assert!(files(&grow(&flash, 40).unwrap()).is_empty());
}

/// `wipe` empties the first pairs, so a table that stayed in one would seem to be the newest.
#[test]
fn an_old_table_that_cannot_be_erased_never_replaces_the_grown_volume() {
    let flash = chip(200);
    let fs = format_in(&flash, 40);
    fs.write("a", b"old").unwrap();
    [0, BLOCK].into_iter().for_each(|anchor| flash.kill_sector(anchor));
    fs.write("a", b"new").unwrap();
    assert_eq!(grow(&flash, 200).err(), Some(Error::WornOut));
    let fs = mount_in(&flash, 40).unwrap();
    fs.write("b", b"later").unwrap();
    assert_eq!(read(&fs, "a").unwrap(), b"new");

    // The last table of the old size is sealed, so it may stay.
    let flash = chip(200);
    let fs = format_in(&flash, 40);
    fs.write("a", b"old").and_then(|()| fs.seal()).unwrap();
    let (anchor, image) = (table_address(&flash, &fs), flash.image());
    let fs = grow(&flash, 200).unwrap();
    fs.write("a", b"new").unwrap();
    while table_address(&flash, &fs) < 6 * BLOCK {
        fs.seal().unwrap();
    }
    flash.load(0, &[0xFF; 6 * BLOCK as usize]);
    flash.load(anchor, &image[anchor as usize..][..2 * BLOCK as usize]);
    assert_eq!(read(&reboot(&flash), "a").unwrap(), b"new");
}

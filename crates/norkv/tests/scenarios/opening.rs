//! `format`, `mount` and `mount_or_format` on ranges that are not quite right.

use nor_sim::Rng;

use super::*;

#[test]
fn a_range_one_sector_larger_or_smaller_is_refused_with_no_write() {
    let flash = SimFlash::new(chip(6, 8)).unwrap();
    let mut store = Kv::format(flash.clone(), SECTOR..5 * SECTOR, []).unwrap();
    (0..200_u32).for_each(|count| store.set(1, &count.to_le_bytes()).unwrap());
    let before = flash.mutations();
    for (start, end) in [(1, 6), (1, 4), (0, 5), (2, 5), (0, 4)] {
        let result = Kv::mount_or_format(flash.clone(), start * SECTOR..end * SECTOR, []);
        assert_eq!(result.err(), Some(Error::WrongGeometry));
    }
    assert_eq!(flash.mutations(), before);
}

#[test]
fn geometry_at_each_limit_works_and_just_past_it_is_refused() {
    let format = |sectors: u32, size: u32, word| {
        let chip = FlashConfig::new(sectors * size).with_erase_size(size).with_word_size(word);
        let flash = SimFlash::new(chip).unwrap();
        let mut store = Kv::format(flash.clone(), .., index())?;
        let longest = vec![0x5A; store.max_value_len()];
        store.set(1, &longest)?;
        assert_eq!(value(&mut reboot(&flash, 0), 1), Some(longest));
        Ok(())
    };
    assert_eq!(format(2, norkv::MIN_SECTOR_SIZE, 32), Ok(()));
    assert_eq!(format(2, norkv::MAX_SECTOR_SIZE, 32), Ok(()));
    assert_eq!(format(2, norkv::MIN_SECTOR_SIZE - 32, 32), Err(Error::SectorSize));
    assert_eq!(format(2, norkv::MAX_SECTOR_SIZE + 32, 32), Err(Error::SectorSize));
    assert_eq!(format(1, 512, 1), Err(Error::SectorCount));
    assert_eq!(format(65_536, 512, 1), Err(Error::SectorCount));
    let result = Kv::format(SimFlash::new(chip(3, 1)).unwrap(), 1..1025, []);
    assert!(matches!(result, Err(Error::Geometry(_))));
}

#[test]
fn flash_that_erases_to_zeros_is_named() {
    let flash = SimFlash::new(chip(2, 4).with_erased_value(0)).unwrap();
    assert_eq!(Kv::format(flash, .., []).err(), Some(Error::EraseFailed));
}

#[test]
fn mount_or_format_leaves_foreign_data_alone() {
    for (address, bytes) in [(0, vec![0; 1024]), (0, Rng::new(1).bytes(1024)), (700, vec![0xFE])] {
        let flash = SimFlash::new(chip(2, 4)).unwrap();
        flash.load(address, &bytes);
        assert_eq!(Kv::mount(flash.clone(), .., []).err(), Some(Error::NotFormatted));
        assert_eq!(Kv::mount_or_format(flash.clone(), .., []).err(), Some(Error::ForeignData));
        assert_eq!(flash.mutations(), 0);
        Kv::format(flash, .., []).unwrap().set(1, b"").unwrap();
    }
}

#[test]
fn mount_or_format_finishes_a_first_format_that_was_cut() {
    for fault in [Fault::TornProgram, Fault::TornErase, Fault::WeakBits] {
        let flash = SimFlash::new(chip(2, 8)).unwrap();
        sweep(&flash, fault, 20, |arm, seed| {
            arm();
            let was_cut = Kv::mount_or_format(flash.clone(), .., []).is_err();
            power_cycle(&flash, seed);
            Kv::mount_or_format(flash.clone(), .., []).unwrap().set(1, b"first").unwrap();
            assert_eq!(value(&mut reboot(&flash, seed), 1).unwrap(), b"first");
            was_cut
        });
    }
}

#[test]
fn a_later_format_version_is_named_and_never_formatted_over() {
    let (flash, _) = fresh(chip(2, 4));
    let mut header = flash.image()[..28].to_vec();
    header[5] = 2;
    header.extend(nor_hal::for_stores::Crc32c::of(&header).value().to_le_bytes());
    flash.load(0, &header.repeat(2));
    assert_eq!(norkv::probe(&header), Some(norkv::Probe::UnsupportedVersion(2)));
    assert_eq!(Kv::mount_or_format(flash, .., []).err(), Some(Error::UnsupportedVersion(2)));
}

#[test]
fn the_sequence_number_wraps_with_a_mount_after_each_step() {
    let (flash, _) = fresh(chip(4, 8));
    let newest_and_oldest = || {
        let image = flash.image();
        let headers = image.chunks(SECTOR as usize).filter(|sector| norkv::probe(sector).is_some());
        let numbers = headers.map(|it| u32::from_le_bytes(it[14..18].try_into().unwrap()));
        (numbers.clone().min().unwrap(), numbers.max().unwrap())
    };
    assert_eq!(newest_and_oldest().1, u32::MAX - 1);
    for step in 0..8 {
        reboot(&flash, 0).set(1, &[step; 300]).unwrap();
        assert_eq!(value(&mut reboot(&flash, 0), 1).unwrap(), [step; 300]);
    }
    assert!(newest_and_oldest().1 < 10);
}

#[test]
fn a_faint_first_format_and_a_cut_first_write_are_not_foreign_data() {
    let flash = SimFlash::new(chip(2, 8)).unwrap();
    let boot = |seed| {
        power_cycle(&flash, seed);
        Kv::mount_or_format(flash.clone(), .., [])
    };
    for seed in 0..200 {
        flash.restore(&SimFlash::new(chip(2, 8)).unwrap().snapshot());
        // The notice, an erase, header A and two checkpoints come before header B.
        arm(&flash, Fault::FaintTear, 5, seed);
        assert!(Kv::mount_or_format(flash.clone(), .., []).is_err());
        let mut store = boot(seed).unwrap();
        arm(&flash, Fault::TornErase, 0, seed);
        let _ = store.set(1, b"first");
        assert_eq!(boot(seed + 1000).err(), None);
    }
}

//! Bit rot, worn blocks and foreign content.

use nor_hal::Crc32c;

use super::*;

fn populated(flash: &SimFlash) -> Fs {
    let fs = format(flash);
    (0..6).for_each(|n| fs.write(&format!("f{n}"), &noise(n, n * n * 70)).unwrap());
    fs
}

#[test]
fn any_flipped_bit_costs_at_most_the_file_that_holds_it() {
    let flash = chip(14);
    let expected = files(&populated(&flash));
    let (intact, mut lost) = (flash.snapshot(), 0);
    for address in 0..14 * BLOCK {
        flash.restore(&intact);
        flash.flip(address, 1 << (address % 8));
        let (fs, mut reported) = (reboot(&flash), Vec::new());
        fs.check_with(|damage| {
            reported.extend(damage.file.map(|name| (name.to_owned(), damage.offset)))
        })
        .unwrap();
        for (name, data) in &expected {
            match read(&fs, name) {
                Ok(found) => assert!(found == *data),
                Err(Error::Damaged { offset }) => {
                    assert!(
                        reported == [(name.clone(), offset)] && address - offset < 512,
                        "{address}"
                    );
                    lost += 1;
                }
                Err(error) => panic!("{address}: {error}"),
            }
        }
    }
    assert_eq!(
        lost,
        expected.values().map(|data| data.len() + data.len() / 508 * 4).sum::<usize>()
    );
}

#[test]
fn one_table_copy_can_be_ruined_in_any_way_and_is_repaired() {
    for (copy, from, fill) in [0, BLOCK]
        .into_iter()
        .flat_map(|copy| [(copy, 0, 0xFF), (copy, 0, 0), (copy, 20, 0x55), (copy, 150, 0xFF)])
    {
        let flash = chip(14);
        let fs = populated(&flash);
        let (expected, table) = (files(&fs), table_address(&flash, &fs));
        flash.load(table + copy + from, &vec![fill; (BLOCK - from) as usize]);
        let fs = reboot(&flash);
        assert!(
            files(&fs) == expected && fs.check().unwrap().table_degraded,
            "{copy} {from} {fill}"
        );
        assert_eq!(fs.maintain(), Ok(true));
        let fs = reboot(&flash);
        assert!(files(&fs) == expected && fs.check().unwrap().is_healthy());
    }
}

#[test]
fn losing_both_copies_is_an_error_and_never_an_older_state() {
    for (offset, len) in [(0, BLOCK), (200, 1)] {
        let flash = chip(14);
        let fs = populated(&flash);
        (0..60).for_each(|n| fs.write("f0", &[n]).unwrap());
        let table = table_address(&flash, &fs);
        [0, BLOCK]
            .into_iter()
            .for_each(|copy| flash.load(table + copy + offset, &vec![0xEE; len as usize]));
        assert_eq!(mount(&flash).err(), Some(Error::Corrupt));
    }
}

#[test]
fn a_read_after_a_seek_is_verified_and_can_skip_the_damage() {
    let flash = chip(14);
    let (fs, data) = (format(&flash), noise(1, 3000));
    fs.write("a", &data).unwrap();
    flash.flip(
        flash.image().windows(8).position(|bytes| *bytes == data[1100..1108]).unwrap() as u32,
        1,
    );
    let (mut reader, mut found) = (fs.open("a").unwrap(), [0; 4]);
    reader.seek(norfat::SeekFrom::Start(1500)).unwrap();
    assert!(matches!(reader.read(&mut found), Err(Error::Damaged { .. })));
    reader.seek(norfat::SeekFrom::Start(1524)).unwrap();
    assert_eq!((reader.read(&mut found), &found[..]), (Ok(4), &data[1524..1528]));
}

#[test]
fn worn_blocks_are_retired_for_good_and_a_worn_slot_is_skipped() {
    let flash = chip(40);
    let fs = populated(&flash);
    let worn = [20, 21, 33];
    worn.into_iter().chain([3]).for_each(|block| flash.wear_out(block * BLOCK));
    let churn = |fs: &Fs| (0..700).for_each(|n| fs.write("hot", &noise(n, 900)).unwrap());
    churn(&fs);
    let (fs, before) = (reboot(&flash), flash.wear());
    assert_eq!(fs.stats().unwrap().blocks_retired, 3);
    churn(&fs);
    assert!(worn.iter().all(|&block| flash.wear()[block as usize] == before[block as usize]));
    assert!(reboot(&flash).check().unwrap().is_healthy());
}

#[test]
fn foreign_content_and_unknown_versions_are_not_mounted_and_not_touched() {
    let flash = chip(8);
    format(&flash);
    let mut future = flash.image();
    future[4] = 2;
    let crc = Crc32c::of(&future[..24]).to_le_bytes();
    future[24..28].copy_from_slice(&crc);
    let before = flash.mutations();
    for (content, error) in [
        (future, Error::UnsupportedVersion(2)),
        (vec![0; 8192], Error::NotFormatted),
        (noise(1, 8192), Error::NotFormatted),
    ] {
        flash.load(0, &content);
        assert_eq!((mount(&flash).err(), flash.mutations()), (Some(error), before));
    }
}

#[test]
fn an_abandoned_swap_and_a_flipped_bit_do_not_undo_later_writes() {
    for skip in 0..6 {
        let flash = chip(40);
        let fs = format(&flash);
        fs.write("a", b"old").unwrap();
        let start = flash.snapshot();
        for seed in 0..12 {
            flash.restore(&start);
            let fs = reboot(&flash);
            arm(&flash, Fault::TornProgram, skip, seed);
            let _ = fs.seal();
            reboot(&flash).write("a", b"new").unwrap();
            flash.flip(3 * BLOCK + 5, 1);
            assert_eq!(read(&reboot(&flash), "a").unwrap(), b"new", "{skip} {seed}");
        }
    }
}

#[test]
fn a_full_volume_whose_reserve_wears_still_removes_and_promises_no_false_room() {
    for (blocks, worn) in [(12, 1), (64, 2), (64, 4)] {
        let flash = chip(blocks);
        let fs = format(&flash);
        let count = fill(&fs, "f", 490);
        let image = flash.image();
        let unused = (6..blocks).filter(|block| {
            nor_hal::is_erased(&image[(block * BLOCK) as usize..][..BLOCK as usize])
        });
        for block in unused.take(worn) {
            flash.load(block * BLOCK, &[0]);
            flash.wear_out(block * BLOCK);
        }
        for n in (0..count).step_by(2) {
            let fs = reboot(&flash);
            fs.seal().and_then(|()| fs.remove(&format!("f{n}"))).unwrap();
        }
        let fs = reboot(&flash);
        let _ = fs.write("probe", &[0; 1000]);
        let free = fs.stats().unwrap().free as usize;
        assert!(free == 0 || fs.write("rest", &noise(1, free)).is_ok(), "{blocks}: {free}");
    }
}

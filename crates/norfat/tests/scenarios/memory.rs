//! The working memory follows the files that exist.

use super::*;

/// A volume that held 200 files, of which those in `kept` are left.
fn thinned(kept: &[usize]) -> (SimFlash, Files) {
    let flash = sectors(64);
    let fs = format(&flash);
    (0..200).for_each(|n| fs.write(&format!("f{n}"), &noise(n, 40)).unwrap());
    (0..200).filter(|n| !kept.contains(n)).for_each(|n| fs.remove(&format!("f{n}")).unwrap());
    (flash, files(&fs))
}

fn memory_for(files: u16) -> usize {
    Config::new().memory(64 * 4096, 4096, files)
}

fn mount_with(flash: &SimFlash, files: u16) -> Result<Fs, Error> {
    NorFat::mount(flash.clone(), .., vec![0xA5; memory_for(files)])
}

#[test]
fn memory_for_16_files_mounts_the_last_5_of_200() {
    let (flash, mut expected) = thinned(&[195, 196, 197, 198, 199]);
    let (writes, reads) = (flash.mutations(), flash.counters().reads);
    let fs = mount_with(&flash, 16).unwrap();
    let first_reads = flash.counters().reads - reads;
    assert!(files(&fs) == expected && fs.check().unwrap().is_healthy());
    assert_eq!(flash.mutations(), writes);

    for name in (0..11).map(|n| format!("new{n}")).chain(["f197".into()]) {
        fs.write(&name, b"data").unwrap();
        expected.insert(name, b"data".into());
    }
    assert_eq!(fs.write("one too many", b""), Err(Error::TooManyFiles));
    let reads = flash.counters().reads;
    let fs = mount_with(&flash, 16).unwrap();
    assert!(flash.counters().reads - reads < first_reads / 2, "the new ids are stored");
    assert!(files(&fs) == expected);
}

#[test]
fn the_memory_that_an_error_asks_for_is_just_enough() {
    for kept in [vec![], vec![199], (0..200).step_by(7).collect(), (100..200).collect()] {
        let ((flash, expected), count) = (thinned(&kept), kept.len() as u16);
        for too_few in [0, count / 2, count.saturating_sub(1)].into_iter().filter(|&n| n < count) {
            let needed = memory_for(count);
            assert_eq!(mount_with(&flash, too_few).err(), Some(Error::MemoryTooSmall { needed }));
        }
        assert!(files(&mount_with(&flash, count).unwrap()) == expected);
    }
}

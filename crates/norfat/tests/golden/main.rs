//! Images that the first release wrote. They are never regenerated: every later
//! release must open them, read all that they hold, and write to them.

use nor_sim::{Device, FlashConfig, SimFlash};
use norfat::Timestamp;
use norfat::blocking::NorFat;

/// Each file's content is a function of its length, and so is its timestamp.
const FILES: [(&str, usize); 6] = [
    ("empty", 0),
    ("tiny", 5),
    ("net/größe", 300),
    ("chunk", 508),
    ("big", 3000),
    ("journal", 777),
];

fn content(len: usize) -> Vec<u8> {
    (0..len).map(|at| (at * at / 7 + len) as u8).collect()
}

fn exercise(image: &[u8], word: u32, sealed: bool) {
    let flash = SimFlash::new(
        FlashConfig::new(image.len() as u32).with_erase_size(512).with_word_size(word),
    )
    .unwrap();
    flash.load(0, image);
    let mount = || NorFat::mount(flash.clone(), .., [0; 512]).unwrap();
    let (fs, mut buffer) = (mount(), [0; 4096]);
    assert_eq!(fs.stats().map(|stats| (stats.files, stats.sealed)), Ok((6, sealed)));
    for (name, len) in FILES {
        assert_eq!(fs.read(name, &mut buffer).unwrap(), content(len));
        assert_eq!(fs.metadata(name).unwrap().timestamp, Timestamp(1_700_000_000 + len as u64));
    }
    let mut journal = fs.append("journal").unwrap();
    journal.write_all(b"more").unwrap();
    journal.close().unwrap();
    fs.write("new", &content(600)).unwrap();
    assert_eq!(
        mount().read("journal", &mut buffer).unwrap(),
        [&content(777), &b"more"[..]].concat()
    );
    assert_eq!(mount().read("new", &mut buffer).unwrap(), content(600));
    assert!(mount().check().unwrap().is_healthy() && flash.violation().is_none());
}

/// It has a table of several blocks with commits in it, erased blocks and a retired one.
#[test]
fn used_volume_v1() {
    exercise(include_bytes!("used-v1.img"), 1, false);
}

/// It has 16-byte words, so files' last bytes are in the table.
#[test]
fn sealed_volume_v1() {
    exercise(include_bytes!("sealed-v1.img"), 16, true);
}

//! Images of format version 1. They are never regenerated: every later release must open them,
//! read all that they hold, and write to them.

use nor_sim::{FlashConfig, SimFlash};
use norkv::RawKey;
use norkv::blocking::Kv;

/// Each image has been round its sectors, and has a removed key and a value of three frames.
fn exercise(image: &[u8], erase_size: u32, word_size: u32) {
    let chip = FlashConfig::new(image.len() as u32).with_erase_size(erase_size);
    let flash = SimFlash::new(chip.with_word_size(word_size)).unwrap();
    flash.load(0, image);
    let mut due: Vec<(RawKey<'_>, &[u8])> = vec![
        (1.into(), b"count 59"),
        (70_000.into(), &[b'x'; 130]),
        ("name".into(), b"golden"),
        ("empty".into(), b""),
    ];
    for _ in 0..2 {
        let mut store = Kv::mount(flash.clone(), .., []).unwrap();
        for &(key, value) in &due {
            assert_eq!(store.get(key, &mut [0; 130]), Ok(Some(value)));
        }
        let health = store.check().unwrap();
        assert!(health.is_healthy() && health.keys == 4);
        due[0].1 = b"newer";
        store.set(1, b"newer").unwrap();
    }
}

#[test]
fn two_sectors_of_wide_words_v1() {
    exercise(include_bytes!("two-sectors-v1.img"), 512, 8);
}

#[test]
fn a_log_of_several_sectors_v1() {
    exercise(include_bytes!("five-sectors-v1.img"), 512, 1);
}

#[test]
fn a_sealed_image_v1() {
    exercise(include_bytes!("sealed-v1.img"), 1024, 32);
}

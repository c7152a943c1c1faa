//! Images that the first release wrote. They are never regenerated: every later
//! release must open them, read all that they hold, and write to them.

use nor_sim::{Device, FlashConfig, SimFlash};
use norfds::blocking::Fds;
use norfds::{Config, CrcMode, FileId, Key};

/// Key `k` of 1 to 5 holds `4k` bytes of `k`, after updates, a delete and collections.
fn exercise(image: &[u8], crc: CrcMode) {
    let flash = SimFlash::new(
        FlashConfig::new(1536).with_erase_size(512).with_word_size(4).with_writes_per_word(Some(2)),
    )
    .unwrap();
    flash.load(0, image);
    for keys in [5, 6] {
        let mut fds =
            Fds::mount(flash.clone(), .., Config::new().with_page_size(512).with_crc(crc), [])
                .unwrap();
        assert_eq!(
            fds.check().map(|health| (health.records, health.is_healthy())),
            Ok((keys.into(), true))
        );
        for key in 1..=keys {
            assert_eq!(
                fds.get(FileId(9), Key(key), &mut [0; 24]),
                Ok(Some(&vec![key as u8; 4 * usize::from(key)][..]))
            );
        }
        fds.set(FileId(9), Key(6), &[6; 24]).unwrap();
    }
    assert_eq!(flash.violation(), None);
}

#[test]
fn with_crcs_v1() {
    exercise(include_bytes!("crc-on-v1.img"), CrcMode::On);
}

#[test]
fn without_crcs_v1() {
    exercise(include_bytes!("crc-off-v1.img"), CrcMode::Off);
}

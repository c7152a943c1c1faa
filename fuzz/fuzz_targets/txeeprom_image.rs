//! Mounts, reads and writes arbitrary txeeprom images.
#![no_main]

use std::sync::LazyLock;

use nor_sim::{Device, SimEeprom};
use norkit_fuzz::{CALL_LIMIT, Input};
use txeeprom::blocking::TxEeprom;
use txeeprom::{Config, FormatVersion};

const V1: Config = Config::new();
const V2: Config = V1.with_format_version(FormatVersion::V2);
const MEMORY: usize = V1.memory(256);

/// Page sizes, each with an image.
static BASES: LazyLock<Vec<(u32, Vec<u8>)>> = LazyLock::new(|| {
    let build = |(size, page, config)| {
        let eeprom = SimEeprom::new(size, page).unwrap();
        let mut store = TxEeprom::format(eeprom.clone(), .., config, [0; MEMORY]).unwrap();
        for n in 0..7 {
            let mut transaction = store.begin().unwrap();
            transaction.write_at(n * page + 3, &vec![n as u8; page as usize]).unwrap();
            transaction.commit().unwrap();
        }
        (page, eeprom.image())
    };
    let version_1 = [(256, 8, V1), (2048, 32, V1), (4096, 128, V1)];
    let version_2 = [(1024, 8, V2), (2048, 32, V2), (4096, 64, V2)];
    version_1.into_iter().chain(version_2).map(build).collect()
});

libfuzzer_sys::fuzz_target!(|input: Input| {
    let (&page, image) = input.patch(&BASES);
    let eeprom = SimEeprom::new(image.len() as u32, page).unwrap();
    eeprom.load(0, &image);
    eeprom.limit_calls(CALL_LIMIT);
    let _ = txeeprom::probe(&image);
    let Ok(mut store) = TxEeprom::mount(eeprom.clone(), .., [0; MEMORY]) else { return };
    for _ in 0..2 {
        let _ = store.check();
        let _ = store.stats();
        let _ = store.read_at(5, &mut [0; 40]);
        let last = store.pages() - 1;
        if let Ok(mut transaction) = store.begin() {
            let _ = transaction.write(last, &vec![7; page as usize]);
            let _ = transaction.write_at(1, b"x");
            let _ = transaction.commit();
        }
        let _ = store.scrub();
    }
    let _ = store.upgrade(V2, 1);
    assert_eq!(eeprom.violation(), None);
});

//! Images that the first release wrote. They are never regenerated: every later
//! release must open them, read all that they hold, and write to them.

use nor_sim::{FlashConfig, SimEeprom, SimFlash};
use shadow::blocking::{Medium, Shadow};
use shadow::{Config, OnEeprom};

const CLASSIC: Config = Config::new();
const SLOTS: Config = Config::new().with_slots(24);

/// Each image has had 22 saves.
fn exercise<D: Medium>(device: impl Fn() -> D, config: Config) {
    let mut buffer = [0; 24];
    let mut store = Shadow::mount(device(), .., config).unwrap();
    assert_eq!(store.load(&mut buffer).unwrap(), Some(&b"golden version 22"[..]));
    assert!(store.check().unwrap().is_healthy());
    store.store(b"newer").unwrap();
    assert_eq!(
        Shadow::mount(device(), .., config).unwrap().load(&mut buffer).unwrap(),
        Some(&b"newer"[..])
    );
}

#[test]
fn both_modes_on_flash_v1() {
    for (image, config) in [
        (include_bytes!("flash-classic-v1.img"), CLASSIC),
        (include_bytes!("flash-slots-v1.img"), SLOTS),
    ] {
        let flash =
            SimFlash::new(FlashConfig::new(1024).with_erase_size(256).with_word_size(4)).unwrap();
        flash.load(0, image);
        exercise(|| flash.clone(), config);
    }
}

#[test]
fn both_modes_on_eeprom_v1() {
    for (image, config) in [
        (include_bytes!("eeprom-classic-v1.img"), CLASSIC),
        (include_bytes!("eeprom-slots-v1.img"), SLOTS),
    ] {
        let eeprom = SimEeprom::new(1024, 16).unwrap();
        eeprom.load(0, image);
        exercise(|| OnEeprom(eeprom.clone()), config);
    }
}

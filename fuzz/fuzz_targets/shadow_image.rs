//! Probes, mounts, reads and writes arbitrary shadow images, on flash and on EEPROM.
#![no_main]

use std::sync::LazyLock;

use nor_sim::{Device, FlashConfig, SimEeprom, SimFlash};
use norkit_fuzz::{CALL_LIMIT, Input, base};
use shadow::blocking::{Medium, Shadow};
use shadow::{Config, OnEeprom, PROBE_LEN, Probe};

const SIZE: u32 = 1024;
const PAGE: u32 = 16;

/// A store's configuration and its flash, or `None` for EEPROM.
type Shape = (Config, Option<FlashConfig>);

static BASES: LazyLock<Vec<(Shape, Vec<u8>)>> = LazyLock::new(|| {
    let mut bases = Vec::new();
    for config in [Config::new(), Config::new().with_slots(40)] {
        for word in [1, 8] {
            let chip = FlashConfig::new(SIZE).with_erase_size(256).with_word_size(word);
            bases.push(((config, Some(chip)), base(chip, |flash| fill(flash, config)).1));
        }
        let eeprom = SimEeprom::new(SIZE, PAGE).unwrap();
        fill(OnEeprom(eeprom.clone()), config);
        bases.push(((config, None), eeprom.image()));
    }
    bases
});

fn fill(device: impl Medium, config: Config) {
    let mut store = Shadow::format(device, .., config).unwrap();
    (0..13).for_each(|n| store.store(&[n; 30]).unwrap());
}

fn exercise(device: impl Medium, config: Config) {
    let Ok(mut store) = Shadow::mount(device, .., config) else { return };
    for len in [3, store.max_payload()] {
        let _ = store.check();
        let _ = store.stats();
        let _ = store.load(&mut [0; SIZE as usize]);
        let _ = store.store(&vec![7; len]);
        let _ = store.maintain();
    }
    let _ = store.clear();
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let (&(config, chip), image) = input.patch(&BASES);
    let recorded = image.windows(PROBE_LEN).step_by(16).find_map(|at| match shadow::probe(at) {
        Some(Probe::Block { config, .. }) => Some(config),
        _ => None,
    });
    for config in [config].into_iter().chain(recorded) {
        if let Some(chip) = chip {
            let flash = SimFlash::new(chip).unwrap();
            flash.load(0, &image);
            flash.limit_calls(CALL_LIMIT);
            exercise(flash.clone(), config);
            assert_eq!(flash.violation(), None);
        } else {
            let eeprom = SimEeprom::new(SIZE, PAGE).unwrap();
            eeprom.load(0, &image);
            eeprom.limit_calls(CALL_LIMIT);
            exercise(OnEeprom(eeprom.clone()), config);
            assert_eq!(eeprom.violation(), None);
        }
    }
});

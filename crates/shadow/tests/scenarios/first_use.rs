//! `mount_or_format` on blank blocks, on interrupted formats and on other people's data.

use nor_hal::blocking::Ecc;
use nor_sim::{Rng, SimEeprom};
use shadow::OnEeprom;

use super::*;

/// Interrupts a first format several times running, each time by one of `faults` at a random step.
/// Returns in how many trials the next `mount_or_format` then gives `ForeignData`.
fn refusals<S: Device, D: Medium<Error = SimError>>(
    device: &S,
    medium: fn(S) -> D,
    faults: &[Fault],
    interruptions: usize,
) -> usize {
    let blank = device.snapshot();
    let is_refused = |&seed: &u64| {
        let (mut rng, config) = (Rng::new(seed), if seed % 2 == 0 { CLASSIC } else { SLOTS });
        device.restore(&blank);
        for _ in 0..interruptions {
            let fault = *rng.pick(faults).unwrap();
            let steps = if fault == Fault::BusError { 400 } else { 1 + rng.below(14) };
            arm(device, fault, rng.below(steps) as u32, rng.u64());
            let _ = match rng.one_in(2) {
                true => Shadow::format(medium(device.clone()), .., config),
                false => Shadow::mount_or_format(medium(device.clone()), .., config),
            };
            device.disarm();
            device.end_sag();
            device.power_cycle(rng.u64());
        }
        match Shadow::mount_or_format(medium(device.clone()), .., config) {
            Err(Error::ForeignData) => return true,
            store => {
                let mut store = store.unwrap();
                assert_eq!(payload(&mut store), None);
                store.store(b"first").unwrap();
            }
        }
        device.power_cycle(rng.u64());
        let mut store = Shadow::mount_or_format(medium(device.clone()), .., config).unwrap();
        assert_eq!((text(&mut store).as_str(), device.violation()), ("first", None));
        false
    };
    let count = (0..1000).filter(is_refused).count();
    device.restore(&blank);
    count
}

const ANYWHERE: [Fault; 3] = [Fault::SilentFailure, Fault::SupplySag, Fault::BusError];

#[test]
fn a_first_format_of_flash_that_is_interrupted_again_and_again_is_finished() {
    let cuts = [Fault::TornProgram, Fault::TornErase, Fault::WeakBits, Fault::UnstableBits];
    let faults = [&cuts[..], &[Fault::EccRead], &ANYWHERE].concat();
    for chip in [chip(), chip().with_erase_size(64).with_word_size(8).with_read_size(4)] {
        let flash = SimFlash::new(chip).unwrap();
        for times in [0, 1, 2, 5] {
            assert_eq!(refusals(&flash, |it| Ecc::new(it, SimError::is_ecc), &faults, times), 0);
        }
    }
}

#[test]
fn a_first_format_of_eeprom_that_is_interrupted_again_and_again_is_finished() {
    let faults = [&[Fault::TornPage; 3][..], &ANYWHERE].concat();
    for (size, page) in [(256, 8), (512, 32), (2048, 256)] {
        let eeprom = SimEeprom::new(size, page).unwrap();
        for times in [0, 1, 2, 5] {
            assert_eq!(refusals(&eeprom, OnEeprom, &faults, times), 0);
        }
    }
}

#[test]
fn a_faint_tear_in_a_first_format_is_refused_only_after_a_second_cut() {
    let flash = SimFlash::new(chip()).unwrap();
    assert_eq!(refusals(&flash, |it| it, &[Fault::FaintTear], 1), 0);
    let refused = refusals(&flash, |it| it, &[Fault::FaintTear, Fault::TornErase], 2);
    println!("{refused} of 1,000 first formats with two cuts, half of them faint, were refused");
    assert!(refused < 20);
}

#[test]
fn noise_in_the_commit_word_does_not_finish_a_first_format_that_has_no_ready_bit() {
    for config in [CLASSIC, SLOTS] {
        // The format is cut at each step in turn, until it has written the header.
        let has_header = |image: &Vec<u8>| image.starts_with(b"Sh");
        let cut_at = |step| {
            let flash = SimFlash::new(chip()).unwrap();
            arm(&flash, Fault::FaintTear, step, 0);
            let _ = Shadow::format(flash.clone(), .., config);
            flash.image()
        };
        let flash = SimFlash::new(chip()).unwrap();
        flash.load(0, &(0..8).map(cut_at).find(has_header).unwrap());
        flash.flip(SEAL, 1);
        assert_eq!(mount(&flash, config).err(), Some(Error::NotFormatted));
        Shadow::mount_or_format(flash.clone(), .., config).unwrap().store(b"first").unwrap();
        assert_eq!(text(&mut reboot(&flash, config, 0)), "first");
    }
}

/// Checks that `device` is refused and not written, whichever one read goes bad.
fn is_refused<S: Device, D: Medium<Error = SimError>>(device: &S, medium: fn(S) -> D) {
    for skip in 0.. {
        arm(device, Fault::BadRead, skip, skip.into());
        let error = Shadow::mount_or_format(medium(device.clone()), .., SLOTS).err();
        assert_eq!((error, device.mutations()), (Some(Error::ForeignData), 0));
        if !device.disarm() {
            return;
        }
    }
}

#[test]
fn other_data_is_refused_and_kept_even_with_a_bad_read() {
    let littlefs = b"\x01\0\0\0\xF0\x0F\xFF\xF7littlefs\x2F\xE0\0\x10".to_vec();
    let whole = [(0, littlefs), (0, vec![0; 512]), (0, Rng::new(1).bytes(512))];
    let strays = [0, 25, 200, 255, 256, 420, 511].map(|address| (address, vec![0x01]));
    for (address, bytes) in whole.into_iter().chain(strays) {
        let (flash, eeprom) = (SimFlash::new(chip()).unwrap(), SimEeprom::new(512, 32).unwrap());
        flash.load(address, &bytes);
        eeprom.load(address, &bytes);
        is_refused(&flash, |flash| flash);
        is_refused(&eeprom, OnEeprom);
        assert_eq!(mount(&flash, SLOTS).err(), Some(Error::NotFormatted));
    }
}

#[test]
fn a_stray_byte_on_eeprom_is_refused_everywhere_but_in_the_page_of_the_first_write() {
    let is_formatted = |&address: &u32| {
        let eeprom = SimEeprom::new(512, 16).unwrap();
        eeprom.load(address, &[0]);
        Shadow::mount_or_format(OnEeprom(eeprom), .., SLOTS).is_ok()
    };
    assert_eq!(Vec::from_iter((0..512).filter(is_formatted)), Vec::from_iter(64..80));
}

#[test]
fn a_bad_read_does_not_stop_a_first_format() {
    for skip in 0.. {
        let flash = SimFlash::new(chip()).unwrap();
        arm(&flash, Fault::BadRead, skip, skip.into());
        Shadow::mount_or_format(flash.clone(), .., SLOTS).unwrap();
        if !flash.disarm() {
            return;
        }
    }
}

#[test]
fn data_between_the_blocks_is_neither_refused_nor_touched() {
    let flash = SimFlash::new(FlashConfig::new(3 * BLOCK).with_erase_size(BLOCK)).unwrap();
    flash.load(BLOCK, &[0x42; BLOCK as usize]);
    Shadow::mount_or_format(flash.clone(), .., SLOTS.with_block_size(BLOCK)).unwrap();
    assert_eq!((flash.wear(), &flash.image()[256..512]), (vec![1, 0, 1], &[0x42; 256][..]));
}

#[test]
fn a_store_is_mounted_and_its_errors_pass_through_with_no_write() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    store.store(b"kept").unwrap();
    let before = flash.mutations();
    let open = |config| Shadow::mount_or_format(flash.clone(), .., config);
    assert_eq!(text(&mut open(CLASSIC).unwrap()), "kept");
    assert_eq!(open(SLOTS).err(), Some(Error::WrongMode));
    [BLOCK - 8, 2 * BLOCK - 8].iter().for_each(|&trailer| flash.load(trailer, &[0x33; 8]));
    assert_eq!((open(CLASSIC).err(), flash.mutations()), (Some(Error::Corrupt), before));
}

#[test]
fn a_faint_commit_word_and_a_torn_erase_do_not_make_a_first_format_corrupt() {
    for (skip, seed) in (0..12).flat_map(|skip| (0..200).map(move |seed| (skip, seed))) {
        let (flash, mut rng) = (SimFlash::new(chip()).unwrap(), Rng::new(seed));
        for (fault, skip) in [(Fault::FaintTear, skip), (Fault::TornErase, 0)] {
            arm(&flash, fault, skip, rng.u64());
            let _ = Shadow::mount_or_format(flash.clone(), .., CLASSIC);
            flash.disarm();
            flash.power_cycle(rng.u64());
        }
        assert_ne!(Shadow::mount(flash, .., CLASSIC).err(), Some(Error::Corrupt), "{skip} {seed}");
    }
}

//! Bad reads, a sagging supply, dead sectors, and images that a programmer wrote.

use nor_hal::blocking::Flash;
use nor_sim::{Rng, SimEeprom};
use shadow::OnEeprom;

use super::*;

/// Lets a bad read strike each read in turn of a mount, 20 saves and the loads between them.
fn survives_every_bad_read<S: Device, D: Medium>(device: S, medium: fn(S) -> D, config: Config) {
    Shadow::format(medium(device.clone()), .., config).unwrap().store(&[0; 20]).unwrap();
    let start = device.snapshot();
    for skip in 0.. {
        device.restore(&start);
        arm(&device, Fault::BadRead, skip, skip.into());
        let mut store = Shadow::mount(medium(device.clone()), .., config).unwrap();
        for n in 1..=if config == CLASSIC { 3 } else { 18 } {
            store.store(&[n; 20]).unwrap();
            if n % 3 == 0 {
                store.maintain().unwrap();
                assert_eq!((payload(&mut store), store.fell_back()), (Some(vec![n; 20]), false));
            }
        }
        let (struck, last) = (device.disarm(), payload(&mut store));
        let mut store = Shadow::mount(medium(device.clone()), .., config).unwrap();
        assert_eq!((payload(&mut store), device.violation()), (last, None));
        assert!(store.check().unwrap().is_healthy());
        if !struck {
            return assert!(skip > 100);
        }
    }
}

#[test]
fn one_bad_read_at_any_position_changes_nothing() {
    for config in [CLASSIC, SLOTS] {
        survives_every_bad_read(SimFlash::new(chip()).unwrap(), |flash| flash, config);
        survives_every_bad_read(SimEeprom::new(512, 16).unwrap(), OnEeprom, config);
    }
}

#[test]
fn a_reader_hands_out_no_byte_of_a_bad_read() {
    let (flash, mut store) = fresh(chip(), CLASSIC);
    let bytes = Rng::new(1).bytes(200);
    store.store(&bytes).unwrap();
    for seed in 0..100 {
        let mut reader = store.reader().unwrap().unwrap();
        arm(&flash, Fault::BadRead, seed as u32 % 12, seed);
        for expected in bytes.chunks(50) {
            let mut piece = [0; 50];
            assert_eq!((reader.read(&mut piece), &piece[..]), (Ok(50), expected));
        }
        assert!(flash.disarm());
    }
}

#[test]
fn after_a_sag_of_any_length_nothing_is_lost_and_every_slot_is_back() {
    for (config, seed) in [CLASSIC, SLOTS].into_iter().flat_map(|c| (0..150).map(move |n| (c, n))) {
        let (flash, mut store) = fresh(chip(), config);
        (0..=seed % 9).for_each(|_| store.store(&[0; 2]).unwrap());
        arm(&flash, Fault::SupplySag, seed as u32 % 5, seed);
        let mut last = vec![0; 2];
        for n in 1..600_u16 {
            match store.store(&n.to_le_bytes()) {
                Ok(()) => last = n.to_le_bytes().into(),
                Err(error) => assert!(matches!(error, Error::WornOut | Error::EraseFailed)),
            }
            if seed % 2 == 0 {
                store = mount(&flash, config).unwrap();
            }
            assert_eq!(payload(&mut store).as_ref(), Some(&last));
            if n > 5 && !flash.trouble().sagging {
                break;
            }
        }
        fill(&mut store);
        store.store(b"new").unwrap();
        let mut store = reboot(&flash, config, seed);
        let stats = store.stats().unwrap();
        assert_eq!((text(&mut store).as_str(), stats.slots_free), ("new", stats.slots - 1));
    }
}

#[test]
fn a_dead_sector_ends_writing_and_keeps_the_last_save() {
    for (config, dead) in [(CLASSIC, 0), (CLASSIC, BLOCK), (SLOTS, 0), (SLOTS, BLOCK)] {
        let (flash, mut store) = fresh(chip(), config);
        store.store(&[0]).unwrap();
        flash.kill_sector(dead);
        let mut last = 0;
        for n in 1..50 {
            match store.store(&[n]) {
                Ok(()) => last = n,
                Err(error) => assert_eq!(error, Error::Device(SimError::Driver)),
            }
            assert_eq!(payload(&mut store), Some(vec![last]));
            assert_eq!(payload(&mut mount(&flash, config).unwrap()), Some(vec![last]));
        }
        assert!(last < 16);
    }
}

#[test]
fn a_save_cut_with_unstable_bits_reads_the_same_every_time() {
    for config in [CLASSIC, SLOTS] {
        for (skip, seed) in (0..7).flat_map(|skip| (0..30).map(move |seed| (skip, seed))) {
            let (flash, mut store) = fresh(chip(), config);
            (0..6 + seed % 2).for_each(|_| store.store(b"old").unwrap());
            arm(&flash, Fault::UnstableBits, skip, seed);
            let _ = store.store(b"new");
            let mut store = reboot(&flash, config, seed);
            let first = text(&mut store);
            assert!((0..12).all(|_| text(&mut store) == first && !store.fell_back()));
            store.store(b"next").unwrap();
            assert_eq!(text(&mut reboot(&flash, config, 0)), "next");
        }
    }
}

#[test]
fn a_sealed_image_takes_saves_after_a_programmer_wrote_every_word() {
    let chip = FlashConfig::new(8192).with_word_size(8);
    for (config, saves) in [(CLASSIC, 1), (CLASSIC.with_slots(100), 0), (SLOTS, 1), (SLOTS, 200)] {
        let (master, mut store) = fresh(chip, config);
        (0..saves).for_each(|_| store.store(b"factory").unwrap());
        assert_eq!(store.stats().unwrap().sealed, config == CLASSIC);
        store.seal().unwrap();
        let before = master.mutations();
        store.seal().unwrap();
        assert_eq!((store.stats().unwrap().sealed, master.mutations()), (true, before));

        let mut flash = SimFlash::new(chip).unwrap();
        flash.program(0, &master.image()).unwrap();
        let found = payload(&mut reboot(&flash, config, 0));
        assert_eq!(found.as_deref(), (saves > 0).then_some(&b"factory"[..]));
        for n in 0..70 {
            reboot(&flash, config, 0).store(&[n]).unwrap();
            assert_eq!(payload(&mut reboot(&flash, config, 0)), Some(vec![n]));
        }
    }
}

#[test]
fn a_block_whose_swap_was_cut_after_the_header_takes_no_more_appends() {
    const READY: u32 = SEAL - 2;
    for cut_at in [READY, SEAL] {
        let (flash, mut store) = fresh(chip(), SLOTS);
        store.store(b"old").unwrap();
        store.seal().unwrap();
        flash.load(cut_at, &vec![0xFF; (SLOT_0 - cut_at) as usize]);
        reboot(&flash, SLOTS, 0).store(b"new").unwrap();
        // After an append, these stray bits would have committed the cut swap.
        flash.load(READY, &[0xFE]);
        flash.flip(SEAL, 1);
        assert_eq!(text(&mut reboot(&flash, SLOTS, 0)), "new");
    }
}

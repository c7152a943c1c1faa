//! Use without faults.

use nor_sim::{Rng, SimEeprom};
use shadow::{OnEeprom, Probe, State};

use super::*;

fn keeps_every_length<D: Medium + Clone>(device: D, config: Config) {
    let mut store = Shadow::format(device.clone(), .., config).unwrap();
    assert_eq!(payload(&mut store), None);
    let max = store.max_payload();
    for len in (0..140).chain(max.saturating_sub(70)..=max).filter(|&len| len <= max) {
        let bytes = if len % 3 == 0 { vec![0xFF; len] } else { Rng::new(len as u64).bytes(len) };
        store.store(&bytes).unwrap();
        store = Shadow::mount(device.clone(), .., config).unwrap();
        assert_eq!(payload(&mut store), Some(bytes));
    }
    store.clear().unwrap();
    assert_eq!(payload(&mut store), None);
}

#[test]
fn every_length_is_kept_on_every_word_and_page_size() {
    for config in [CLASSIC, CLASSIC.with_slots(130)] {
        for (read, word) in [(1, 1), (4, 1), (1, 2), (4, 4), (1, 8), (32, 16), (1, 32)] {
            let chip = FlashConfig::new(2048).with_erase_size(256).with_aligned_buffers(true);
            keeps_every_length(
                SimFlash::new(chip.with_read_size(read).with_word_size(word)).unwrap(),
                config,
            );
        }
        for page in [8, 16, 32, 64, 128, 256] {
            keeps_every_length(OnEeprom(SimEeprom::new(2048, page).unwrap()), config);
        }
    }
}

#[test]
fn a_payload_of_many_sectors_streams_in_and_out_in_any_pieces() {
    let (_, mut store) = fresh(FlashConfig::new(256 << 10).with_word_size(8), CLASSIC);
    let mut rng = Rng::new(1);
    let bytes = rng.bytes(100_000);
    let (mut writer, mut rest) = (store.writer().unwrap(), &bytes[..]);
    while !rest.is_empty() {
        writer.write(rest.split_off(..rng.below(300).min(rest.len())).unwrap()).unwrap();
    }
    writer.commit().unwrap();
    let (mut reader, mut found) = (store.reader().unwrap().unwrap(), Vec::new());
    while reader.remaining() > 0 {
        let mut piece = vec![0; rng.below(300)];
        let len = reader.read(&mut piece).unwrap();
        found.extend_from_slice(&piece[..len]);
    }
    assert_eq!(reader.read(&mut [0; 4]), Ok(0));
    assert!(found == bytes);
}

#[test]
fn a_dropped_or_failed_writer_saves_nothing() {
    for config in [CLASSIC, SLOTS] {
        let (flash, mut store) = fresh(chip(), config);
        store.store(b"old").unwrap();
        let max = store.max_payload();
        store.writer().unwrap().write(&vec![1; max]).unwrap();
        let mut writer = store.writer().unwrap();
        writer.write(b"half").unwrap();
        assert_eq!(writer.write(&vec![1; max - 3]), Err(Error::TooLarge { max }));
        assert_eq!(writer.write(b"more"), Err(Error::Aborted));
        assert_eq!(writer.commit(), Err(Error::Aborted));
        assert_eq!(text(&mut store), "old");
        assert_eq!(text(&mut reboot(&flash, config, 0)), "old");
    }
}

#[test]
fn a_short_buffer_is_told_the_length() {
    let (_, mut store) = fresh(chip(), SLOTS);
    store.store(b"12345").unwrap();
    assert_eq!(store.load(&mut [0; 4]), Err(Error::BufferTooSmall { needed: 5 }));
}

#[test]
fn nothing_between_or_around_the_blocks_is_touched() {
    let flash = SimFlash::new(FlashConfig::new(9 * BLOCK).with_erase_size(BLOCK)).unwrap();
    flash.load(0, &[0x42; 9 * BLOCK as usize]);
    let config = CLASSIC.with_block_size(2 * BLOCK);
    let mut store = Shadow::format(flash.clone(), BLOCK..8 * BLOCK, config).unwrap();
    for n in 0..4 {
        store.store(&[n; 400]).unwrap();
    }
    assert_eq!(flash.wear(), [0, 3, 3, 0, 0, 0, 3, 3, 0]);
    for sector in [0, 3, 4, 5, 8] {
        assert_eq!(flash.image().chunks(BLOCK as usize).nth(sector), Some(&[0x42; 256][..]));
    }
    let Some(Probe::Block { geometry, config: found, offset, .. }) =
        shadow::probe(&flash.image()[6 * BLOCK as usize..])
    else {
        panic!("no header in block 1");
    };
    assert_eq!((geometry.capacity, found, offset), (7 * BLOCK, config, 5 * BLOCK));
}

#[test]
fn one_byte_is_enough_between_transactions() {
    assert_eq!(size_of::<State>(), 1);
    for config in [CLASSIC, SLOTS] {
        let (flash, store) = fresh(chip(), config);
        let mut state = store.suspend().1;
        for n in 0..40 {
            let before = flash.counters();
            let mut store = Shadow::resume(flash.clone(), .., config, state).unwrap();
            assert_eq!(flash.counters(), before);
            store.store(&[n]).unwrap();
            state = if n % 7 == 0 { State::default() } else { store.suspend().1 };
            assert_eq!(payload(&mut reboot(&flash, config, 0)), Some(vec![n]));
        }
    }
}

#[test]
fn neither_mode_takes_the_others_data() {
    // With 219 bytes the one slot ends where a classic version does, but for its mark.
    let configs = [CLASSIC, SLOTS, CLASSIC.with_slots(21), CLASSIC.with_slots(219)];
    for (written, read) in configs.iter().flat_map(|a| configs.iter().map(move |b| (*a, *b))) {
        let (flash, mut store) = fresh(chip(), written);
        store.store(b"mine").unwrap();
        assert_eq!(mount(&flash, read).err(), (written != read).then_some(Error::WrongMode));
        // The versions themselves are tied to the mode, too.
        flash.load(0, &[0; 24]);
        flash.load(BLOCK, &[0; 24]);
        assert_eq!(mount(&flash, read).err(), (written != read).then_some(Error::Corrupt));
    }
}

#[test]
fn format_forgets_an_older_store_at_any_point_of_its_cycle() {
    for config in [CLASSIC, SLOTS] {
        for saves in 0..34 {
            let (flash, mut store) = fresh(chip(), config);
            (0..saves).for_each(|n| store.store(&[n]).unwrap());
            Shadow::format(flash.clone(), .., config).unwrap();
            assert_eq!(payload(&mut reboot(&flash, config, 0)), None);
        }
    }
}

#[cfg(feature = "postcard")]
#[test]
fn typed_values_come_back_and_other_types_are_refused() {
    let (_, mut store) = fresh(chip(), SLOTS);
    let buffer = &mut [0; 20];
    assert_eq!(store.load_value::<u8>(buffer), Ok(None));
    let value = (70_000_u32, "quiet", Some(true));
    assert_eq!(store.store_value(&value, &mut [0; 3]), Err(Error::BufferTooSmall { needed: 11 }));
    store.store_value(&value, buffer).unwrap();
    assert_eq!(store.load_value(buffer), Ok(Some(value)));
    assert_eq!(store.load_value::<u32>(buffer), Err(Error::Encoding));
    assert_eq!(store.load_value::<[u8; 12]>(buffer), Err(Error::Encoding));
}

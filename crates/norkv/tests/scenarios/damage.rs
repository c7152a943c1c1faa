//! Bits that flip at rest.

use super::*;

/// A log of two sectors, with old values, a long value and a removal.
fn used_store() -> (SimFlash, Contents) {
    let (flash, mut store) = fresh(chip(4, 4));
    for round in 0..36 {
        store.set(round % 5, &[round as u8; 6]).unwrap();
    }
    store.set("long", &[9; 130]).unwrap();
    store.remove(0).unwrap();
    store.set(1, b"last").unwrap();
    (flash, contents(&mut store))
}

#[test]
fn no_single_flipped_bit_costs_anything() {
    let (flash, before) = used_store();
    for bit in 0..8 * 4 * SECTOR {
        flash.flip(bit / 8, 1 << (bit % 8));
        let mut store = reboot(&flash, 0);
        assert_eq!((contents(&mut store), store.fell_back()), (before.clone(), false));
        flash.flip(bit / 8, 1 << (bit % 8));
    }
}

#[test]
fn a_ruined_byte_never_gives_wrong_bytes_or_an_older_value_unreported() {
    let (flash, before) = used_store();
    let mut losses = 0;
    for address in 0..4 * SECTOR {
        flash.flip(address, 0x5A);
        let mut store = reboot(&flash, 0);
        for key in (0..5).map(RawKey::Number).chain([RawKey::Name("long")]) {
            let mut buffer = [0; 130];
            let found = store.get(key, &mut buffer).map(|value| value.map(<[u8]>::to_vec));
            if found != Ok(before.get(&key.to_string()).cloned()) {
                losses += 1;
                let is_last_write = key == RawKey::Number(1) && store.found_torn_write();
                assert!(store.fell_back() || is_last_write, "at {address}");
                // An older value is six equal bytes.
                assert!(found.ok().flatten().is_none_or(|value| value == [value[0]; 6]));
            }
        }
        flash.flip(address, 0x5A);
    }
    assert!(losses > 100);
}

#[test]
fn the_report_of_damage_outlives_compaction_until_a_wipe() {
    let (flash, mut store) = fresh(chip(2, 4));
    for (key, text) in [(1, "older"), (1, "newer"), (2, "other")] {
        store.set(key, text.as_bytes()).unwrap();
    }
    let address = flash.image().windows(5).position(|bytes| bytes == b"newer").unwrap() as u32;
    flash.flip(address, 0x03);
    let mut store = reboot(&flash, 0);
    assert_eq!(value(&mut store, 1).unwrap(), b"older");
    assert_eq!(store.check().unwrap().damage, Some(address - 4));
    (0..200).for_each(|n| store.set(2, &[n]).unwrap());
    let mut store = reboot(&flash, 0);
    assert!(store.fell_back() && store.check().unwrap().damage.is_none());
    store.wipe().unwrap();
    assert!(reboot(&flash, 0).check().unwrap().is_healthy());
}

#[test]
fn iteration_ends_when_a_stale_handle_finds_its_log_gone() {
    let (flash, mut store) = fresh(chip(4, 8));
    (0..20).for_each(|key| store.set(key, &[7; 30]).unwrap());
    arm(&flash, Fault::TornProgram, 0, 0);
    assert!(store.set(1, b"one").is_err());
    power_cycle(&flash, 0);
    flash.load(0, &[0; 4 * SECTOR as usize]);
    let mut entries = store.entries();
    assert_eq!(entries.next().err(), Some(Error::Corrupt));
    assert!(entries.next().unwrap().is_none());
}

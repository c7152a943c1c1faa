//! The API, with no faults.

use nor_sim::Rng;
use norkv::{Transaction, WritePolicy};

use super::*;

#[test]
fn numbers_and_names_are_separate_keys_and_values_may_be_empty() {
    let (flash, mut store) = fresh(chip(2, 8));
    store.set(1, b"number").unwrap();
    store.set("1", b"name").unwrap();
    store.set(u32::MAX, b"").unwrap();
    let mut store = reboot(&flash, 0);
    assert_eq!(value(&mut store, 1).unwrap(), b"number");
    assert_eq!(value(&mut store, "1").unwrap(), b"name");
    assert_eq!(store.value_len(u32::MAX), Ok(Some(0)));
    assert_eq!((store.contains(u32::MAX), store.contains(2)), (Ok(true), Ok(false)));
    assert_eq!((store.remove(1), store.remove(1)), (Ok(true), Ok(false)));
    assert_eq!(contents(&mut reboot(&flash, 0)).len(), 2);
}

#[test]
fn a_value_of_every_length_reads_back_on_every_word_size() {
    for word in [1, 2, 4, 8, 16, 32] {
        let (flash, mut store) = fresh(chip(2, word).with_aligned_buffers(true));
        let (name, max) = ("k".repeat(norkv::MAX_NAME_LEN), store.max_value_len());
        for len in 0..=max {
            let bytes = Rng::new(len as u64).bytes(len);
            store.set(&*name, &bytes).unwrap();
            assert_eq!(value(&mut reboot(&flash, 0), &*name), Some(bytes));
        }
        assert_eq!(store.set(1, &vec![0; max + 1]), Err(Error::TooLarge { max }));
    }
}

#[test]
fn bad_arguments_write_nothing() {
    let (flash, mut store) = fresh(chip(2, 4));
    store.set(1, b"value").unwrap();
    let (before, mut buffer) = (flash.mutations(), [0; 1024]);
    for name in ["", &"k".repeat(norkv::MAX_NAME_LEN + 1)] {
        assert_eq!(store.set(name, b""), Err(Error::InvalidKey));
        assert_eq!(store.remove(name), Err(Error::InvalidKey));
        assert_eq!(store.contains(name), Err(Error::InvalidKey));
        let mut transaction = Transaction::new(&mut buffer);
        transaction.set(1, b"new").remove(name);
        assert_eq!(store.commit(transaction), Err(Error::InvalidKey));
    }
    assert_eq!(store.get(1, &mut [0; 4]), Err(Error::BufferTooSmall { needed: 5 }));
    let mut transaction = Transaction::new(&mut buffer[..11]);
    transaction.set(1, b"new");
    assert_eq!(store.commit(transaction), Err(Error::BufferTooSmall { needed: 12 }));
    let mut transaction = Transaction::new(&mut buffer);
    transaction.set(1, &[1; 300]).set(2, &[2; 300]);
    assert!(matches!(store.commit(transaction), Err(Error::TooLarge { .. })));
    assert_eq!(flash.mutations(), before);
}

#[test]
fn setting_the_same_value_writes_nothing() {
    let (flash, mut store) = fresh(chip(2, 8));
    store.set(1, &[7; 100]).unwrap();
    let before = flash.mutations();
    store.set(1, &[7; 100]).unwrap();
    assert_eq!((store.remove(2), flash.mutations()), (Ok(false), before));

    // The first such call after a reboot makes the last write firm. Later boots need not.
    reboot(&flash, 0).set(1, &[7; 100]).unwrap();
    assert_eq!(flash.mutations(), before + 2);
    (0..100).for_each(|boot| reboot(&flash, boot).set(1, &[7; 100]).unwrap());
    assert_eq!(flash.mutations(), before + 2);
}

#[test]
fn any_length_of_index_gives_the_same_results() {
    for (index_len, sectors) in [(0, 2), (3, 5), (12, 3), (0, 8)] {
        let flash = SimFlash::new(chip(sectors, 4)).unwrap();
        let index = || vec![IndexEntry::EMPTY; index_len];
        let mut store = Kv::format(flash.clone(), .., index()).unwrap();
        let (mut model, mut rng) = (Contents::new(), Rng::new(sectors.into()));
        for _ in 0..1500 {
            let (name, len) = (format!("k{}", rng.below(12)), rng.below(20));
            match rng.below(10) {
                0 => store = Kv::mount(flash.clone(), .., index()).unwrap(),
                1..=3 => assert_eq!(store.remove(&*name), Ok(model.remove(&name).is_some())),
                _ => {
                    model.insert(name.clone(), rng.bytes(len));
                    store.set(&*name, &model[&name]).unwrap();
                }
            }
            assert_eq!(value(&mut store, &*name).as_ref(), model.get(&name));
        }
        assert_eq!(contents(&mut store), model);
    }
}

#[test]
fn an_import_can_fill_several_sectors_and_counts_only_when_committed() {
    let (flash, mut store) = fresh(chip(5, 8));
    store.set("kept", b"old").unwrap();
    for commits in [false, true] {
        let mut import = store.import().unwrap();
        (0..30).for_each(|key| import.set(key, &[key as u8; 32]).unwrap());
        assert_eq!(import.set("", b""), Err(Error::InvalidKey));
        if commits {
            import.commit().unwrap();
        }
        assert_eq!(contents(&mut store).len(), if commits { 31 } else { 1 });
        assert_eq!(contents(&mut reboot(&flash, 0)), contents(&mut store));
    }
    let mut import = store.import().unwrap();
    assert_eq!((30..99).find_map(|key| import.set(key, &[0; 32]).err()), Some(Error::Full));
    assert_eq!(import.commit(), Err(Error::Aborted));
    assert_eq!(contents(&mut store).len(), 31);
}

#[test]
fn wipe_leaves_no_old_value_in_the_flash() {
    let (flash, mut store) = fresh(chip(6, 4));
    let holds = |text: &[u8]| flash.image().windows(text.len()).any(|bytes| bytes == text);
    for round in 0..100 {
        store.set(round % 3, format!("secret {round}").as_bytes()).unwrap();
    }
    store.set(0, b"public").unwrap();
    store.remove(1).unwrap();
    store.remove(2).unwrap();
    assert!(holds(b"secret"));
    store.wipe().unwrap();
    assert!(!holds(b"secret"));
    store.clear().unwrap();
    assert!(contents(&mut reboot(&flash, 0)).is_empty() && holds(b"public"));
    store.wipe().unwrap();
    assert!(!holds(b"public"));
}

#[test]
fn a_sealed_image_takes_writes_after_a_programmer_has_written_every_word() {
    let (source, mut store) = fresh(chip(2, 8));
    store.set(1, b"factory").unwrap();
    store.seal().unwrap();
    assert!(store.stats().unwrap().sealed);
    let mut flash = SimFlash::new(chip(2, 8)).unwrap();
    nor_hal::blocking::Flash::program(&mut flash, 0, &source.image()).unwrap();
    reboot(&flash, 0).set(2, b"field").unwrap();
    assert_eq!(contents(&mut reboot(&flash, 0)).len(), 2);
}

#[test]
fn erase_first_costs_one_erase_in_a_boot() {
    let (flash, _) = fresh(chip(2, 8));
    let before = flash.counters().erases;
    let mut store = reboot(&flash, 0);
    store.set_write_policy(WritePolicy::EraseFirst);
    (0..10).for_each(|n| store.set(1, &[n]).unwrap());
    assert_eq!(flash.counters().erases, before + 1);
}

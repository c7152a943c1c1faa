//! Typed keys.

use norkv::{Key, Transaction};

use super::*;

const VOLUME: Key<u8> = Key::new(1);
const OFFSETS: Key<[i16; 3]> = Key::named("offsets");

#[test]
fn typed_values_read_back() {
    let (flash, mut store) = fresh(chip(2, 8));
    let mut buffer = [0; 64];
    assert_eq!(store.get_value(VOLUME, &mut buffer), Ok(None));
    store.set_value(VOLUME, &7, &mut buffer).unwrap();
    let mut transaction = Transaction::new(&mut buffer);
    transaction.set_value(OFFSETS, &[-300, 0, 5]).remove(VOLUME);
    store.commit(transaction).unwrap();
    let mut store = reboot(&flash, 0);
    assert_eq!(store.get_value(OFFSETS, &mut buffer), Ok(Some([-300, 0, 5])));
    assert_eq!(store.contains(VOLUME), Ok(false));
    let result = store.set_value(OFFSETS, &[1, 2, 3], &mut [0; 2]);
    assert_eq!(result, Err(Error::BufferTooSmall { needed: 3 }));
}

#[test]
fn too_few_or_too_many_bytes_give_an_error_and_never_a_default() {
    let (_, mut store) = fresh(chip(2, 8));
    for bytes in [&[][..], &[1, 2]] {
        store.set(VOLUME, bytes).unwrap();
        assert_eq!(store.get_value(VOLUME, &mut [0; 8]), Err(Error::Encoding));
    }
}

//! Images from the release that introduced each format version. They are never regenerated: every later
//! release must open them, read all that they hold, and write to them.

use nor_sim::SimEeprom;
use txeeprom::Condition;
use txeeprom::blocking::TxEeprom;

/// Every byte of the main array is a function of its offset.
fn exercise(image: &[u8], page_size: u32, pages: u32, condition: Condition) {
    let eeprom = SimEeprom::new(image.len() as u32, page_size).unwrap();
    eeprom.load(0, image);
    let mut expected: Vec<u8> = (0..pages * page_size).map(|at| (at * at / 7) as u8).collect();
    for condition in [condition, Condition::Healthy] {
        let mut store = TxEeprom::mount(eeprom.clone(), .., [0; 64]).unwrap();
        assert_eq!((store.pages(), store.check().unwrap().condition), (pages, condition));
        let mut found = vec![0; expected.len()];
        store.read_at(0, &mut found).unwrap();
        assert_eq!(found, expected);
        let mut transaction = store.begin().unwrap();
        transaction.write_at(30, b"newer").unwrap();
        transaction.commit().unwrap();
        expected[30..35].copy_from_slice(b"newer");
    }
}

#[test]
fn settled_store_v1() {
    exercise(include_bytes!("settled-v1.img"), 32, 44, Condition::Healthy);
}

/// Power failed after its last commit point, while a data page was being written.
#[test]
fn interrupted_commit_v1() {
    exercise(include_bytes!("interrupted-v1.img"), 8, 33, Condition::InterruptedCommit);
}

/// Buffers stand in for a data page and a check page that were worn.
#[test]
fn settled_store_v2() {
    exercise(include_bytes!("settled-v2.img"), 32, 37, Condition::Healthy);
}

/// Power failed while the record of one more commit was being written.
#[test]
fn interrupted_commit_v2() {
    exercise(include_bytes!("interrupted-v2.img"), 8, 50, Condition::InterruptedWrite);
}

//! The search finds bugs that are planted in a layer over the real stores.

use super::model::Operation::{Confirm, Set, Transaction};
use super::model::{Call, Contents};
use super::row::{Depth, Row, Start, Store, Work};
use super::search::search;
use super::tear::Tears;
use super::{norkv, search_and_shorten, shadow};

/// A store whose calls go through a faulty layer.
struct Planted<'a>(&'a mut dyn Store, fn(&mut dyn Store, Call) -> anyhow::Result<()>);

impl Store for Planted<'_> {
    fn call(&mut self, call: Call) -> anyhow::Result<()> {
        self.1(self.0, call)
    }

    fn contents(&mut self) -> anyhow::Result<Contents> {
        self.0.contents()
    }
}

/// The `Firmware` of `row`, with `layer` between the calls and the store.
macro_rules! planted {
    ($row:expr, $layer:expr) => {
        |flash, policy, work: Work<'_>| {
            ($row.firmware)(flash, policy, &mut |store| work(&mut Planted(store, $layer)))
        }
    };
}

const DEPTH: Depth = Depth { operations: 3, cuts: 1 };

/// Checks that `row` fails only with a cut, and that the printed path fails again. Gives the report.
fn failure(row: &Row) -> String {
    assert!(search(row, Depth { cuts: 0, ..DEPTH }, None).is_ok());
    let found = search_and_shorten(row, DEPTH).err().expect("the bug was not found");
    let numbers: Vec<usize> = found.path.numbers().split('.').flat_map(str::parse).collect();
    let again = search(row, DEPTH, Some(&numbers)).err().expect("the path does not fail again");
    let [found, again] = [found, again].map(|it| format!("{}{:#}", it.path, it.reason));
    assert_eq!(found, again);
    found
}

#[test]
fn a_save_that_clears_first_is_caught() {
    let firmware = planted!(shadow::SLOTS, |store, call| {
        store.call(Call::Clear)?;
        store.call(call)
    });
    let report = failure(&Row { firmware, operations: &[Set(0)], ..shadow::SLOTS });
    assert!(report.contains("the store holds {}"), "{report}");
}

#[test]
fn a_transaction_made_of_two_writes_is_caught() {
    let firmware = planted!(norkv::THREE_CUTS, |store, call| match call {
        Call::Transaction { set, value, remove } => {
            store.call(Call::Set(set, value))?;
            store.call(Call::Remove(remove))
        }
        call => store.call(call),
    });
    let report = failure(&Row { firmware, operations: &[Transaction(0, 2)], ..norkv::THREE_CUTS });
    assert!(report.contains("but must hold"), "{report}");
}

#[test]
fn skipping_a_write_because_weak_bits_show_its_value_is_caught() {
    let firmware = planted!(norkv::THREE_CUTS, |store, call| match call {
        Call::Set(key, value) if store.contents()?.0[key] == Some(value) => Ok(()),
        call => store.call(call),
    });
    let report = failure(&Row { firmware, operations: &[Set(0), Confirm(0)], ..norkv::THREE_CUTS });
    assert!(report.contains("read as zeros") && report.contains("read as ones"), "{report}");
}

#[test]
fn trusting_blank_flash_after_a_faint_tear_is_caught() {
    for row in [shadow::SLOTS, norkv::THREE_CUTS] {
        let start = Start::After { prelude: &[Set(0)], from: 1 };
        let report = failure(&Row { tears: Tears::FirmAndFaint, start, ..row });
        assert!(report.contains("all its bits are weak"), "{report}");
    }
}

#[test]
fn equal_states_are_merged() {
    let coverage = search(&shadow::SLOTS, Depth { operations: 2, cuts: 2 }, None).ok().unwrap();
    assert!(coverage.merged > coverage.states && coverage.states > 100);
}

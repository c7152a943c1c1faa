//! What the stores acknowledged, and the comparison with what they hold.

use std::collections::BTreeMap;

use anyhow::{bail, ensure};
use ringlog::{Cursor, Item};

use super::board::{LOG, Place, Stores};
use super::machine::Entry;

#[derive(Default)]
pub struct Ledger {
    journal: Vec<String>,
    /// What each place may hold: the acknowledged value first, then any that were in flight.
    values: BTreeMap<Place, Vec<Option<Vec<u8>>>>,
    /// How many values have been read back and compared.
    pub compared: u64,
}

impl Ledger {
    pub fn acknowledge(&mut self, entry: Entry) {
        match entry {
            Entry::Journal(line) => self.journal.push(line),
            Entry::Value(place, bytes) => drop(self.values.insert(place, vec![Some(bytes)])),
        }
    }

    /// Whether `place` is sure to hold a value.
    pub fn has(&self, place: Place) -> bool {
        self.values.get(&place).is_some_and(|allowed| !allowed.contains(&None))
    }

    /// Whether `entry` may be stored already, so that a cut in its write could not be judged.
    pub fn may_hold(&self, entry: &Entry) -> bool {
        let Entry::Value(place, bytes) = entry else { return false };
        self.values.get(place).is_some_and(|allowed| allowed.iter().flatten().any(|it| it == bytes))
    }

    /// Finds out whether the write that a cut struck was kept. Either is right.
    pub fn settle(&mut self, stores: &mut Stores, in_flight: Entry) -> anyhow::Result<bool> {
        let kept = match &in_flight {
            Entry::Journal(_) => stores.journal.stats()?.next_seq.0 > self.journal.len() as u64,
            Entry::Value(place, bytes) => stores.read(*place)?.as_ref() == Some(bytes),
        };
        match in_flight {
            // Weak bits leave shadow's save in flight open until the next save.
            Entry::Value(place @ Place::Settings, bytes) => {
                self.values.entry(place).or_insert(vec![None]).push(Some(bytes));
            }
            entry if kept => self.acknowledge(entry),
            Entry::Value(place, _) => drop(self.values.entry(place).or_insert(vec![None])),
            Entry::Journal(_) => {}
        }
        Ok(kept)
    }

    /// Compares every value, and the journal's length.
    pub fn verify(&mut self, stores: &mut Stores) -> anyhow::Result<()> {
        let next = stores.journal.stats()?.next_seq.0;
        ensure!(next == self.journal.len() as u64, "an acknowledged record was lost");
        for (&place, allowed) in &self.values {
            ensure!(allowed.contains(&stores.read(place)?), "{place:?} is not as acknowledged");
            self.compared += 1;
        }
        Ok(())
    }

    /// Compares every record that the ring still holds. Gives their number and total length.
    pub fn verify_journal(&self, stores: &mut Stores) -> anyhow::Result<(u64, usize)> {
        let mut cursor = Cursor::oldest([0; LOG.window_size()]);
        let (mut records, mut bytes, mut buffer) = (0, 0, [0; 256]);
        while let Some(item) = stores.journal.read(&mut cursor, &mut buffer)? {
            match item {
                Item::Record { seq, data } if data == self.journal[seq.0 as usize].as_bytes() => {
                    bytes += data.len();
                }
                item => bail!("the journal differs from what was written: {item:?}"),
            }
            records += 1;
        }
        let stats = stores.journal.stats()?;
        ensure!(records == stats.next_seq.since(stats.first_seq), "records are missing");
        Ok((records, bytes))
    }
}

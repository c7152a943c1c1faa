//! What the stores acknowledged, and the comparison with what they hold.

use std::collections::BTreeMap;

use anyhow::{Context, bail, ensure};
use nor_sim::Fault;
use ringlog::{Cursor, Item};

use super::board::{Entry, LOG, Place, Stores};

/// What one place may hold. `None` is no value.
#[derive(Default)]
struct Allowed {
    /// One value, or several after a cut that left weak bits.
    values: Vec<Option<Vec<u8>>>,
    /// Whether the store has acknowledged a write since that cut, which fixes the outcome.
    is_fixed: bool,
}

#[derive(Default)]
pub struct Ledger {
    journal: Vec<Vec<u8>>,
    places: BTreeMap<Place, Allowed>,
    /// How many values have been read back and compared.
    pub compared: u64,
}

impl Ledger {
    pub fn acknowledge(&mut self, entry: Entry) {
        let in_store = self.places.iter_mut().filter(|(place, _)| place.store() == entry.store());
        in_store.for_each(|(_, allowed)| allowed.is_fixed = true);
        self.record(entry);
    }

    fn record(&mut self, entry: Entry) {
        match entry {
            Entry::Journal(line) => self.journal.push(line),
            Entry::Value(place, bytes) => {
                self.places.entry(place).or_default().values = vec![Some(bytes)];
            }
        }
    }

    /// How many records have gone into the journal.
    pub fn journal_len(&self) -> usize {
        self.journal.len()
    }

    /// Whether `place` is sure to hold a value.
    pub fn has(&self, place: Place) -> bool {
        self.places.get(&place).is_some_and(|allowed| !allowed.values.contains(&None))
    }

    /// Whether `entry` may be stored already, so that a cut in its write could not be judged.
    pub fn may_hold(&self, entry: &Entry) -> bool {
        let Entry::Value(place, bytes) = entry else { return false };
        let allowed = self.places.get(place).into_iter().flat_map(|allowed| &allowed.values);
        allowed.flatten().any(|value| value == bytes)
    }

    /// Finds out whether a write that failed, or that `cut` interrupted, was kept. Either is right.
    pub fn settle(
        &mut self,
        stores: &mut Stores,
        entry: Entry,
        cut: Option<Fault>,
    ) -> anyhow::Result<bool> {
        let kept = match &entry {
            Entry::Journal(_) => stores.journal.stats()?.next_seq.0 > self.journal.len() as u64,
            Entry::Value(place, bytes) => {
                let empty = || Allowed { values: vec![None], is_fixed: false };
                self.places.entry(*place).or_insert_with(empty);
                stores.read(*place)?.as_ref() == Some(bytes)
            }
        };
        match entry {
            // A later boot may show the other outcome, until the store takes another write.
            Entry::Value(place, bytes) if cut.is_some_and(Fault::leaves_weak_bits) => {
                let allowed = self.places.entry(place).or_default();
                allowed.values.push(Some(bytes));
                allowed.is_fixed = false;
            }
            entry if kept => self.record(entry),
            _ => {}
        }
        Ok(kept)
    }

    /// Compares every value, and the journal's length.
    pub fn verify(&mut self, stores: &mut Stores) -> anyhow::Result<()> {
        let next = stores.journal.stats()?.next_seq.0;
        ensure!(next == self.journal.len() as u64, "an acknowledged record was lost");
        for (&place, allowed) in &mut self.places {
            let found = stores.read(place).with_context(|| format!("cannot read {place:?}"))?;
            ensure!(allowed.values.contains(&found), "{place:?} is not as acknowledged");
            if allowed.is_fixed {
                allowed.values = vec![found];
            }
            self.compared += 1;
        }
        Ok(())
    }

    /// Compares every record that the ring still holds. Gives their number and total length.
    pub fn verify_journal(&self, stores: &mut Stores) -> anyhow::Result<(u64, usize)> {
        let stats = stores.journal.stats()?;
        let mut cursor = Cursor::oldest([0; LOG.window_size()]);
        let (mut records, mut bytes, mut buffer) = (0, 0, vec![0; stats.max_record]);
        while let Some(item) = stores.journal.read(&mut cursor, &mut buffer)? {
            match item {
                Item::Record { seq, data }
                    if self.journal.get(seq.0 as usize).is_some_and(|line| line == data) =>
                {
                    bytes += data.len();
                }
                item => bail!("the journal differs from what was written: {item:?}"),
            }
            records += 1;
        }
        ensure!(records == stats.next_seq.since(stats.first_seq), "records are missing");
        Ok((records, bytes))
    }
}

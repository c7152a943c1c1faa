//! What the store should hold, and when it may refuse a write.

use std::collections::BTreeMap;

use nor_hal::Geometry;
use norkv::RawKey;

use crate::fuzz::blob::Blob;

/// Every kind of key. Each is known by its place in this list.
pub const KEYS: [RawKey<'static>; 16] = {
    use RawKey::{Name, Number};
    [
        Number(1),
        Name("a"),
        Number(0xFFFF),
        Number(0x1_0000),
        Number(0),
        Name("a name that has thirty-two bytes"),
        Number(u32::MAX),
        Name("1"),
        Number(2),
        Number(3),
        Number(4),
        Number(5),
        Number(1 << 31),
        Name("ssid"),
        Name("größe"),
        Name("\0"),
    ]
};

/// A key, and its new value or its removal.
pub type Change = (usize, Option<Blob>);

pub type Values = BTreeMap<usize, Vec<u8>>;

#[derive(Clone, Debug)]
pub enum Op {
    Single(Change),
    /// Sets a key to the value that it shows, or removes it if it shows none.
    Confirm(usize),
    Transaction(Vec<Change>),
    Import(Vec<(usize, Blob)>),
    /// An import that is dropped.
    Abandon(Vec<(usize, Blob)>),
    Clear,
    /// Up to this many steps.
    Maintain(u8),
    Wipe,
    Seal,
}

impl Op {
    fn changes(&self) -> Vec<Change> {
        match self {
            Self::Single(change) => vec![*change],
            Self::Transaction(changes) => changes.clone(),
            Self::Import(pairs) | Self::Abandon(pairs) => {
                pairs.iter().map(|&(key, value)| (key, Some(value))).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// Sizes from the format page, worked out apart from the store's own code.
#[derive(Clone, Copy, Debug)]
pub struct Sizes(pub Geometry);

impl Sizes {
    pub fn sectors(self) -> usize {
        (self.0.capacity / self.0.erase_size) as usize
    }

    fn words(self, len: usize) -> usize {
        len.next_multiple_of(self.0.word_size as usize)
    }

    /// The flash that one sector has for entries.
    pub fn room(self) -> usize {
        self.0.erase_size as usize - 64 - 3 * self.words(6)
    }

    pub fn entry(self, key: usize, value_len: usize) -> usize {
        let len = value_len
            + match KEYS[key] {
                RawKey::Number(..0x1_0000) => 2,
                RawKey::Number(_) => 4,
                RawKey::Name(name) => 1 + name.len(),
            };
        len / 58 * 64 + self.words(len % 58 + 6)
    }

    /// The sectors that stand by for worn ones.
    pub fn spares(self) -> usize {
        self.sectors().div_ceil(4).min(self.sectors() - 2)
    }
}

#[derive(Clone, Default)]
pub struct Model {
    pub values: Values,
    /// Whether the data has ever been large enough to make the log take a spare sector.
    may_hold_spares: bool,
    /// Until this is set, the trial has no history.
    pub has_met_fault: bool,
}

impl Model {
    pub fn emptied(&self) -> Self {
        Self { has_met_fault: self.has_met_fault, ..Self::default() }
    }

    pub fn used(&self, sizes: Sizes) -> usize {
        self.values.iter().map(|(&key, value)| sizes.entry(key, value.len())).sum()
    }

    /// The flash that `op` takes, and that of the entries which it leaves alone.
    fn demand(&self, sizes: Sizes, op: &Op) -> (usize, usize) {
        let (changes, mut others) = (op.changes(), self.clone());
        others.values.retain(|key, _| changes.iter().all(|change| change.0 != *key));
        let size = |(key, value): &Change| sizes.entry(*key, value.map_or(0, |it| it.len()));
        (changes.iter().map(size).sum(), others.used(sizes))
    }

    /// Whether `sectors` sectors can all be too full for `op`, when `slack` bytes must stay free.
    fn may_fill(&self, sizes: Sizes, op: &Op, sectors: usize, slack: usize) -> bool {
        let (size, others) = self.demand(sizes, op);
        match op {
            // An import goes beside the live entries of the oldest sector, and then into new ones.
            Op::Import(_) | Op::Abandon(_) => self.used(sizes) + size > sizes.room(),
            _ => others + sectors * (size + slack) > sectors * sizes.room(),
        }
    }

    pub fn may_refuse(&self, sizes: Sizes, op: &Op) -> bool {
        !matches!(op, Op::Single((_, None))) && self.may_fill(sizes, op, sizes.sectors() - 1, 0)
    }

    fn may_take_spare(&self, sizes: Sizes, op: &Op) -> bool {
        self.may_fill(sizes, op, sizes.sectors() - 1 - sizes.spares(), sizes.room() / 4)
    }

    pub fn may_wear_out(&self, sizes: Sizes, op: &Op, bad_sectors: usize) -> bool {
        // `wipe` must report a sector that it cannot erase, and an import cannot start again.
        matches!(op, Op::Wipe | Op::Import(_) | Op::Abandon(_))
            || bad_sectors > sizes.spares()
            || self.may_hold_spares
            || self.may_take_spare(sizes, op)
    }

    pub fn update(&mut self, sizes: Sizes, op: &Op) {
        self.may_hold_spares |= self.may_take_spare(sizes, op);
        if matches!(op, Op::Clear) {
            *self = self.emptied();
        }
        for (key, value) in op.changes() {
            match value {
                Some(value) => self.values.insert(key, value.bytes()),
                None => self.values.remove(&key),
            };
        }
    }

    pub fn compare(&self, found: &Values) -> Result<(), String> {
        let Some(key) = (0..KEYS.len()).find(|key| found.get(key) != self.values.get(key)) else {
            return Ok(());
        };
        let [found, due] = [found, &self.values].map(|values| values.get(&key).map(Vec::len));
        Err(format!("key {key} has a value of {found:?} bytes, which is not the one of {due:?}"))
    }
}

//! norkv's rows.

use std::ops::Range;

use anyhow::{Context, ensure};
use nor_hal::WritePolicy;
use norkv::blocking::Kv;
use norkv::{IndexEntry, RawKey, Transaction};

use super::flash::RecordingFlash;
use super::model::Operation::{self, Clear, Confirm, Import, Maintain, Remove, Set, Wipe};
use super::model::{Call, Contents, KEYS, Value};
use super::row::{Depth, Row, Start, Store, Work, geometry};
use super::tear::Tears;

/// The smallest sector that norkv takes. With 32-byte words it has room for 11 short entries.
const SECTOR: u32 = 512;

/// Each key and the length of its values: one of each kind of key, and a value of two frames.
const ENTRIES: [(RawKey<'static>, usize); KEYS] =
    [(RawKey::Number(1), 4), (RawKey::Number(70_000), 70), (RawKey::Name("name"), 1)];

/// Fills the first sector, and goes on into the second.
const FILL: &[Operation] = &[Set(2), Set(1), Set(1), Set(0), Set(0), Set(0), Set(0), Set(0)];
/// The same with narrow words.
const FILL_NARROW: &[Operation] =
    &[Set(2), Set(1), Set(1), Set(1), Set(1), Set(0), Set(0), Set(0), Set(0), Set(0)];
/// Goes on until a log of several sectors has to give up its oldest.
const LAP: &[Operation] =
    &[Set(2), Set(0), Set(1), Set(1), Set(1), Set(1), Set(1), Set(1), Set(1), Set(1), Set(1)];

const EVERY_CALL: &[Operation] = &[
    Set(0),
    Set(1),
    Confirm(0),
    Remove(0),
    Operation::Transaction(0, 2),
    Import(1, 2),
    Clear,
    Maintain,
    Wipe,
];

pub const THREE_CUTS: Row = Row {
    name: "norkv-three-cuts",
    geometry: geometry(2, SECTOR, 32),
    firmware: boot::<KEYS>,
    policy: WritePolicy::TrustBlank,
    tears: Tears::Firm,
    start: Start::After { prelude: FILL, from: 5 },
    operations: &[Set(0), Remove(2)],
    depth: Depth { operations: 3, cuts: 3 },
};

pub const ROWS: &[Row] = &[
    Row {
        name: "norkv-four-sets",
        operations: &[Set(0)],
        depth: Depth { operations: 4, cuts: 3 },
        ..THREE_CUTS
    },
    THREE_CUTS,
    Row {
        name: "norkv-every-call",
        operations: EVERY_CALL,
        depth: Depth { operations: 3, cuts: 1 },
        ..THREE_CUTS
    },
    Row {
        name: "norkv-every-pair",
        operations: EVERY_CALL,
        depth: Depth { operations: 2, cuts: 2 },
        ..THREE_CUTS
    },
    Row {
        name: "norkv-narrow-words",
        geometry: geometry(2, SECTOR, 1),
        firmware: boot::<0>,
        start: Start::After { prelude: FILL_NARROW, from: 7 },
        operations: &[Set(0), Confirm(0), Operation::Transaction(0, 2)],
        depth: Depth { operations: 3, cuts: 2 },
        ..THREE_CUTS
    },
    Row {
        name: "norkv-four-sectors",
        geometry: geometry(4, SECTOR, 32),
        firmware: boot::<2>,
        start: Start::After { prelude: LAP, from: 7 },
        operations: &[Set(1), Remove(0), Maintain],
        depth: Depth { operations: 3, cuts: 2 },
        ..THREE_CUTS
    },
    Row {
        name: "norkv-first-use",
        geometry: geometry(2, SECTOR, 8),
        start: Start::Blank,
        operations: &[Set(0)],
        depth: Depth { operations: 4, cuts: 3 },
        ..THREE_CUTS
    },
    Row {
        name: "norkv-growth",
        geometry: geometry(4, SECTOR, 32),
        firmware: boot_grown,
        start: Start::Inherited { older: boot_before_growth, prelude: FILL, from: 7 },
        operations: &[Set(1)],
        depth: Depth { operations: 3, cuts: 2 },
        ..THREE_CUTS
    },
    // With a third cut this would meet the faint tear in the format page's last table.
    Row {
        name: "norkv-faint",
        policy: WritePolicy::EraseFirst,
        tears: Tears::FirmAndFaint,
        operations: &[Set(0), Confirm(0), Maintain],
        depth: Depth { operations: 4, cuts: 2 },
        ..THREE_CUTS
    },
];

/// Where the store lies before it grows, by a sector at each end.
const OLD_RANGE: Range<u32> = SECTOR..3 * SECTOR;

fn run(
    mounted: Result<Kv<RecordingFlash, impl AsMut<[IndexEntry]>>, norkv::Error<nor_sim::Violation>>,
    policy: WritePolicy,
    work: Work<'_>,
) -> anyhow::Result<()> {
    let mut store = mounted.context("the mount failed")?;
    store.set_write_policy(policy);
    work(&mut store)
}

/// Firmware with an index for `INDEXED` keys.
pub fn boot<const INDEXED: usize>(
    flash: RecordingFlash,
    policy: WritePolicy,
    work: Work<'_>,
) -> anyhow::Result<()> {
    run(Kv::mount_or_format(flash, .., [IndexEntry::EMPTY; INDEXED]), policy, work)
}

fn boot_before_growth(
    flash: RecordingFlash,
    policy: WritePolicy,
    work: Work<'_>,
) -> anyhow::Result<()> {
    run(Kv::mount_or_format(flash, OLD_RANGE, []), policy, work)
}

fn boot_grown(flash: RecordingFlash, policy: WritePolicy, work: Work<'_>) -> anyhow::Result<()> {
    run(Kv::mount_or_grow(flash, .., OLD_RANGE, [IndexEntry::EMPTY; KEYS]), policy, work)
}

impl<I: AsMut<[IndexEntry]>> Store for Kv<RecordingFlash, I> {
    fn call(&mut self, call: Call) -> anyhow::Result<()> {
        let key = |key: usize| ENTRIES[key].0;
        let bytes = |key: usize, value: Value| value.bytes(ENTRIES[key].1);
        match call {
            Call::Set(set, value) => self.set(key(set), &bytes(set, value))?,
            Call::Remove(remove) => _ = self.remove(key(remove))?,
            Call::Transaction { set, value, remove } => {
                let mut buffer = [0; 128];
                let mut transaction = Transaction::new(&mut buffer);
                transaction.set(key(set), &bytes(set, value)).remove(key(remove));
                self.commit(transaction)?;
            }
            Call::Import(keys, value) => {
                let mut import = self.import()?;
                keys.iter().try_for_each(|&set| import.set(key(set), &bytes(set, value)))?;
                import.commit()?;
            }
            Call::Clear => self.clear()?,
            Call::Maintain => _ = self.maintain()?,
            Call::Wipe => self.wipe()?,
        }
        Ok(())
    }

    fn contents(&mut self) -> anyhow::Result<Contents> {
        let (mut contents, mut buffer) = (Contents::default(), [0; 128]);
        for ((key, len), value) in ENTRIES.into_iter().zip(&mut contents.0) {
            let found = self.get(key, &mut buffer)?;
            *value = found.map(|bytes| Value::recognise(bytes, len)).transpose()?;
        }
        let health = self.check()?;
        ensure!(health.is_healthy(), "a cut was reported as damage: {health:?}");
        let keys = contents.0.iter().flatten().count();
        ensure!(
            health.keys as usize == keys,
            "`check` counts {} keys in {contents:?}",
            health.keys
        );
        Ok(contents)
    }
}

//! shadow's rows.

use anyhow::{Context, bail, ensure};
use nor_hal::WritePolicy;
use shadow::Config;
use shadow::blocking::Shadow;

use super::flash::RecordingFlash;
use super::model::Operation::{Clear, Maintain, Set};
use super::model::{Call, Contents, Value};
use super::row::{Depth, Row, Start, Store, Work, geometry};
use super::tear::Tears;

/// With 4-byte words, a block of 128 bytes has three slots of this size.
const PAYLOAD: usize = 16;
const SLOT_MODE: Config = Config::new().with_slots(PAYLOAD as u16);

pub const SLOTS: Row = Row {
    name: "shadow-slots",
    geometry: geometry(2, 128, 4),
    firmware: |flash, policy, work| boot(flash, SLOT_MODE, policy, work),
    policy: WritePolicy::TrustBlank,
    tears: Tears::Firm,
    start: Start::After { prelude: &[Set(0); 5], from: 3 },
    operations: &[Set(0), Maintain],
    depth: Depth { operations: 4, cuts: 3 },
};

pub const ROWS: &[Row] = &[
    SLOTS,
    Row {
        name: "shadow-classic",
        firmware: |flash, policy, work| boot(flash, Config::new(), policy, work),
        // Each of the four generations.
        start: Start::After { prelude: &[Set(0); 4], from: 1 },
        ..SLOTS
    },
    Row { name: "shadow-first-use", start: Start::Blank, operations: &[Set(0)], ..SLOTS },
    // These two stop just short of "the case that remains" on the format page, which takes three cuts.
    Row {
        name: "shadow-faint-saves",
        policy: WritePolicy::EraseFirst,
        tears: Tears::FirmAndFaint,
        operations: &[Set(0)],
        depth: Depth { operations: 5, cuts: 2 },
        ..SLOTS
    },
    Row {
        name: "shadow-faint-idle",
        policy: WritePolicy::EraseFirst,
        tears: Tears::FirmAndFaint,
        operations: &[Set(0), Clear, Maintain],
        depth: Depth { operations: 4, cuts: 2 },
        ..SLOTS
    },
];

struct Mounted(Shadow<RecordingFlash>, WritePolicy);

fn boot(
    flash: RecordingFlash,
    config: Config,
    policy: WritePolicy,
    work: Work<'_>,
) -> anyhow::Result<()> {
    let mut store = Shadow::mount_or_format(flash, .., config).context("the mount failed")?;
    store.set_write_policy(policy);
    work(&mut Mounted(store, policy))
}

impl Store for Mounted {
    fn call(&mut self, call: Call) -> anyhow::Result<()> {
        match call {
            Call::Set(_, value) => self.0.store(&value.bytes(PAYLOAD))?,
            Call::Clear => self.0.clear()?,
            Call::Maintain => _ = self.0.maintain()?,
            _ => bail!("shadow has no such call"),
        }
        Ok(())
    }

    fn contents(&mut self) -> anyhow::Result<Contents> {
        let (mut contents, mut buffer) = (Contents::default(), [0; PAYLOAD]);
        if let Some(payload) = self.0.load(&mut buffer)? {
            contents.0[0] = Some(Value::recognise(payload, PAYLOAD)?);
        }
        // The format page allows a false alarm after a faint commit word.
        let may_warn = self.1 == WritePolicy::EraseFirst;
        ensure!(may_warn || !self.0.fell_back(), "a cut was reported as damage");
        Ok(contents)
    }
}

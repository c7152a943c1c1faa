//! txeeprom under the harness. This module has format version 1, and `v2` has version 2.
//!
//! The model is a plain array. Each read is also compared with what `image` makes of the raw
//! bytes, which determines the outcome of an interrupted commit and the condition that `check` reports.

mod image;
mod store;
mod transaction;
mod upkeep;
pub mod v2;
mod v2_image;

use std::cell::Cell;
use std::ops::Range;

use nor_sim::{Device, Effect, Fault, Harness, Rng, SimEeprom, Stop, Subject};
use txeeprom::{Config, Error, Integrity, blocking};

use super::flavor::Flavor;
use super::runner::{Outcome, Target};
use image::{Expected, Layout};
use store::{Api, Cells, Store, View, ensure, stop};
use transaction::Script;
use upkeep::Upkeep;

pub const TARGET: Target = Target { name: "txeeprom", rows: MATRIX.len(), quota: 36_000, run };

/// Page size, device pages, buffers, and pages in a transaction.
const MATRIX: &[(usize, usize, usize, usize)] = &[
    (8, 32, 3, 2),
    (8, 48, 5, 4),
    (8, 40, 2, 1),
    (16, 16, 2, 1),
    (16, 40, 4, 3),
    (16, 40, 8, 2),
    // The smallest store, with a single data page.
    (32, 10, 2, 1),
    (32, 56, 6, 5),
    (32, 36, 4, 2),
    (64, 24, 3, 2),
    // These are above 2 KiB, so `maintain` takes several steps.
    (32, 66, 3, 2),
    (128, 20, 4, 3),
    (256, 16, 3, 2),
];

pub const ON_CHIP: Target =
    Target { name: "txeeprom-i2c", rows: 2, quota: 1_000, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let layout = Layout::new(MATRIX[rng.below(MATRIX.len())]);
    let part = Part::new(Flavor::of_case(case, ON_CHIP.rows), layout, rng);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(20)).with_steps(3).with_tears(1);
    Outcome::on_chip(harness, &part, rng.u64())
}

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let layout = Layout::new(MATRIX[case as usize % MATRIX.len()]);
    let mut part = Part::new(Flavor::of_case(case, MATRIX.len()), layout, rng);
    part.uses_mount_or_format = rng.one_in(2);
    let warm_up = if rng.one_in(4) { 0 } else { rng.below(40) };
    Outcome::of(Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(8).with_tears(6), &part)
}

#[derive(Clone, Debug)]
pub enum Op {
    Transact(Script),
    Upkeep(Upkeep),
}

#[derive(Debug)]
pub struct Part {
    flavor: Flavor,
    layout: Layout,
    /// The bytes of the device before the partition, and again after it.
    margin: usize,
    /// Whether each boot, and each format of an unformatted range, calls `mount_or_format`.
    uses_mount_or_format: bool,
    /// Whether the last operation was a commit that failed after writing its record.
    wrote_record: Cell<bool>,
}

#[derive(Clone)]
pub struct Model {
    bytes: Vec<u8>,
    /// Whether a bit has flipped, which excuses a page that fails its CRC.
    rotten: bool,
}

impl Part {
    fn new(flavor: Flavor, layout: Layout, rng: &mut Rng) -> Self {
        let margin = if rng.one_in(2) { rng.within(1..=3) * layout.page_size } else { 0 };
        Self { flavor, layout, margin, uses_mount_or_format: false, wrote_record: Cell::new(false) }
    }

    fn range(&self) -> Range<u32> {
        self.margin as u32..(self.margin + self.layout.size) as u32
    }

    fn memory(&self) -> Vec<u8> {
        vec![0xA5; Config::new().memory(self.layout.page_size as u32)]
    }

    fn config(&self) -> Config {
        Config::new()
            .with_buffers(self.layout.buffers as u8)
            .with_transaction_pages(self.layout.limit as u8)
    }

    /// Whether `mount` would give `NotFormatted`. It asks a copy, which no fault can strike.
    fn is_unformatted(&self, eeprom: &SimEeprom) -> bool {
        let copy = self.device();
        copy.load(0, &eeprom.image());
        matches!(
            blocking::TxEeprom::mount(copy, self.range(), self.memory()),
            Err(Error::NotFormatted)
        )
    }

    fn mount_or_format(&self, eeprom: SimEeprom) -> Result<Store, Stop> {
        let (device, range, memory) = (eeprom.clone(), self.range(), self.memory());
        let api = open!(self.flavor, txeeprom, |api, hal| api::TxEeprom::mount_or_format(
            device,
            range,
            self.config(),
            memory
        ));
        Ok(self.store(api.map_err(stop)?, eeprom))
    }

    fn store(&self, api: Api, eeprom: SimEeprom) -> Store {
        Store { api, cells: Cells { eeprom, start: self.margin, layout: self.layout } }
    }
}

impl Subject for Part {
    type Device = SimEeprom;
    type Store = Store;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> SimEeprom {
        let capacity = self.layout.size + 2 * self.margin;
        let eeprom = SimEeprom::new(capacity as u32, self.layout.page_size as u32)
            .expect("the matrix holds valid geometries");
        eeprom.confine(self.range()).expect("the margins are whole pages");
        eeprom
    }

    fn faults(&self) -> Vec<Fault> {
        crate::fuzz::eeprom_faults()
    }

    fn format(&self, eeprom: SimEeprom) -> Result<Store, Stop> {
        if self.uses_mount_or_format && self.is_unformatted(&eeprom) {
            return self.mount_or_format(eeprom);
        }
        let config = self.config();
        let (device, range, memory) = (eeprom.clone(), self.range(), self.memory());
        let api = open!(self.flavor, txeeprom, |api, hal| api::TxEeprom::format(
            device, range, config, memory
        ));
        Ok(self.store(api.map_err(stop)?, eeprom))
    }

    fn mount(&self, eeprom: SimEeprom) -> Result<Store, Stop> {
        if self.uses_mount_or_format && !self.is_unformatted(&eeprom) {
            let writes = eeprom.mutations();
            let outcome = self.mount_or_format(eeprom.clone());
            ensure(eeprom.mutations() == writes, "mount_or_format wrote over a store or data")?;
            return outcome;
        }
        let (device, range, memory) = (eeprom.clone(), self.range(), self.memory());
        let api =
            open!(self.flavor, txeeprom, |api, hal| api::TxEeprom::mount(device, range, memory));
        Ok(self.store(api.map_err(stop)?, eeprom))
    }

    fn apply(&self, store: &mut Store, op: &Op) -> Result<Effect, Stop> {
        self.wrote_record.set(false);
        let before = store.cells.eeprom.trouble();
        let outcome = match op {
            Op::Transact(script) => script.run(store, || self.wrote_record.set(true)),
            Op::Upkeep(upkeep) => upkeep.run(store),
        };
        let after = store.cells.eeprom.trouble();
        match outcome {
            Ok(()) => Ok(Effect::Written),
            Err(Stop::Worn(_)) if after.ignored_writes < before.ignored_writes + 2 => {
                Err(Stop::Broken("WornOut, without two writes that did not stick".into()))
            }
            // The harness lets any call that gives the driver's error take effect. A dead page
            // is held to the stricter rule for a worn one.
            Err(Stop::Device(error)) if after.rejected_writes > before.rejected_writes => {
                Err(Stop::Worn(error))
            }
            Err(stop) => Err(stop),
        }
    }

    fn observe(&self, store: &mut Store) -> Result<View, Stop> {
        store.view()
    }

    fn empty(&self) -> Model {
        Model { bytes: vec![0xFF; self.layout.capacity()], rotten: false }
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        if rng.one_in(5) {
            Op::Upkeep(Upkeep::generate(&self.layout, rng))
        } else {
            Op::Transact(Script::generate(&self.layout, rng))
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        if let Op::Transact(script) = op {
            script.update(&mut model.bytes);
        }
    }

    fn compare(&self, model: &Model, view: &View) -> Result<(), String> {
        if let Some(at) = model.bytes.iter().zip(&view.bytes).position(|(a, b)| a != b) {
            return Err(format!("page {} differs", at / self.layout.page_size));
        }
        let reported = (view.integrity, view.condition);
        match view.image.expected() {
            Expected::Exactly { bytes, .. } if bytes != view.bytes => {
                Err("the raw bytes give the last commit its other outcome".into())
            }
            Expected::Exactly { integrity, condition, .. }
                if reported != (integrity, condition) =>
            {
                Err(format!("{reported:?} was reported, and not {:?}", (integrity, condition)))
            }
            Expected::Rotten { .. } if !model.rotten => {
                Err("a page fails its CRC, although no bit has flipped".into())
            }
            Expected::Rotten { conditions }
                if view.integrity == Integrity::Valid || !conditions.contains(&view.condition) =>
            {
                Err(format!("a flipped bit was reported as {reported:?}"))
            }
            _ => Ok(()),
        }
    }

    fn formats_atomically(&self) -> bool {
        true
    }

    fn may_apply_when_worn(&self, _: &Op) -> bool {
        self.wrote_record.get()
    }

    /// One flipped bit costs nothing.
    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        let view = seen.map_err(|stop| format!("one flipped bit gave {stop:?}"))?;
        let model = Model { rotten: true, ..model.clone() };
        self.compare(&model, view).map(|()| Some(model))
    }
}

//! Format version 2 under the harness. It also meets weak pages, and must go round worn ones.
//!
//! The model is a plain array. Each read is also compared with what `v2_image` makes of the raw bytes.

use std::cell::Cell;
use std::ops::Range;

use nor_sim::{Device, Effect, Fault, Harness, Rng, SimEeprom, SimError, Stop, Subject, block_on};
use txeeprom::{Condition, Config, Error, FormatVersion, Integrity};

use super::store::{Api, ensure, stop};
use super::transaction::{Aside, End, Script};
use super::v2_image::Map;
use crate::fuzz::flavor::{Either, Flavor};
use crate::fuzz::runner::{Outcome, Target};

pub const TARGET: Target = Target { name: "txeeprom2", rows: MATRIX.len(), quota: 20_000, run };

pub const ON_CHIP: Target = Target { name: "txeeprom2-i2c", rows: 2, quota: 500, run: run_on_chip };

/// Page size, device pages, buffers, and pages in a transaction.
const MATRIX: &[(usize, usize, usize, usize)] = &[
    (8, 56, 4, 1),
    (16, 44, 6, 2),
    // The smallest store, with a single data page.
    (32, 20, 4, 1),
    (32, 40, 6, 2),
    // More data pages than the directory has entries.
    (32, 64, 13, 3),
    // A record of two pages.
    (32, 80, 16, 7),
    (64, 40, 8, 2),
    (256, 24, 4, 1),
];

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let part = Part::new(Flavor::of_case(case, MATRIX.len()), case as usize % MATRIX.len(), rng);
    let warm_up = if rng.one_in(4) { 0 } else { rng.below(40) };
    Outcome::of(Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(6).with_tears(4), &part)
}

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let part = Part::new(Flavor::of_case(case, ON_CHIP.rows), rng.below(MATRIX.len()), rng);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(1 + rng.below(20)).with_steps(3).with_tears(1);
    Outcome::on_chip(harness, &part, rng.u64())
}

#[derive(Clone, Debug)]
pub enum Op {
    Transact(Script),
    Cleanup,
    Scrub,
    Maintain,
    /// Flips a bit of a page or of its check entry while the store is mounted, and scrubs.
    FlipThenScrub {
        page: usize,
        in_entry: bool,
        bit: usize,
    },
}

#[derive(Debug)]
struct Part {
    flavor: Flavor,
    map: Map,
    /// The bytes of the device before the partition, and again after it.
    margin: usize,
    /// Whether the last operation was a commit that failed after it had written to a record.
    wrote_record: Cell<bool>,
    /// Whether the last operation failed after it had written to a header.
    wrote_header: Cell<bool>,
}

struct Store {
    api: Api,
    eeprom: SimEeprom,
}

struct View {
    bytes: Vec<u8>,
    integrity: Integrity,
    condition: Condition,
    image: Vec<u8>,
}

#[derive(Clone)]
struct Model {
    bytes: Vec<u8>,
    /// Whether a bit has flipped, which excuses a corrected page.
    rotten: bool,
}

impl Part {
    fn new(flavor: Flavor, row: usize, rng: &mut Rng) -> Self {
        let map = Map::new(MATRIX[row]);
        let margin = if rng.one_in(2) { rng.within(1..=3) * map.layout.page_size } else { 0 };
        Self { flavor, map, margin, wrote_record: false.into(), wrote_header: false.into() }
    }

    fn range(&self) -> Range<u32> {
        self.margin as u32..(self.margin + self.map.layout.size) as u32
    }

    fn memory(&self) -> Vec<u8> {
        vec![0xA5; Config::new().memory(self.map.layout.page_size as u32)]
    }

    fn image(&self, eeprom: &SimEeprom) -> Vec<u8> {
        eeprom.image()[self.margin..][..self.map.layout.size].to_vec()
    }

    /// The write cycles that the pages in `addresses` have had.
    fn cycles(&self, eeprom: &SimEeprom, addresses: Range<usize>) -> u32 {
        let page = |address| (self.margin + address) / self.map.layout.page_size;
        eeprom.wear()[page(addresses.start)..page(addresses.end)].iter().sum()
    }

    fn headers(&self) -> [Range<usize>; 2] {
        let layout = self.map.layout;
        [0..layout.main(0), layout.last_header()..layout.size]
    }

    fn transact(&self, script: &Script, Store { api, eeprom }: &mut Store) -> Result<Effect, Stop> {
        let mut transaction = match api {
            Either::Blocking(api) => Either::Blocking(api.begin().map_err(stop)?),
            Either::Async(api) => Either::Async(block_on(api.begin())?.map_err(stop)?),
        };
        self.wrote_header.set(false);
        let (before, wear) = (self.image(eeprom), eeprom.wear());
        for (offset, blob) in &script.writes {
            let bytes = blob.bytes();
            call!(&mut transaction, it => it.write_at(*offset as u32, &bytes)).map_err(stop)?;
        }
        let mut bytes = vec![0; self.map.layout.capacity()];
        match script.aside {
            Some(Aside::Read) => {
                call!(&mut transaction, it => it.read(0, &mut bytes)).map_err(stop)?;
                let is_old = self.map.read(&before).is_some_and(|(old, _)| old == bytes);
                ensure(is_old, "a read in a transaction did not give the old bytes")?;
            }
            Some(Aside::Check) => {
                let health = call!(&mut transaction, it => it.check()).map_err(stop)?;
                ensure(
                    health.condition >= Condition::PendingWrite,
                    "check missed a pending write",
                )?;
            }
            Some(Aside::Misuse) => {
                let past_end = call!(&mut transaction, it => it.write(1, &bytes));
                ensure(past_end.is_err(), "a misuse was accepted")?;
            }
            None => {}
        }
        if script.end == End::SpoiledCommit {
            let written = eeprom.wear().into_iter().zip(wear).map(|(now, before)| now > before);
            for (page, _) in written.enumerate().filter(|(_, is_written)| *is_written) {
                eeprom.flip((page * self.map.layout.page_size) as u32, 0x5A);
            }
        }
        let records = || self.cycles(eeprom, self.map.record(0)..self.map.buffer(0));
        let cycles = records();
        let outcome = script.finish(transaction)?;
        self.wrote_record.set(records() > cycles);
        match (script.end, outcome) {
            (End::Commit, Ok(())) => Ok(Effect::Written),
            (End::SpoiledCommit, Ok(())) => Err(Stop::Broken("damage was committed".into())),
            (End::SpoiledCommit, Err(Error::DataCorruption)) | (_, Ok(())) => Ok(Effect::Unchanged),
            (_, Err(error)) => Err(stop(error)),
        }
    }

    fn scrub(&self, store: &mut Store) -> Result<(), Stop> {
        call!(&mut store.api, api => api.scrub()).map_err(stop)?;
        let is_exact = self.map.read(&self.image(&store.eeprom)).is_some_and(|(_, exact)| exact);
        ensure(is_exact, "a scrub left a flipped bit")
    }

    /// If the scrub stops short of the page, the flip is undone: the harness may flip a bit next.
    fn flip_then_scrub(
        &self,
        store: &mut Store,
        page: usize,
        in_entry: bool,
        bit: usize,
    ) -> Result<(), Stop> {
        self.scrub(store)?;
        let addresses = self.map.addresses(&self.image(&store.eeprom));
        let (data, entry) = addresses.ok_or(Stop::Broken("no record is readable".into()))?[page];
        let address = if in_entry { entry + bit / 8 % 4 } else { data + bit / 8 };
        store.eeprom.flip((self.margin + address) as u32, 1 << (bit % 8));
        let flipped = self.image(&store.eeprom)[address];
        self.scrub(store).inspect_err(|_| {
            if self.image(&store.eeprom)[address] == flipped {
                store.eeprom.flip((self.margin + address) as u32, 1 << (bit % 8));
            }
        })
    }

    /// Whether cuts have torn both headers and left one weak, which the format page excuses.
    fn lost_both_headers(&self, eeprom: &SimEeprom) -> bool {
        let image = self.image(eeprom);
        let is_weak = |address| eeprom.is_weak((self.margin + address) as u32);
        self.headers().iter().all(|header| txeeprom::probe(&image[header.start..]).is_none())
            && self.headers().into_iter().flatten().any(is_weak)
    }
}

impl Subject for Part {
    type Device = SimEeprom;
    type Store = Store;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> SimEeprom {
        let capacity = self.map.layout.size + 2 * self.margin;
        let eeprom = SimEeprom::new(capacity as u32, self.map.layout.page_size as u32)
            .expect("the matrix holds valid geometries");
        eeprom.confine(self.range()).expect("the margins are whole pages");
        eeprom
    }

    fn faults(&self) -> Vec<Fault> {
        [&crate::fuzz::eeprom_faults(), Fault::WEAK_EEPROM].concat()
    }

    fn format(&self, eeprom: SimEeprom) -> Result<Store, Stop> {
        let config = Config::new()
            .with_format_version(FormatVersion::V2)
            .with_buffers(self.map.layout.buffers as u8)
            .with_transaction_pages(self.map.layout.limit as u8);
        let (device, range, memory) = (eeprom.clone(), self.range(), self.memory());
        let api = open!(self.flavor, txeeprom, |api, hal| api::TxEeprom::format(
            device, range, config, memory
        ));
        Ok(Store { api: api.map_err(stop)?, eeprom })
    }

    fn mount(&self, eeprom: SimEeprom) -> Result<Store, Stop> {
        let (device, range, memory) = (eeprom.clone(), self.range(), self.memory());
        match open!(self.flavor, txeeprom, |api, hal| api::TxEeprom::mount(device, range, memory)) {
            // The harness accepts this only if no write has been acknowledged since a format began.
            Err(Error::Corrupt) if self.lost_both_headers(&eeprom) => Err(Stop::Unformatted),
            api => Ok(Store { api: api.map_err(stop)?, eeprom }),
        }
    }

    fn apply(&self, store: &mut Store, op: &Op) -> Result<Effect, Stop> {
        let eeprom = store.eeprom.clone();
        let headers = || self.headers().map(|header| self.cycles(&eeprom, header));
        let (trouble, cycles) = (eeprom.trouble(), headers());
        self.wrote_record.set(false);
        self.wrote_header.set(true);
        let unchanged = |outcome: Result<(), Stop>| outcome.map(|()| Effect::Unchanged);
        let outcome = match *op {
            Op::Transact(ref script) => self.transact(script, store),
            Op::Cleanup => unchanged(call!(&mut store.api, api => api.cleanup()).map_err(stop)),
            Op::Scrub => unchanged(self.scrub(store)),
            Op::Maintain => {
                unchanged(call!(&mut store.api, api => api.maintain()).map(drop).map_err(stop))
            }
            Op::FlipThenScrub { page, in_entry, bit } => {
                unchanged(self.flip_then_scrub(store, page, in_entry, bit))
            }
        };
        self.wrote_header.set(self.wrote_header.get() && headers() != cycles);
        let is_dead = |error: &str| error == format!("{:?}", Error::Device(SimError::Driver));
        match outcome {
            Err(Stop::Worn(_)) if eeprom.trouble().ignored_writes < trouble.ignored_writes + 2 => {
                Err(Stop::Broken("WornOut, without two writes that did not stick".into()))
            }
            // The harness lets a dead page fail many calls. Here it must cost none.
            Err(Stop::Device(error))
                if is_dead(&error)
                    && eeprom.trouble().rejected_writes > trouble.rejected_writes + 1 =>
            {
                Err(Stop::Worn(error))
            }
            outcome => outcome,
        }
    }

    fn observe(&self, store: &mut Store) -> Result<View, Stop> {
        let mut bytes = vec![0; self.map.layout.capacity()];
        let integrity = call!(&mut store.api, api => api.read(0, &mut bytes)).map_err(stop)?;
        let condition = call!(&mut store.api, api => api.check()).map_err(stop)?.condition;
        Ok(View { bytes, integrity, condition, image: self.image(&store.eeprom) })
    }

    fn empty(&self) -> Model {
        Model { bytes: vec![0xFF; self.map.layout.capacity()], rotten: false }
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        let layout = &self.map.layout;
        match rng.below(24) {
            0 => Op::Cleanup,
            1 => Op::Scrub,
            2 => Op::Maintain,
            3 => Op::FlipThenScrub {
                page: rng.below(layout.pages),
                in_entry: rng.one_in(3),
                bit: rng.below(8 * layout.page_size),
            },
            _ => Op::Transact(Script::generate(layout, rng)),
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        if let Op::Transact(script) = op {
            script.update(&mut model.bytes);
        }
    }

    fn compare(&self, model: &Model, view: &View) -> Result<(), String> {
        if let Some(at) = model.bytes.iter().zip(&view.bytes).position(|(a, b)| a != b) {
            return Err(format!("page {} differs", at / self.map.layout.page_size));
        }
        let (bytes, is_exact) = self.map.read(&view.image).ok_or("the raw bytes lack a page")?;
        let integrity = if is_exact { Integrity::Valid } else { Integrity::Corrected };
        if bytes != view.bytes {
            Err("the raw bytes give the last commit its other outcome".into())
        } else if !is_exact && !model.rotten {
            Err("a page fails its CRC, although no bit has flipped".into())
        } else if view.integrity != integrity
            || !is_exact && view.condition == Condition::Healthy
            || view.condition > Condition::InterruptedWrite
        {
            Err(format!("{:?} was reported", (view.integrity, view.condition)))
        } else {
            Ok(())
        }
    }

    fn note_fault(&self, model: &mut Model, op: &Op, _: Fault) {
        // An interrupted scrub may have copied the flipped bit elsewhere.
        model.rotten |= matches!(op, Op::FlipThenScrub { .. });
    }

    fn formats_atomically(&self) -> bool {
        true
    }

    /// Every row has spares for two pages. Only a header has none.
    fn may_wear_out(&self, _: &Model, _: &Op, bad_pages: u32) -> bool {
        bad_pages > 2 || self.wrote_header.get()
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

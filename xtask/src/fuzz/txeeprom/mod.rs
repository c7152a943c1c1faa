//! txeeprom under the harness.

use nor_sim::{Effect, Fault, Harness, Rng, SimEeprom, SimError, Stop, Subject};
use txeeprom::{Condition, Config, Error, Integrity};

use super::blob::Blob;
use super::flavor::{Either, Flavor};
use super::runner::{Outcome, Target};

pub const TARGET: Target = Target { name: "txeeprom", rows: MATRIX.len(), quota: 150_000, run };

/// Page size, device pages, buffers, and pages in a transaction.
const MATRIX: &[(usize, usize, u8, u8)] = &[
    (8, 32, 3, 2),
    (8, 48, 5, 4),
    (16, 16, 2, 1),
    (16, 40, 4, 3),
    (32, 56, 6, 5),
    (32, 36, 4, 2),
    (64, 24, 3, 2),
    (128, 20, 4, 3),
    (256, 16, 3, 2),
];

pub const ON_CHIP: Target =
    Target { name: "txeeprom-i2c", rows: 2, quota: 1_000, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(20)).with_steps(3).with_tears(1);
    Outcome::on_chip(harness, &Part::new(flavor, MATRIX[rng.below(MATRIX.len())]), rng.u64())
}

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let part = Part::new(Flavor::of_case(case, MATRIX.len()), MATRIX[case as usize % MATRIX.len()]);
    let warm_up = if rng.one_in(4) { 0 } else { rng.below(40) };
    Outcome::of(
        Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(16).with_tears(6),
        &part,
    )
}

/// An offset in the main array, and what to write there.
type Write = (usize, Blob);

#[derive(Clone, Debug)]
pub enum Op {
    Commit(Vec<Write>),
    Rollback(Vec<Write>),
    /// Drops the transaction.
    Abandon(Vec<Write>),
    Cleanup,
    Scrub,
}

#[derive(Debug)]
pub struct Part {
    flavor: Flavor,
    page: usize,
    total: usize,
    pages: usize,
    buffers: u8,
    limit: u8,
}

#[derive(Clone)]
pub struct Model {
    bytes: Vec<u8>,
    /// Whether a bit has flipped, which excuses a correction.
    rotten: bool,
    /// Whether a page was last given new bytes with its old CRC. Until they are
    /// copied it is, byte for byte, a page that has rotted since its commit.
    collided: bool,
}

pub struct View {
    bytes: Vec<u8>,
    integrity: Integrity,
    condition: Condition,
}

type Store = Either<
    txeeprom::blocking::TxEeprom<SimEeprom, Vec<u8>>,
    txeeprom::asynch::TxEeprom<SimEeprom, Vec<u8>>,
>;

fn stop(error: Error<SimError>) -> Stop {
    match error {
        Error::NotFormatted => Stop::Unformatted,
        Error::Device(_) => Stop::device(error),
        Error::WornOut => Stop::worn(error),
        error => Stop::Broken(format!("{error:?}")),
    }
}

impl Part {
    fn memory(&self) -> Vec<u8> {
        vec![0xA5; Config::new().memory(self.page as u32)]
    }

    /// Writes that fit one transaction. Many hit the same pages with the same
    /// bytes, so that buffers come to hold what they held before.
    fn writes(&self, rng: &mut Rng) -> Vec<Write> {
        let mut room = if rng.one_in(2) { 1 } else { rng.within(1..=self.limit.into()) };
        let mut writes = Vec::new();
        while room > 0 {
            let count = rng.within(1..=room);
            let first = if rng.one_in(2) { 0 } else { rng.within(0..=self.pages - count) };
            let len = count * self.page;
            let span = if rng.one_in(3) { rng.span(len) } else { 0..len };
            let mut source = Rng::new(if rng.one_in(2) { rng.u64() % 2 } else { rng.u64() });
            writes.push((first * self.page + span.start, Blob::new(span.len(), &mut source)));
            room -= count;
        }
        writes
    }

    fn transact(store: &mut Store, op: &Op, writes: &[Write]) -> Result<(), Stop> {
        let mut transaction = match store {
            Either::Blocking(store) => Either::Blocking(store.begin().map_err(stop)?),
            Either::Async(store) => Either::Async(nor_sim::block_on(store.begin())?.map_err(stop)?),
        };
        for (offset, blob) in writes {
            let bytes = blob.bytes();
            call!(&mut transaction, it => it.write_at(*offset as u32, &bytes)).map_err(stop)?;
        }
        match (op, transaction) {
            (Op::Commit(_), Either::Blocking(it)) => it.commit(),
            (Op::Commit(_), Either::Async(it)) => nor_sim::block_on(it.commit())?,
            (Op::Rollback(_), Either::Blocking(it)) => it.rollback(),
            (Op::Rollback(_), Either::Async(it)) => nor_sim::block_on(it.rollback())?,
            _ => Ok(()),
        }
        .map_err(stop)
    }
}

impl Part {
    fn new(flavor: Flavor, (page, total, buffers, limit): (usize, usize, u8, u8)) -> Self {
        // From the format page, worked out apart from the store's own code.
        let left = total - 2 * 16_usize.div_ceil(page) - 3 * usize::from(buffers);
        Self { flavor, page, total, pages: left - left.div_ceil(page / 2), buffers, limit }
    }
}

impl Subject for Part {
    type Device = SimEeprom;
    type Store = Store;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> SimEeprom {
        SimEeprom::new((self.total * self.page) as u32, self.page as u32)
            .expect("the matrix holds valid geometries")
    }

    fn faults(&self) -> Vec<Fault> {
        crate::fuzz::eeprom_faults()
    }

    fn format(&self, eeprom: SimEeprom) -> Result<Store, Stop> {
        let config = Config::new().with_buffers(self.buffers).with_transaction_pages(self.limit);
        open!(self.flavor, txeeprom, |api, hal| api::TxEeprom::format(
            eeprom,
            ..,
            config,
            self.memory()
        ))
        .map_err(stop)
    }

    fn mount(&self, eeprom: SimEeprom) -> Result<Store, Stop> {
        open!(self.flavor, txeeprom, |api, hal| api::TxEeprom::mount(eeprom, .., self.memory()))
            .map_err(stop)
    }

    fn apply(&self, store: &mut Store, op: &Op) -> Result<Effect, Stop> {
        match op {
            Op::Commit(writes) | Op::Rollback(writes) | Op::Abandon(writes) => {
                Self::transact(store, op, writes)?;
                return Ok(Effect::Written);
            }
            Op::Cleanup => call!(store, store => store.cleanup()).map_err(stop)?,
            Op::Scrub => call!(store, store => store.scrub()).map(drop).map_err(stop)?,
        }
        match (op, call!(store, store => store.check()).map_err(stop)?.condition) {
            (_, Condition::Healthy) | (Op::Cleanup, Condition::Correctable) => Ok(Effect::Written),
            (_, condition) => Err(Stop::Broken(format!("{op:?} left: {condition}"))),
        }
    }

    fn observe(&self, store: &mut Store) -> Result<View, Stop> {
        let mut bytes = vec![0; self.pages * self.page];
        let integrity = call!(store, store => store.read(0, &mut bytes)).map_err(stop)?;
        let condition = call!(store, store => store.check()).map_err(stop)?.condition;
        Ok(View { bytes, integrity, condition })
    }

    fn empty(&self) -> Model {
        Model { bytes: vec![0xFF; self.pages * self.page], rotten: false, collided: false }
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        match rng.below(16) {
            0 => Op::Rollback(self.writes(rng)),
            1 => Op::Abandon(self.writes(rng)),
            2 => Op::Cleanup,
            3 => Op::Scrub,
            _ => Op::Commit(self.writes(rng)),
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        let Op::Commit(writes) = op else { return };
        let before = model.bytes.clone();
        for (offset, blob) in writes {
            model.bytes[*offset..][..blob.len()].copy_from_slice(&blob.bytes());
        }
        let entry = |page| nor_hal::Crc16::of(page).value().max(1);
        let mut pages = before.chunks(self.page).zip(model.bytes.chunks(self.page));
        model.collided = pages.any(|(old, new)| old != new && entry(old) == entry(new));
    }

    fn compare(&self, model: &Model, view: &View) -> Result<(), String> {
        if let Some(at) = model.bytes.iter().zip(&view.bytes).position(|(a, b)| a != b) {
            return Err(format!("page {} differs", at / self.page));
        }
        match (view.integrity, view.condition) {
            (Integrity::Corrected, Condition::Healthy) => Err("check hid a correction".into()),
            (Integrity::Corrected, _) if !model.rotten && !model.collided => {
                Err("a tear was corrected".into())
            }
            (Integrity::Buffered, condition) if condition != Condition::InterruptedCommit => {
                Err(format!("an interrupted commit was reported as: {condition}"))
            }
            _ => Ok(()),
        }
    }

    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        let view = seen.map_err(|stop| format!("one flipped bit gave {stop:?}"))?;
        let model = Model { rotten: true, ..model.clone() };
        self.compare(&model, view).map(|()| Some(model))
    }
}

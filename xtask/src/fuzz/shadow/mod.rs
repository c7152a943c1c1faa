//! shadow under the harness: both modes, on flash and on EEPROM.

mod chip;

use nor_sim::{Effect, Fault, FlashConfig, Harness, Rng, SimError, Stop, Subject, block_on};
use shadow::{Config, Error, Health, asynch, blocking};

use super::blob::Blob;
use super::flavor::{Either, Flavor};
use super::runner::{Outcome, Target};
use chip::{Chip, Eeprom};

pub const TARGET: Target =
    Target { name: "shadow", rows: 2 * (FLASH.len() + EEPROM.len()), quota: 200_000, run };

/// Read size, word size, erase size, block size, gap and a slot's payload.
const FLASH: &[(u32, u32, u32, u32, u32, u16)] = &[
    (1, 1, 64, 64, 0, 4),
    (1, 1, 256, 256, 256, 40),
    (4, 1, 128, 384, 0, 100),
    (1, 2, 128, 256, 0, 21),
    (4, 4, 256, 512, 512, 70),
    (1, 8, 128, 128, 0, 10),
    (4, 16, 256, 512, 0, 58),
    (1, 32, 256, 256, 0, 20),
    (1, 1, 4096, 4096, 0, 600),
];

/// Page size, block size, gap and a slot's payload.
const EEPROM: &[(u32, u32, u32, u16)] =
    &[(8, 128, 0, 10), (16, 256, 48, 30), (32, 448, 0, 70), (256, 2048, 0, 150)];

pub const ON_CHIP: Target =
    Target { name: "shadow-chips", rows: 2, quota: 1_000, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(12)).with_steps(3).with_tears(1);
    let config = if rng.one_in(2) { Config::new() } else { Config::new().with_slots(100) };
    if case % 4 < 2 {
        Outcome::on_chip(
            harness,
            &Pair::new(flavor, FlashConfig::new(8192), config.with_block_size(4096), false),
            rng.u64(),
        )
    } else {
        let chip = Eeprom { capacity: 1024, page: 16 };
        Outcome::on_chip(
            harness,
            &Pair::new(flavor, chip, config.with_block_size(512), false),
            rng.u64(),
        )
    }
}

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let row = case as usize % TARGET.rows;
    let flavor = Flavor::of_case(case, TARGET.rows);
    let config = |block, slot| {
        let classic = Config::new().with_block_size(block);
        if row.is_multiple_of(2) { classic } else { classic.with_slots(slot) }
    };
    let warm_up = if rng.one_in(3) { 0 } else { rng.below(30) };
    let harness = Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(16);
    if let Some(&(read, word, erase, block, gap, slot)) = FLASH.get(row / 2) {
        let chip = FlashConfig::new(2 * block + gap)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_aligned_buffers(true);
        Outcome::of(harness, &Pair::new(flavor, chip, config(block, slot), rng.one_in(2)))
    } else {
        let (page, block, gap, slot) = EEPROM[row / 2 - FLASH.len()];
        let chip = Eeprom { capacity: 2 * block + gap, page };
        Outcome::of(harness, &Pair::new(flavor, chip, config(block, slot), rng.one_in(2)))
    }
}

#[derive(Clone, Debug)]
pub enum Op {
    Store(Blob),
    /// Writes pieces of this size, and commits.
    Stream(Blob, usize),
    /// Writes, and drops the writer.
    Abandon(Blob),
    Clear,
    Maintain,
}

type Payload = Option<Vec<u8>>;

#[derive(Clone, Default)]
pub struct Model {
    current: Payload,
    previous: Payload,
    /// Whether a version was lost to rot, with no save since.
    rotted: bool,
}

pub struct View {
    payload: Payload,
    health: Health,
}

#[derive(Debug)]
struct Pair<C> {
    flavor: Flavor,
    chip: C,
    config: Config,
    max_payload: usize,
    /// Whether the scenario may erase the older block and save nothing, which
    /// can leave rot with no version to fall back to.
    gives_up_spare: bool,
}

impl<C: Chip> Pair<C> {
    fn new(flavor: Flavor, chip: C, config: Config, gives_up_spare: bool) -> Self {
        let store = blocking::Shadow::format(C::blocking(chip.device()), .., config);
        let max_payload = store.expect("the matrix holds valid shapes").max_payload();
        Self { flavor, chip, config, max_payload, gives_up_spare }
    }
}

fn stop(error: Error<SimError>) -> Stop {
    match error {
        Error::NotFormatted => Stop::Unformatted,
        Error::Device(_) => Stop::device(error),
        Error::WornOut | Error::EraseFailed => Stop::worn(error),
        error => Stop::failed(error),
    }
}

impl<C: Chip> Subject for Pair<C> {
    type Device = C::Device;
    type Store = Either<blocking::Shadow<C::Blocking>, asynch::Shadow<C::Async>>;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> C::Device {
        self.chip.device()
    }

    fn faults(&self) -> Vec<Fault> {
        self.chip.faults()
    }

    fn format(&self, device: C::Device) -> Result<Self::Store, Stop> {
        match self.flavor {
            Flavor::Blocking => {
                blocking::Shadow::format(C::blocking(device), .., self.config).map(Either::Blocking)
            }
            Flavor::Async => block_on(asynch::Shadow::format(C::asynch(device), .., self.config))?
                .map(Either::Async),
        }
        .map_err(stop)
    }

    fn mount(&self, device: C::Device) -> Result<Self::Store, Stop> {
        match self.flavor {
            Flavor::Blocking => {
                blocking::Shadow::mount(C::blocking(device), .., self.config).map(Either::Blocking)
            }
            Flavor::Async => block_on(asynch::Shadow::mount(C::asynch(device), .., self.config))?
                .map(Either::Async),
        }
        .map_err(stop)
    }

    fn apply(&self, store: &mut Self::Store, op: &Op) -> Result<Effect, Stop> {
        let (blob, size) = match op {
            Op::Store(blob) => {
                call!(store, store => store.store(&blob.bytes())).map_err(stop)?;
                return Ok(Effect::Written);
            }
            Op::Clear => {
                call!(store, store => store.clear()).map_err(stop)?;
                return Ok(Effect::Written);
            }
            Op::Maintain => {
                call!(store, store => store.maintain()).map_err(stop)?;
                return Ok(Effect::Unchanged);
            }
            Op::Stream(blob, size) => (blob, *size),
            Op::Abandon(blob) => (blob, usize::MAX),
        };
        let mut writer = match store {
            Either::Blocking(store) => Either::Blocking(store.writer().map_err(stop)?),
            Either::Async(store) => Either::Async(block_on(store.writer())?.map_err(stop)?),
        };
        for piece in blob.bytes().chunks(size) {
            call!(&mut writer, writer => writer.write(piece)).map_err(stop)?;
        }
        match writer {
            _ if matches!(op, Op::Abandon(_)) => return Ok(Effect::Unchanged),
            Either::Blocking(writer) => writer.commit(),
            Either::Async(writer) => block_on(writer.commit())?,
        }
        .map(|()| Effect::Written)
        .map_err(stop)
    }

    fn observe(&self, store: &mut Self::Store) -> Result<View, Stop> {
        let mut buffer = vec![0; self.max_payload];
        let payload = call!(store, store => store.load(&mut buffer)).map_err(stop)?;
        let stats = call!(store, store => store.stats()).map_err(stop)?;
        if stats.len != payload.map(<[u8]>::len) {
            return Err(Stop::Broken(format!("{stats:?} disagrees with load")));
        }
        let health = call!(store, store => store.check()).map_err(stop)?;
        Ok(View { payload: payload.map(<[u8]>::to_vec), health })
    }

    fn empty(&self) -> Model {
        Model::default()
    }

    fn generate(&self, _: &Model, rng: &mut Rng) -> Op {
        let blob = Blob::up_to(self.max_payload, rng);
        match rng.below(16) {
            0 => Op::Clear,
            1 if self.gives_up_spare => Op::Maintain,
            2 if self.gives_up_spare => Op::Abandon(blob),
            3..=6 => Op::Stream(blob, rng.within(1..=70)),
            _ => Op::Store(blob),
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        let payload = match op {
            Op::Store(blob) | Op::Stream(blob, _) => Some(blob.bytes()),
            Op::Clear => None,
            Op::Abandon(_) | Op::Maintain => return,
        };
        model.previous = std::mem::replace(&mut model.current, payload);
        model.rotted = false;
    }

    fn compare(&self, model: &Model, view: &View) -> Result<(), String> {
        if view.payload != model.current {
            let len = |payload: &Payload| payload.as_ref().map(Vec::len);
            let (found, due) = (len(&view.payload), len(&model.current));
            return Err(format!("a payload of {found:?} bytes is not the one of {due:?}"));
        }
        if view.health.fell_back && !model.rotted {
            return Err(format!("{:?} with nothing lost", view.health));
        }
        Ok(())
    }

    /// One flipped bit costs the newest version at most, and never silently.
    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        let view = match seen {
            Ok(view) => view,
            Err(Stop::Failed(why)) if why == "Corrupt" && self.gives_up_spare => return Ok(None),
            Err(stop) => return Err(format!("one flipped bit gave {stop:?}")),
        };
        if view.health.fell_back && view.health.damage.is_none() {
            return Err("the damage was not located".into());
        }
        let current = if view.health.fell_back { &model.previous } else { &model.current };
        let rotted = view.health.fell_back;
        let model = Model { current: current.clone(), previous: None, rotted };
        self.compare(&model, view).map(|()| Some(model))
    }
}

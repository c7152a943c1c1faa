//! norfat under the harness.
#![allow(clippy::duplicate_mod, reason = "`api.rs` is compiled once per flavor")]

mod model;

#[path = "."]
mod blocking {
    use nor_hal::blocking as hal;
    use norfat::blocking::{NorFat, Writer};
    pub mod api;
}

#[path = "."]
mod asynch {
    use nor_hal::asynch as hal;
    use norfat::asynch::{NorFat, Writer};
    pub mod api;
}

use nor_sim::{
    Effect, Fault, FlashConfig, Harness, Rng, SimError, SimFlash, Stop, Subject, block_on,
};
use norfat::{Config, Error};

use super::blob::Blob;
use super::flavor::{Either, Flavor};
use super::runner::{Outcome, Target};
use model::{Model, View};

pub const TARGET: Target = Target { name: "norfat", rows: MATRIX.len(), quota: 120_000, run };

/// Read size, word size, erase size, block size and blocks.
const MATRIX: &[(u32, u32, u32, u32, u32)] = &[
    (1, 1, 512, 512, 12),
    (1, 1, 512, 512, 36),
    (4, 1, 256, 512, 24),
    (1, 2, 1024, 1024, 12),
    (4, 4, 512, 512, 48),
    (1, 8, 1024, 1024, 16),
    (4, 16, 512, 1024, 14),
    (1, 32, 512, 512, 32),
    (1, 32, 2048, 2048, 10),
    (1, 1, 4096, 4096, 8),
];

pub const ON_CHIP: Target = Target { name: "norfat-spi", rows: 2, quota: 1_000, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(40)).with_steps(3).with_tears(1);
    let fs = Fs { flavor, flash: FlashConfig::new(10 * 4096), block_size: 4096, names: 4 };
    Outcome::on_chip(harness, &fs, rng.u64())
}

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let (read, word, erase, block_size, blocks) = MATRIX[case as usize % MATRIX.len()];
    let fs = Fs {
        flavor: Flavor::of_case(case, MATRIX.len()),
        flash: FlashConfig::new(block_size * blocks)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_aligned_buffers(true),
        block_size,
        names: 2 << rng.below(4),
    };
    // The long warm-ups reach the levelling passes.
    let warm_up = [0, rng.below(60), rng.below(60), rng.below(1500)][rng.below(4)];
    Outcome::of(Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(16).with_tears(2), &fs)
}

/// A change to files, whose names are numbered.
#[derive(Clone, Debug)]
pub enum Edit {
    /// In one call.
    Write(u8, Blob),
    /// Through a writer.
    Create(u8, Blob),
    Append(u8, Blob),
    Rename(u8, u8),
    Remove(u8),
}

#[derive(Clone, Debug)]
pub enum Op {
    Single(Edit),
    Transaction(Vec<Edit>),
    /// A transaction that is dropped.
    Abandon(Vec<Edit>),
    /// An edit while a reader has this file open.
    UnderReader(u8, Edit),
    /// Stages exactly the reported free size, and drops it.
    StageFree,
    Maintain,
    Wipe,
    Seal,
}

impl Op {
    fn edits(&self) -> &[Edit] {
        match self {
            Self::Single(edit) | Self::UnderReader(_, edit) => std::slice::from_ref(edit),
            Self::Transaction(edits) | Self::Abandon(edits) => edits,
            _ => &[],
        }
    }
}

#[derive(Debug)]
pub struct Fs {
    flavor: Flavor,
    flash: FlashConfig,
    block_size: u32,
    names: usize,
}

/// Sizes from the format page, worked out apart from the store's own code.
impl Fs {
    const LONGEST_NAME: u8 = 5;

    fn name_len(number: u8) -> usize {
        if number == Self::LONGEST_NAME { norfat::MAX_NAME } else { 3 + usize::from(number % 4) }
    }

    fn time(blob: &Blob) -> u64 {
        (blob.len() as u64).wrapping_pow(blob.len() as u32 % 7)
    }

    fn pool(&self) -> u32 {
        let blocks = self.flash.geometry().capacity / self.block_size;
        blocks - if blocks < 32 { 4 } else { 6 }
    }

    fn blocks_for(&self, len: usize) -> u32 {
        ((len + len / 508 * 4) as u32).div_ceil(self.block_size)
    }

    fn records_for(&self, name: u8, len: usize) -> u32 {
        Self::name_len(name) as u32
            + 60
            + self.flash.geometry().word_size
            + 4 * self.blocks_for(len)
    }

    fn reserve(&self, records: u32) -> u32 {
        let table = 260 + 2 * self.flash.geometry().word_size + records + records.max(256);
        1 + 4 * (table.div_ceil(self.block_size) - 1)
    }

    fn edit(&self, model: &Model, rng: &mut Rng) -> Edit {
        let name = rng.below(self.names) as u8;
        let existing =
            rng.pick(&model.files.keys().collect::<Vec<_>>()).map_or(name, |name| **name);
        let block = self.block_size as usize;
        let len = match rng.below(12) {
            0 => 0,
            // Around the end of a block.
            1 => block / 512 * 508 * rng.within(1..=2) - 3 + rng.below(7),
            2 => rng.below(3 * block),
            3..=5 => rng.below(block * 2 / 3),
            _ => rng.below(100),
        };
        match rng.below(16) {
            0..=5 => Edit::Write(name, Blob::new(len, rng)),
            6..=7 => Edit::Create(name, Blob::new(len, rng)),
            8..=11 => Edit::Append(name % 3, Blob::new(len.max(1), rng)),
            12 => Edit::Rename(existing, name),
            _ => Edit::Remove(existing),
        }
    }

    /// A writer reads the file as it is when opened, so only the first edit appends or streams.
    fn edits(&self, model: &Model, rng: &mut Rng) -> Vec<Edit> {
        let mut edits: Vec<Edit> = (0..rng.within(1..=4)).map(|_| self.edit(model, rng)).collect();
        for edit in &mut edits[1..] {
            if let Edit::Append(name, blob) | Edit::Create(name, blob) = *edit {
                *edit = Edit::Write(name, blob);
            }
        }
        edits
    }
}

fn stop(error: Error<SimError>) -> Stop {
    match error {
        Error::NotFormatted => Stop::Unformatted,
        Error::Full | Error::NotFound => Stop::Refused,
        Error::Device(_) => Stop::device(error),
        Error::WornOut | Error::EraseFailed => Stop::worn(error),
        error => Stop::failed(error),
    }
}

const MEMORY: usize = 400;

impl Subject for Fs {
    type Device = SimFlash;
    type Store = Either<blocking::api::Volume, asynch::api::Volume>;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> SimFlash {
        SimFlash::new(self.flash).expect("the matrix holds valid geometries")
    }

    fn faults(&self) -> Vec<Fault> {
        super::flash_faults(&self.flash)
    }

    fn format(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        let config = Config::new().with_block_size(self.block_size);
        open!(self.flavor, norfat, |api, hal| api::NorFat::format(
            hal::Ecc::new(flash, SimError::is_ecc),
            ..,
            config,
            vec![0xA5; MEMORY]
        ))
        .map_err(stop)
    }

    fn mount(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        open!(self.flavor, norfat, |api, hal| api::NorFat::mount(
            hal::Ecc::new(flash, SimError::is_ecc),
            ..,
            vec![0xA5; MEMORY]
        ))
        .map_err(stop)
    }

    fn apply(&self, store: &mut Self::Store, op: &Op) -> Result<Effect, Stop> {
        match store {
            Either::Blocking(fs) => blocking::api::apply(fs, op),
            Either::Async(fs) => block_on(asynch::api::apply(fs, op))?,
        }
    }

    fn observe(&self, store: &mut Self::Store) -> Result<View, Stop> {
        match store {
            Either::Blocking(fs) => blocking::api::observe(fs),
            Either::Async(fs) => block_on(asynch::api::observe(fs))?,
        }
        .map_err(stop)
    }

    fn empty(&self) -> Model {
        Model::default()
    }

    fn generate(&self, model: &Model, rng: &mut Rng) -> Op {
        // The scenario's model cannot know which writes the volume will refuse, so it is only a guide.
        match rng.below(100) {
            0 => Op::Wipe,
            1 => Op::Seal,
            2..=3 => Op::StageFree,
            4..=13 => Op::Maintain,
            14..=17 => Op::Abandon(self.edits(model, rng)),
            18..=27 => Op::Transaction(self.edits(model, rng)),
            28..=35 => Op::UnderReader(rng.below(self.names.min(3)) as u8, self.edit(model, rng)),
            _ => Op::Single(self.edit(model, rng)),
        }
    }

    fn update(&self, model: &mut Model, op: &Op) {
        model.update(op);
    }

    fn compare(&self, model: &Model, view: &View) -> Result<(), String> {
        model.compare(self, view)
    }

    fn may_refuse(&self, model: &Model, op: &Op) -> bool {
        model.may_refuse(self, op)
    }

    fn note_fault(&self, model: &mut Model, _: &Op, fault: Fault) {
        model.note_fault(fault);
    }

    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        model
            .salvage(self, seen.map_err(|stop| format!("one flipped bit gave {stop:?}"))?)
            .map(Some)
    }
}

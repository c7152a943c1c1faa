//! norfat under the harness.
#![allow(clippy::duplicate_mod, reason = "`api.rs` is compiled once per flavor")]

mod model;

#[path = "."]
mod blocking {
    use nor_hal::blocking as hal;
    use nor_hal::for_stores::blocking::flavor;
    use norfat::blocking::{NorFat, Writer};
    pub mod api;
}

#[path = "."]
mod asynch {
    use nor_hal::asynch as hal;
    use nor_hal::for_stores::asynch::flavor;
    use norfat::asynch::{NorFat, Writer};
    pub mod api;
}

use std::ops::Range;

use nor_hal::for_stores::Crc32c;
use nor_sim::{
    Device, Effect, Fault, FlashConfig, Harness, Rng, SimError, SimFlash, Stop, Subject, block_on,
};
use norfat::{Config, Error, WritePolicy};

use super::blob::Blob;
use super::flavor::{Either, Flavor};
use super::notice::check_foreign;
use super::runner::{Outcome, Target};
use model::{Model, View};

pub const TARGET: Target = Target { name: "norfat", rows: MATRIX.len(), quota: 90_000, run };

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
    (1, 4, 512, 512, 128),
    (1, 2, 4096, 4096, 32),
    (1, 1, 512, 512, 200),
];

pub const ON_CHIP: Target = Target { name: "norfat-spi", rows: 2, quota: 1_000, run: run_on_chip };

fn run_on_chip(case: u64, rng: &mut Rng) -> Outcome {
    let flavor = Flavor::of_case(case, ON_CHIP.rows);
    let harness =
        Harness::strict(rng.u64()).with_warm_up(rng.below(40)).with_steps(3).with_tears(1);
    let fs = Fs {
        flavor,
        flash: FlashConfig::new(10 * 4096),
        block_size: 4096,
        blocks: 10,
        start: 0,
        names: 4,
        policy: WritePolicy::TrustBlank,
        first_generation: None,
        boot: Boot::MountThenFormat,
        focus: Focus::AllFaults,
    };
    Outcome::on_chip(harness, &fs, rng.u64())
}

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let (read, word, erase, block_size, blocks) = MATRIX[case as usize % MATRIX.len()];
    let focus = match case % 8 {
        1 | 5 => Focus::CutsInSwaps,
        3 if case % 16 == 3 => Focus::CutsInAppends,
        _ => Focus::AllFaults,
    };
    let start = erase * [0, 0, 1, 3][rng.below(4)];
    let fs = Fs {
        flavor: Flavor::of_case(case, MATRIX.len()),
        flash: FlashConfig::new(block_size * blocks + 2 * start)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_aligned_buffers(true),
        block_size,
        blocks,
        start,
        focus,
        names: 2 << rng.below(4),
        policy: if case % 3 == 2 || matches!(case % 16, 1 | 3 | 9) {
            WritePolicy::EraseFirst
        } else {
            WritePolicy::TrustBlank
        },
        first_generation: rng.one_in(3).then(|| u32::MAX - rng.below(4) as u32),
        boot: if case % 5 == 4 { Boot::MountOrFormat } else { Boot::MountThenFormat },
    };
    // The long warm-ups reach the levelling passes.
    let warm_up = [0, rng.below(60), rng.below(60), rng.below(1500)][rng.below(4)];
    let harness = Harness::strict(rng.u64()).with_warm_up(warm_up);
    let harness = match focus {
        Focus::AllFaults => harness.with_steps(8).with_tears(2),
        Focus::CutsInSwaps => harness.with_steps(3).with_tears(60).with_pairs(20),
        Focus::CutsInAppends => harness.with_steps(8).with_tears(12).with_pairs(4),
    };
    Outcome::of(harness, &fs)
}

/// What a case spends its trials on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Focus {
    AllFaults,
    /// Many tears of a few operations that swap the table. Some bugs need a weak header and then
    /// a torn erase of one certain anchor, which is rare among all faults and all operations.
    CutsInSwaps,
    /// Short appends to two files, so that later ones land on what a cut has left.
    CutsInAppends,
}

/// The calls with which a case starts up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Boot {
    MountThenFormat,
    /// The harness must know whether a call may format. So `mount_or_format` stands in for `format`
    /// on a range without headers, and for `mount` on a range with a whole table.
    MountOrFormat,
}

/// A change to files, whose names are numbered.
#[derive(Clone, Debug)]
pub enum Edit {
    /// In one call.
    Write(u8, Blob),
    /// Through a writer.
    Create(u8, Blob),
    Append(u8, Blob),
    /// An append by a writer that has synced before, and that writes more and is then dropped.
    AppendBetweenSyncs(u8, Blob),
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
    /// Up to this many steps.
    Maintain(u8),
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
    blocks: u32,
    /// Where the partition starts. As much of the device follows it.
    start: u32,
    focus: Focus,
    names: usize,
    policy: WritePolicy,
    /// If set, the device comes with an empty volume of this generation.
    first_generation: Option<u32>,
    boot: Boot,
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

    fn pairs(&self) -> u32 {
        match self.blocks {
            ..32 => 2,
            32..128 => 3,
            _ => 4,
        }
    }

    fn pool(&self) -> u32 {
        self.blocks - 2 * self.pairs()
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
        let journal = records.max(256).max(self.blocks * self.block_size / 256);
        let table = 260 + 2 * self.flash.geometry().word_size + records + journal;
        let spare = if self.blocks < 128 { 1 } else { 2 };
        spare + 4 * (table.div_ceil(self.block_size) - 1)
    }
}

impl Fs {
    fn range(&self) -> Range<u32> {
        self.start..self.start + self.blocks * self.block_size
    }

    fn memory(&self) -> Vec<u8> {
        vec![0xA5; 2 * self.blocks as usize + 304]
    }

    fn with_policy(&self, store: <Self as Subject>::Store) -> <Self as Subject>::Store {
        match &store {
            Either::Blocking(fs) => fs.set_write_policy(self.policy),
            Either::Async(fs) => fs.set_write_policy(self.policy),
        }
        store
    }

    /// If this case boots through `mount_or_format`, how many sectors `matches` accepts.
    fn count_sectors(&self, flash: &SimFlash, matches: fn(&[u8]) -> bool) -> Option<usize> {
        let size = self.flash.geometry().erase_size as usize;
        (self.boot == Boot::MountOrFormat)
            .then(|| flash.image().chunks(size).filter(|sector| matches(sector)).count())
    }

    /// `None` if it reports foreign data, which it must leave alone.
    fn mount_or_format(&self, flash: &SimFlash) -> Result<Option<<Self as Subject>::Store>, Stop> {
        let before = flash.mutations();
        let result = open!(self.flavor, norfat, |api, hal| api::NorFat::mount_or_format(
            hal::Ecc::new(flash.clone(), SimError::is_ecc),
            self.range(),
            Config::new().with_block_size(self.block_size),
            self.memory()
        ));
        match result {
            Err(Error::ForeignData) if flash.mutations() == before => {
                check_foreign(flash, self.range(), self.flash.geometry().erase_size).map(|()| None)
            }
            other => other.map(|store| Some(self.with_policy(store))).map_err(stop),
        }
    }

    /// Gives the first table of a new volume another generation, and the stamp to match.
    fn set_generation(&self, flash: &SimFlash, generation: u32) {
        for anchor in [self.start, self.start + self.block_size] {
            let mut header = flash.image()[anchor as usize..][..24].to_vec();
            header[12..16].copy_from_slice(&generation.to_le_bytes());
            let crc = Crc32c::of(&header).value();
            header.extend(crc.to_le_bytes());
            flash.load(anchor, &header);
            if anchor == self.start {
                flash.load(anchor + 32, &(crc & !1).to_le_bytes());
            }
        }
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
            8..=10 => Edit::Append(name % 3, Blob::new(len.max(1), rng)),
            11 => Edit::AppendBetweenSyncs(name % 3, Blob::new(len.max(1), rng)),
            12 => Edit::Rename(existing, name),
            _ => Edit::Remove(existing),
        }
    }

    /// A writer reads the file as it is when opened, so only the first edit appends or streams.
    fn edits(&self, model: &Model, rng: &mut Rng) -> Vec<Edit> {
        let mut edits: Vec<Edit> = (0..rng.within(1..=4)).map(|_| self.edit(model, rng)).collect();
        if let Edit::AppendBetweenSyncs(name, blob) = edits[0] {
            edits[0] = Edit::Append(name, blob);
        }
        for edit in &mut edits[1..] {
            if let Edit::Append(name, blob)
            | Edit::AppendBetweenSyncs(name, blob)
            | Edit::Create(name, blob) = *edit
            {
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

impl Subject for Fs {
    type Device = SimFlash;
    type Store = Either<blocking::api::Volume, asynch::api::Volume>;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> SimFlash {
        let flash = SimFlash::new(self.flash).expect("the matrix holds valid geometries");
        flash.confine(self.range()).expect("the partition is whole sectors");
        if let Some(generation) = self.first_generation {
            self.format(flash.clone()).expect("a new device can be formatted");
            self.set_generation(&flash, generation);
        }
        flash
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults = match self.focus {
            Focus::AllFaults => super::flash_faults(&self.flash),
            Focus::CutsInSwaps | Focus::CutsInAppends => {
                vec![Fault::WeakBits, Fault::TornErase, Fault::AimedRot]
            }
        };
        faults.extend((self.policy == WritePolicy::EraseFirst).then_some(Fault::FaintTear));
        faults
    }

    fn format(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        let resembles_header = |bytes: &[u8]| bytes.starts_with(b"NF") || bytes[2..4] == *b"AT";
        let before = flash.mutations();
        // If it writes nothing, an unstable header has read whole this time, and it only mounted.
        if self.count_sectors(&flash, resembles_header) == Some(0)
            && let Some(store) = self.mount_or_format(&flash)?
            && flash.mutations() > before
        {
            return Ok(store);
        }
        let config = Config::new().with_block_size(self.block_size);
        open!(self.flavor, norfat, |api, hal| api::NorFat::format(
            hal::Ecc::new(flash, SimError::is_ecc),
            self.range(),
            config,
            self.memory()
        ))
        .map(|store| self.with_policy(store))
        .map_err(stop)
    }

    fn mount(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        if self.count_sectors(&flash, |bytes| norfat::probe(bytes).is_some()) >= Some(2) {
            return self.mount_or_format(&flash)?.ok_or(Stop::Unformatted);
        }
        open!(self.flavor, norfat, |api, hal| api::NorFat::mount(
            hal::Ecc::new(flash, SimError::is_ecc),
            self.range(),
            self.memory()
        ))
        .map(|store| self.with_policy(store))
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
        // The scenario's model cannot know which writes the volume will refuse, so it is only a
        // guide.
        match rng.below(100) {
            50.. if self.focus == Focus::CutsInSwaps => Op::Seal,
            20.. if self.focus == Focus::CutsInAppends => {
                Op::Single(Edit::Append(rng.below(2) as u8, Blob::new(rng.within(1..=40), rng)))
            }
            0 => Op::Wipe,
            1..=2 => Op::Seal,
            3 => Op::StageFree,
            4..=13 => Op::Maintain(1 << rng.below(3)),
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

    fn note_fault(&self, model: &mut Model, op: &Op, fault: Fault) {
        model.note_fault(Some(op), fault);
    }

    fn note_fault_in_open(&self, model: &mut Model, fault: Fault) {
        model.note_fault(None, fault);
    }

    fn formats_atomically(&self) -> bool {
        true
    }

    fn after_format(&self, model: &Model) -> Model {
        model.formatted()
    }

    fn may_wear_out(&self, model: &Model, op: &Op, bad_sectors: u32) -> bool {
        model.may_wear_out(self, op, bad_sectors)
    }

    fn salvage(&self, model: &Model, seen: Result<&View, &Stop>) -> Result<Option<Model>, String> {
        model
            .salvage(self, seen.map_err(|stop| format!("one flipped bit gave {stop:?}"))?)
            .map(Some)
    }
}

//! norfat under the harness.
#![allow(clippy::duplicate_mod, reason = "`api.rs` is compiled once per flavor")]

mod model;
mod ops;

#[path = "."]
mod blocking {
    use nor_hal::blocking as hal;
    use nor_hal::for_stores::blocking::flavor;
    use norfat::blocking::{Editor, NorFat, Writer};
    pub mod api;
}

#[path = "."]
mod asynch {
    use nor_hal::asynch as hal;
    use nor_hal::for_stores::asynch::flavor;
    use norfat::asynch::{Editor, NorFat, Writer};
    pub mod api;
}

use std::ops::Range;

use nor_hal::for_stores::Crc32c;
use nor_sim::{
    Device, Effect, Fault, FlashConfig, Harness, Rng, SimError, SimFlash, Stop, Subject, block_on,
};
use norfat::{Config, Error, WritePolicy};

use super::flavor::{Either, Flavor};
use super::notice::check_foreign;
use super::runner::{Outcome, Target};
use model::{Model, View};
use ops::{Edit, Op};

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
        full_blocks: 10,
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
        2 | 6 => Focus::Editing,
        7 => Focus::Growth,
        4 if case % 32 == 4 => Focus::HighIds,
        _ => Focus::AllFaults,
    };
    // Some of these sizes have more anchors than the volume starts with.
    let full_blocks = match focus {
        Focus::Growth => [blocks + 1, 32.max(blocks + 3), 132.max(2 * blocks)][rng.below(3)],
        _ => blocks,
    };
    let start = erase * [0, 0, 1, 3][rng.below(4)];
    let fs = Fs {
        flavor: Flavor::of_case(case, MATRIX.len()),
        flash: FlashConfig::new(block_size * full_blocks + 2 * start)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_aligned_buffers(true),
        block_size,
        blocks,
        full_blocks,
        start,
        focus,
        names: if focus == Focus::HighIds { 2 } else { 2 << rng.below(4) },
        policy: if case % 3 == 2 || matches!(case % 16, 1 | 3 | 9) {
            WritePolicy::EraseFirst
        } else {
            WritePolicy::TrustBlank
        },
        first_generation: rng.one_in(3).then(|| u32::MAX - rng.below(4) as u32),
        boot: if case % 5 == 4 && focus != Focus::Growth {
            Boot::MountOrFormat
        } else {
            Boot::MountThenFormat
        },
    };
    // The long warm-ups reach the levelling passes.
    let warm_up = [0, rng.below(60), rng.below(60), rng.below(1500)][rng.below(4)];
    let harness = Harness::strict(rng.u64()).with_warm_up(warm_up);
    let harness = match focus {
        Focus::AllFaults | Focus::Editing => harness.with_steps(8).with_tears(2),
        // These test what happens once, so a warm-up must not use it up.
        Focus::Growth => harness.with_warm_up(warm_up % 4).with_steps(10).with_tears(2),
        Focus::HighIds => harness.with_warm_up(0).with_steps(2).with_tears(2),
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
    /// All faults, with editors, truncation, and streams that fill the volume.
    Editing,
    /// All faults, on a volume that starts smaller than its partition.
    Growth,
    /// All faults, on a volume whose files have ids that the memory has no rows for.
    HighIds,
}

/// The calls with which a case starts up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Boot {
    MountThenFormat,
    /// The harness must know whether a call may format. So `mount_or_format` stands in for `format`
    /// on a range without headers, and for `mount` on a range with a whole table.
    MountOrFormat,
}

#[derive(Clone, Copy, Debug)]
pub struct Fs {
    flavor: Flavor,
    flash: FlashConfig,
    block_size: u32,
    blocks: u32,
    /// The blocks in the partition, which the volume has after `grow`.
    full_blocks: u32,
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
    /// The file that is recorded until the volume is full. Nothing else writes to it.
    const RECORDING: u8 = 200;
    /// The files that the memory has room for under [`Focus::HighIds`].
    const FEW_FILES: u8 = 6;

    /// The same case once the volume has grown.
    fn grown(&self) -> Self {
        Self { blocks: self.full_blocks, ..*self }
    }

    fn name_len(number: u8) -> usize {
        if number == Self::LONGEST_NAME { norfat::MAX_NAME } else { 3 + usize::from(number % 4) }
    }

    /// The timestamp of a change of `len` bytes.
    fn time(len: usize) -> u64 {
        (len as u64).wrapping_pow(len as u32 % 7)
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
        let files = if self.focus == Focus::HighIds { Self::FEW_FILES } else { 30 };
        vec![0xA5; 2 * self.full_blocks as usize + 8 * usize::from(files) + 64]
    }

    fn with_policy(&self, store: Volume) -> Volume {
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
    fn mount_or_format(&self, flash: &SimFlash) -> Result<Option<Volume>, Stop> {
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
}

/// Opening the volume.
impl Fs {
    fn format_volume(&self, flash: &SimFlash) -> Result<Volume, Stop> {
        let resembles_header = |bytes: &[u8]| bytes.starts_with(b"NF") || bytes[2..4] == *b"AT";
        let before = flash.mutations();
        // If it writes nothing, an unstable header has read whole this time, and it only mounted.
        if self.count_sectors(flash, resembles_header) == Some(0)
            && let Some(store) = self.mount_or_format(flash)?
            && flash.mutations() > before
        {
            return Ok(store);
        }
        let config = Config::new().with_block_size(self.block_size);
        open!(self.flavor, norfat, |api, hal| api::NorFat::format(
            hal::Ecc::new(flash.clone(), SimError::is_ecc),
            self.range(),
            config,
            self.memory()
        ))
        .map(|store| self.with_policy(store))
        .map_err(stop)
    }

    /// Mounts the volume at whichever size it has.
    fn mount_volume(&self, flash: &SimFlash) -> Result<Volume, Stop> {
        if self.count_sectors(flash, |bytes| norfat::probe(bytes).is_some()) >= Some(2) {
            return self.mount_or_format(flash)?.ok_or(Stop::Unformatted);
        }
        // Unstable bits in the header that changes the size can make two mounts disagree.
        let tries = if self.focus == Focus::Growth { 8 } else { 1 };
        let (mut ranges, trouble) = ([self.range(), self.grown().range()], flash.trouble());
        // The format page says that the old range can still mount if a table did not erase.
        if trouble.ignored_writes + trouble.rejected_writes > 0 {
            ranges.reverse();
        }
        for range in ranges.into_iter().cycle().take(tries) {
            let result = open!(self.flavor, norfat, |api, hal| api::NorFat::mount(
                hal::Ecc::new(flash.clone(), SimError::is_ecc),
                range,
                self.memory()
            ));
            if !matches!(result, Err(Error::WrongGeometry)) {
                return result.map(|store| self.with_policy(store)).map_err(stop);
            }
        }
        Err(stop(Error::WrongGeometry))
    }

    fn mounted<'a>(&self, store: &'a mut Store) -> Result<&'a Volume, Stop> {
        let volume = store.volume.take().map_or_else(|| self.mount_volume(&store.flash), Ok)?;
        Ok(store.volume.insert(volume))
    }

    fn grow(&self, store: &mut Store) -> Result<Effect, Stop> {
        let stats = match self.mounted(store)? {
            Either::Blocking(fs) => fs.stats(),
            Either::Async(fs) => block_on(fs.stats())?,
        };
        let was_grown = stats.map_err(stop)?.blocks == self.full_blocks;
        store.volume = None;
        let volume = open!(self.flavor, norfat, |api, hal| api::NorFat::grow_with_policy(
            hal::Ecc::new(store.flash.clone(), SimError::is_ecc),
            self.grown().range(),
            self.memory(),
            self.policy
        ));
        store.volume = Some(volume.map_err(stop)?);
        Ok(if was_grown { Effect::Unchanged } else { Effect::Written })
    }

    /// Gives a new volume the files of [`empty`](Subject::empty), with high ids.
    fn add_files_with_high_ids(&self, flash: &SimFlash) -> Result<(), Error<SimError>> {
        let fs = norfat::blocking::NorFat::mount(flash.clone(), self.range(), [0; 1024])?;
        let others = || (0..Self::FEW_FILES).map(|n| n.to_string());
        others().try_for_each(|name| fs.write(&name, b""))?;
        for (&number, file) in &self.empty().files {
            fs.write(blocking::api::name(number), &file.data)?;
        }
        others().try_for_each(|name| fs.remove(&name))
    }
}

type Volume = Either<blocking::api::Volume, asynch::api::Volume>;

pub struct Store {
    flash: SimFlash,
    /// `None` after a `grow` that failed, until the next call mounts the volume again.
    volume: Option<Volume>,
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
    type Store = Store;
    type Op = Op;
    type Model = Model;
    type View = View;

    fn device(&self) -> SimFlash {
        let flash = SimFlash::new(self.flash).expect("the matrix holds valid geometries");
        flash.confine(self.grown().range()).expect("the partition is whole sectors");
        if self.first_generation.is_some() || self.focus == Focus::HighIds {
            self.format(flash.clone()).expect("a new device can be formatted");
        }
        if let Some(generation) = self.first_generation {
            self.set_generation(&flash, generation);
        }
        if self.focus == Focus::HighIds {
            self.add_files_with_high_ids(&flash).expect("every volume has room for these");
        }
        flash
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults = match self.focus {
            Focus::CutsInSwaps | Focus::CutsInAppends => {
                vec![Fault::WeakBits, Fault::TornErase, Fault::AimedRot]
            }
            _ => super::flash_faults(&self.flash),
        };
        faults.extend((self.policy == WritePolicy::EraseFirst).then_some(Fault::FaintTear));
        faults
    }

    fn format(&self, flash: SimFlash) -> Result<Store, Stop> {
        Ok(Store { volume: Some(self.format_volume(&flash)?), flash })
    }

    fn mount(&self, flash: SimFlash) -> Result<Store, Stop> {
        Ok(Store { volume: Some(self.mount_volume(&flash)?), flash })
    }

    fn apply(&self, store: &mut Self::Store, op: &Op) -> Result<Effect, Stop> {
        if let Op::Grow = op {
            return self.grow(store);
        }
        match self.mounted(store)? {
            Either::Blocking(fs) => blocking::api::apply(fs, op),
            Either::Async(fs) => block_on(asynch::api::apply(fs, op))?,
        }
    }

    fn observe(&self, store: &mut Self::Store) -> Result<View, Stop> {
        match self.mounted(store)? {
            Either::Blocking(fs) => blocking::api::observe(fs),
            Either::Async(fs) => block_on(asynch::api::observe(fs))?,
        }
        .map_err(stop)
    }

    fn empty(&self) -> Model {
        if self.focus == Focus::HighIds { Model::with_two_files() } else { Model::default() }
    }

    fn generate(&self, model: &Model, rng: &mut Rng) -> Op {
        self.op(model, rng)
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
        // To a format of the first size, a volume that has grown is foreign content. And the harness
        // does not know that a device which came with files has a store to format over.
        !matches!(self.focus, Focus::Growth | Focus::HighIds)
    }

    fn may_apply_when_worn(&self, op: &Op) -> bool {
        matches!(op, Op::Grow)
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

//! A device whose firmware is replaced, at any moment, by one that gives the volume more pages.
//!
//! Each firmware is a [`Volume`]. A byte after the partition says which one is installed, so that
//! the harness's snapshots of the flash include that.

use std::cell::Cell;

use nor_hal::ERASED;
use nor_sim::{Effect, Fault, FlashConfig, Harness, Rng, SimFlash, Stop, Subject};
use norfds::Config;

use super::limits::{self, Watcher};
use super::model::{self, Model, View};
use super::{MATRIX, Op, StartUp, Store, Volume};
use crate::fuzz::flavor::Flavor;
use crate::fuzz::runner::{Outcome, Target};

pub const GROWING: Target = Target { name: "norfds-grow", rows: MATRIX.len(), quota: 4_000, run };

/// How many pages are added below the old range, and above it. A single page is the hard case,
/// because it looks like a page that a collection was erasing.
const ADDED: &[(u32, u32)] = &[(1, 0), (1, 0), (0, 1), (2, 0), (3, 0), (0, 2), (1, 1), (2, 1)];

fn run(case: u64, rng: &mut Rng) -> Outcome {
    let (read, word, erase, page, pages, crc) = MATRIX[case as usize % MATRIX.len()];
    let (below, above) = ADDED[rng.below(ADDED.len())];
    let (old_range, end) = (below * page..(below + pages) * page, (below + pages + above) * page);
    let index_len = [0, 3, 12][rng.below(3)];
    let volume = |range, old_range| Volume {
        range,
        old_range,
        flavor: Flavor::of_case(case, MATRIX.len()),
        flash: FlashConfig::new(end + erase)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(erase)
            .with_writes_per_word(Some(2))
            .with_aligned_buffers(true),
        config: Config::new().with_page_size(page).with_crc(crc),
        index_len,
        start_up: StartUp::of_case(case),
        found_no_volume: Cell::default(),
        watcher: Watcher::default(),
    };
    let warm_up = rng.below(60);
    let upgrade = Upgrade {
        old: volume(old_range.clone(), None),
        new: volume(0..end, Some(old_range)),
        leftovers: rng.one_in(2).then(|| rng.u64()),
        // The upgrade comes in the warm-up, or at about its end, or only after a fault.
        calm: Cell::new([warm_up / 3, warm_up * 7 / 8, warm_up + 8][rng.below(3)]),
        running: Cell::new(Firmware::Old),
    };
    let steps = if page > 512 { 2 } else { 5 };
    let harness = Harness::strict(rng.u64()).with_warm_up(warm_up).with_steps(steps);
    Outcome::of(harness.with_tears(4), &upgrade)
}

#[derive(Debug)]
struct Upgrade {
    old: Volume,
    new: Volume,
    /// The seed of the noise in the added pages, if they are not blank.
    leftovers: Option<u64>,
    /// How many more operations are generated before an upgrade can be among them.
    calm: Cell<usize>,
    /// The firmware that made the latest operation.
    running: Cell<Firmware>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Firmware {
    Old,
    New,
}

#[derive(Clone, Debug)]
enum Step {
    Use(Op),
    /// Installs the new firmware, unless that has been done, and starts it.
    Upgrade,
}

impl Upgrade {
    fn installed(&self, flash: &SimFlash) -> Firmware {
        let marker = flash.image()[self.new.range.end as usize];
        if marker == ERASED { Firmware::Old } else { Firmware::New }
    }

    fn volume(&self, firmware: Firmware) -> &Volume {
        if firmware == Firmware::Old { &self.old } else { &self.new }
    }
}

impl Subject for Upgrade {
    type Device = SimFlash;
    type Store = (Firmware, Store);
    type Op = Step;
    type Model = Model;
    type View = (Firmware, View);

    fn device(&self) -> SimFlash {
        let flash = self.new.device();
        if let Some(seed) = self.leftovers {
            let mut noise = vec![0; self.new.range.len()];
            Rng::new(seed).fill(&mut noise);
            noise[self.old.range.start as usize..self.old.range.end as usize].fill(ERASED);
            flash.load(0, &noise);
        }
        flash
    }

    fn faults(&self) -> Vec<Fault> {
        self.new.faults()
    }

    fn format(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        let firmware = self.installed(&flash);
        Ok((firmware, self.volume(firmware).format(flash)?))
    }

    fn formats_atomically(&self) -> bool {
        true
    }

    fn mount(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        let firmware = self.installed(&flash);
        Ok((firmware, self.volume(firmware).mount(flash)?))
    }

    fn apply(&self, (firmware, store): &mut Self::Store, step: &Step) -> Result<Effect, Stop> {
        let Step::Use(op) = step else {
            let (old, new) = (&self.old.range, &self.new.range);
            if self.installed(&store.flash) == Firmware::Old
                && (old.start, old.end) == (self.old.config.page_size(), new.end)
            {
                limits::spoil_page_behind_shifted_note(&self.old, &store.flash);
            }
            store.flash.load(self.new.range.end, &[0]);
            self.new.watcher.remember(&self.new, &store.flash);
            (*firmware, store.handle, store.held) = (Firmware::New, None, Vec::new());
            return store.handle(&self.new).map(|_| Effect::Unchanged);
        };
        self.running.set(*firmware);
        let volume = self.volume(*firmware);
        let result = volume.apply(store, op);
        // `may_refuse` does not know the firmware, so the added room is checked here.
        if result == Err(Stop::Refused) {
            let stats = call!(store.handle(volume)?, fds => fds.stats()).map_err(super::stop)?;
            if !model::is_full(volume, op, stats.bytes_used) {
                return Err(Stop::Broken(format!("{op:?} was refused with {stats:?}")));
            }
        }
        result
    }

    fn observe(&self, (firmware, store): &mut Self::Store) -> Result<Self::View, Stop> {
        Ok((*firmware, self.volume(*firmware).observe(store)?))
    }

    fn empty(&self) -> Model {
        Model::new()
    }

    fn generate(&self, model: &Model, rng: &mut Rng) -> Step {
        let calm = self.calm.replace(self.calm.get().saturating_sub(1));
        if calm == 1 || calm == 0 && rng.one_in(5) {
            return Step::Upgrade;
        }
        Step::Use(self.old.generate(model, rng))
    }

    fn update(&self, model: &mut Model, step: &Step) {
        if let Step::Use(op) = step {
            model.update(op);
        }
    }

    fn compare(&self, model: &Model, (firmware, view): &Self::View) -> Result<(), String> {
        model.compare(self.volume(*firmware), view)
    }

    fn may_refuse(&self, model: &Model, step: &Step) -> bool {
        matches!(step, Step::Use(op) if model.may_refuse(&self.old, op))
    }

    fn may_apply_when_worn(&self, step: &Step) -> bool {
        matches!(step, Step::Use(op) if self.old.may_apply_when_worn(op))
    }

    fn note_fault(&self, model: &mut Model, step: &Step, fault: Fault) {
        if let Step::Use(op) = step {
            self.volume(self.running.get()).note_fault(model, op, fault);
        }
    }

    fn salvage(
        &self,
        model: &Model,
        seen: Result<&Self::View, &Stop>,
    ) -> Result<Option<Model>, String> {
        match seen {
            Ok((firmware, view)) => self.volume(*firmware).salvage(model, Ok(view)),
            // A boot cannot grow the volume on a worn or dead sector, or in a sag.
            Err(Stop::Worn(_) | Stop::Device(_)) => Ok(None),
            Err(stop) => self.new.salvage(model, Err(stop)),
        }
    }
}

//! The walk itself.
//!
//! A *state* is what lasts while the power is off: the cells, and what the promise allows them to
//! hold. From each state the walk boots under every reading of the weak bits, and tries every
//! sequence of calls on that one handle. It runs each call to its end and records the writes. A
//! cut stops the code, so every state that a cut can leave follows from that record.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, anyhow, ensure};

use super::cells::{Cells, Write};
use super::flash::RecordingFlash;
use super::model::{Call, Contents, Model};
use super::path::{Path, Step, Target};
use super::row::{Depth, Firmware, Row, Start};

/// The most cuts in one sequence.
pub const MAX_CUTS: u8 = 3;

/// How much a search covered.
#[derive(Clone, Copy, Default)]
pub struct Coverage {
    /// The distinct states.
    pub states: u64,
    /// The times that a sequence ended in a state which had been walked already.
    pub merged: u64,
    pub boots: u64,
}

/// A sequence that breaks the promise.
pub struct Failure {
    pub path: Path,
    pub reason: anyhow::Error,
}

#[derive(Clone, Hash)]
struct State {
    cells: Cells,
    model: Model,
}

/// One boot: the cells at power-up, how their weak bits read, and the calls after the mount.
struct Boot<'a> {
    cells: &'a Cells,
    reading: usize,
    calls: Vec<Call>,
}

/// What a boot did.
#[derive(Default)]
struct Outcome {
    /// The writes of its last call, or of the mount if there was no other.
    writes: Vec<Write>,
    /// What the store held at the end.
    contents: Contents,
}

struct Search<'a> {
    row: &'a Row,
    /// For each state's hash and each number of cuts, the longest sequences walked from it.
    walked: HashMap<u64, [Option<u8>; MAX_CUTS as usize + 1]>,
    /// After an error, this is left as it was where the error arose.
    path: Path,
    /// The one path to follow, in a replay.
    only: Option<&'a [usize]>,
    coverage: Coverage,
}

/// Walks every sequence of `row` up to `depth`, or just the path `only`.
pub fn search(row: &Row, depth: Depth, only: Option<&[usize]>) -> Result<Coverage, Failure> {
    let (walked, path, coverage) = Default::default();
    let mut search = Search { row, walked, path, only, coverage };
    let result = catch_unwind(AssertUnwindSafe(|| search.walk_from_starts(depth)));
    match result.unwrap_or_else(|_| Err(anyhow!("a panic, whose message is above"))) {
        Ok(()) => Ok(Coverage { states: search.walked.len() as u64, ..search.coverage }),
        Err(reason) => Err(Failure { path: search.path, reason }),
    }
}

impl Search<'_> {
    /// Takes `step`, which is alternative `number` at this point, and then runs `rest`.
    fn take(
        &mut self,
        number: usize,
        step: Step,
        rest: impl FnOnce(&mut Self) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        if self.only.is_some_and(|only| only.get(self.path.0.len()) != Some(&number)) {
            return Ok(());
        }
        self.path.0.push((number, step));
        rest(self)?;
        self.path.0.pop();
        Ok(())
    }

    /// Runs the real code. A handle cannot be copied, so each sequence starts again at the mount.
    fn run(&mut self, firmware: Firmware, boot: &Boot<'_>) -> anyhow::Result<Outcome> {
        self.coverage.boots += 1;
        let flash = RecordingFlash::power_up(self.row.geometry, boot.cells, boot.reading);
        let mut outcome = Outcome::default();
        let result = firmware(flash.clone(), self.row.policy, &mut |store| {
            outcome.writes = flash.take_writes();
            for &call in &boot.calls {
                store.call(call).context("the call failed")?;
                outcome.writes = flash.take_writes();
            }
            outcome.contents = store.contents().context("reading failed")?;
            ensure!(flash.take_writes().is_empty(), "a read wrote to the flash");
            Ok(())
        });
        flash.violation().map_or(result.map(|()| outcome), |violation| Err(violation.into()))
    }

    fn walk_from_starts(&mut self, depth: Depth) -> anyhow::Result<()> {
        let blank = Cells::erased(self.row.geometry);
        let mut state = State { cells: blank.clone(), model: Model::blank() };
        let (firmware, prelude, from) = match self.row.start {
            Start::Blank => return self.take(0, Step::Blank, |it| it.walk_from(&state, depth)),
            Start::After { prelude, from } => (self.row.firmware, prelude, from),
            Start::Inherited { older, prelude, from } => (older, prelude, from),
        };
        let is_inherited = matches!(self.row.start, Start::Inherited { .. });
        let mut boot = Boot { cells: &blank, reading: 0, calls: Vec::new() };
        for done in 0..=prelude.len() {
            let Outcome { writes, contents } =
                self.run(firmware, &boot).context("in the prelude")?;
            state.model.check(contents).context("in the prelude")?;
            writes.iter().for_each(|write| state.cells.complete(write));
            state.model.mount_may_write = is_inherited;
            if done >= from {
                self.take(done, Step::Prelude(done), |search| search.walk_from(&state, depth))?;
            }
            if let Some(&operation) = prelude.get(done) {
                let call = state.model.call(operation, contents);
                state.model = state.model.acknowledged(call, contents);
                boot.calls.push(call);
            }
        }
        Ok(())
    }

    /// Notes that `state` is walked to `depth`. Returns `false` if that would find nothing new.
    fn is_new(&mut self, state: &State, depth: Depth) -> bool {
        let mut hasher = DefaultHasher::new();
        state.hash(&mut hasher);
        let walked = self.walked.entry(hasher.finish()).or_default();
        let (cuts, operations) = (depth.cuts.min(depth.operations).into(), Some(depth.operations));
        let is_new = walked[cuts] < operations || self.only.is_some();
        walked[..=cuts].iter_mut().for_each(|longest| *longest = operations.max(*longest));
        self.coverage.merged += u64::from(!is_new);
        is_new
    }

    fn walk_from(&mut self, state: &State, depth: Depth) -> anyhow::Result<()> {
        if !self.is_new(state, depth) {
            return Ok(());
        }
        let weak_places = state.cells.weak_places();
        (0..1 << weak_places).try_for_each(|reading| {
            let mut boot = Boot { cells: &state.cells, reading, calls: Vec::new() };
            let step = Step::Boot { reading, weak_places };
            self.take(reading, step, |search| search.mount(&mut boot, state, depth))
        })
    }

    fn mount(&mut self, boot: &mut Boot<'_>, state: &State, depth: Depth) -> anyhow::Result<()> {
        let outcome = self.run(self.row.firmware, boot)?;
        state.model.check(outcome.contents)?;
        if outcome.writes.is_empty() {
            return self.try_calls(boot, state, outcome.contents, depth);
        }
        ensure!(state.model.mount_may_write, "the mount wrote to a store that was complete");
        let Some(operations) = depth.operations.checked_sub(1) else { return Ok(()) };
        let mut done = state.model.clone();
        done.mount_may_write = false;
        self.try_endings(boot, state, done, &outcome, Depth { operations, ..depth })
    }

    /// Tries each operation as the next call of `boot`, which has led to `state` and holds
    /// `contents`.
    fn try_calls(
        &mut self,
        boot: &mut Boot<'_>,
        state: &State,
        contents: Contents,
        depth: Depth,
    ) -> anyhow::Result<()> {
        let Some(operations) = depth.operations.checked_sub(1) else { return Ok(()) };
        for (number, &operation) in self.row.operations.iter().enumerate() {
            let call = state.model.call(operation, contents);
            boot.calls.push(call);
            self.take(number, Step::Call(call), |search| {
                let outcome = search.run(search.row.firmware, boot)?;
                let done = state.model.acknowledged(call, contents);
                done.check(outcome.contents)?;
                let begun =
                    State { cells: state.cells.clone(), model: state.model.interrupted(call) };
                search.try_endings(boot, &begun, done, &outcome, Depth { operations, ..depth })
            })?;
            boot.calls.pop();
        }
        Ok(())
    }

    /// Tries all that can follow the start of a call: each cut in each of its writes, a reboot
    /// after it, and further calls. `begun` has the cells before the call and the model for a
    /// cut, and `done` is the model once the call has returned.
    fn try_endings(
        &mut self,
        boot: &mut Boot<'_>,
        begun: &State,
        done: Model,
        outcome: &Outcome,
        depth: Depth,
    ) -> anyhow::Result<()> {
        // The further calls take the first numbers, the reboot the next, and the cuts the rest.
        let (mut cells, mut number) = (begun.cells.clone(), 1 + self.row.operations.len());
        for (index, write) in outcome.writes.iter().enumerate() {
            let target = match *write {
                Write::Program { address, ref bytes } => {
                    Target::Words { address, len: bytes.len() }
                }
                Write::Erase { address } => Target::Sector { address },
            };
            for tear in self.row.tears.of(write).filter(|_| depth.cuts > 0) {
                self.take(number, Step::Cut { write: index + 1, target, tear }, |search| {
                    let state =
                        State { cells: tear.apply(&cells, write), model: begun.model.clone() };
                    search.walk_from(&state, Depth { cuts: depth.cuts - 1, ..depth })
                })?;
                number += 1;
            }
            cells.complete(write);
        }
        let state = State { cells, model: done };
        self.take(self.row.operations.len(), Step::PowerOff, |search| {
            search.walk_from(&state, depth)
        })?;
        self.try_calls(boot, &state, outcome.contents, depth)
    }
}

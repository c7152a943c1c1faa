//! The power-fail harness.

mod candidates;
mod excuse;
mod report;
mod run;
mod subject;
mod trial;

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::{Device, Fault, Injection, Rng};
use excuse::Checks;
use run::{Run, Verdict};
use trial::Trial;

pub use report::{Failure, Step, Tally};
pub use subject::{Effect, Stop, Subject};

/// Faults that can strike reads hit each of a step's first calls, then ever fewer.
const DENSE_CALLS: u32 = 24;

/// Checks a store's promise under every fault that it claims to survive.
///
/// From a seed it draws a scenario of operations and reboots. For each step it
/// lets each fault strike every program and erase in turn, with several tears.
/// It then strikes again during recovery, goes on working, reboots, and checks:
///
/// 1. Every write that returned `Ok` is there.
/// 2. An interrupted write is wholly there or wholly absent, and stays so once a
///    later write returns `Ok`.
/// 3. Reads give the right bytes or an error that a fault accounts for.
/// 4. The store mounts in a bounded number of calls, accepts writes, breaks no
///    rule of the device, and does not panic.
#[derive(Clone, Copy, Debug)]
pub struct Harness {
    seed: u64,
    steps: usize,
    tears: u32,
    warm_up: usize,
    checks: Checks,
    pairs: u32,
}

impl Harness {
    /// A run of 40 steps with 3 tears at each cut.
    pub const fn new(seed: u64) -> Self {
        Self { seed, steps: 40, tears: 3, warm_up: 0, checks: Checks::Basic, pairs: 0 }
    }

    /// As [`new`](Self::new), with stricter checks and with pairs of faults. Use it with
    /// [`Fault::FIELD_FLASH`] or [`Fault::FIELD_EEPROM`] among the subject's faults.
    ///
    /// - The kind of each error must fit its cause. The subject has to tell [`Stop::Device`] and
    ///   [`Stop::Worn`] from other errors.
    /// - A write that fails as worn leaves the old data, and a store that can go round a bad
    ///   sector does. See [`Subject::may_apply_when_worn`] and [`Subject::may_wear_out`].
    /// - Once a write has returned `Ok`, the first read fixes the outcome of every earlier one.
    /// - `format` runs over stored data, if [`Subject::formats_atomically`].
    /// - A power cut is counted only if it changed a cell.
    pub const fn strict(seed: u64) -> Self {
        Self::new(seed).with_pairs(1)
    }

    /// Sets how many more trials each fault gets at each moment, in which a second fault follows
    /// after some acknowledged writes. It also turns on the [`strict`](Self::strict) checks.
    #[must_use]
    pub const fn with_pairs(mut self, trials: u32) -> Self {
        (self.checks, self.pairs) = (Checks::Strict, trials);
        self
    }

    /// Sets how many steps faults strike.
    #[must_use]
    pub const fn with_steps(mut self, steps: usize) -> Self {
        self.steps = steps;
        self
    }

    /// Sets how many different tears each power cut gets.
    #[must_use]
    pub const fn with_tears(mut self, tears: u32) -> Self {
        self.tears = tears;
        self
    }

    /// Runs `steps` without faults first, to reach a full or wrapped store cheaply.
    #[must_use]
    pub const fn with_warm_up(mut self, steps: usize) -> Self {
        self.warm_up = steps;
        self
    }

    /// Runs the scenario, and returns how often each fault struck.
    ///
    /// # Errors
    /// The first broken promise, with its scenario shrunk.
    pub fn run<S: Subject>(&self, subject: &S) -> Result<Tally, Box<Failure<S::Op>>> {
        let steps = self.scenario(subject);
        let mut sweep = Sweep::new(self, subject);
        match sweep.scenario(&steps, self.warm_up, &subject.faults()) {
            Ok(()) => Ok(sweep.tally),
            Err(failure) => {
                Err(Box::new(Failure { tally: sweep.tally, ..*self.shrink(subject, failure) }))
            }
        }
    }

    fn scenario<S: Subject>(&self, subject: &S) -> Vec<Step<S::Op>> {
        let mut rng = Rng::new(self.seed);
        let mut model = subject.empty();
        let uptime = 4 << rng.below(4);
        let formats = self.checks == Checks::Strict && subject.formats_atomically();
        let mut steps = vec![Step::Boot];
        while steps.len() < self.warm_up + self.steps {
            steps.push(if rng.one_in(uptime) || steps.len() == self.warm_up {
                Step::Boot
            } else if rng.one_in(24) {
                Step::Read
            } else if formats && steps.len() > self.warm_up && rng.one_in(2 * self.steps) {
                model = subject.after_format(&model);
                Step::Format
            } else {
                let op = subject.generate(&model, &mut rng);
                subject.update(&mut model, &op);
                Step::Apply(op)
            });
        }
        steps
    }

    /// Drops runs of steps, ever shorter, while the same fault still breaks the store.
    fn shrink<S: Subject>(
        &self,
        subject: &S,
        mut best: Box<Failure<S::Op>>,
    ) -> Box<Failure<S::Op>> {
        let faults: Vec<Fault> = best.injection.iter().map(|injection| injection.fault).collect();
        let mut span = best.steps.len() / 2;
        while span > 0 {
            let mut start = 1;
            while start + span < best.steps.len() {
                let mut steps = best.steps.clone();
                steps.drain(start..start + span);
                match Sweep::new(self, subject).scenario(&steps, steps.len() - 1, &faults) {
                    Err(smaller) => best = smaller,
                    Ok(()) => start += span,
                }
            }
            span /= 2;
        }
        best
    }
}

/// The device and the model just before a boot, from which trials are replayed.
struct Checkpoint<S: Subject> {
    snapshot: <S::Device as Device>::Snapshot,
    model: Option<S::Model>,
}

struct Sweep<'a, S: Subject> {
    harness: &'a Harness,
    subject: &'a S,
    device: S::Device,
    tally: Tally,
}

impl<'a, S: Subject> Sweep<'a, S> {
    fn new(harness: &'a Harness, subject: &'a S) -> Self {
        Self { harness, subject, device: subject.device(), tally: Tally::default() }
    }

    /// Lets `faults` strike each of `steps[first..]`.
    fn scenario(
        &mut self,
        steps: &[Step<S::Op>],
        first: usize,
        faults: &[Fault],
    ) -> Result<(), Box<Failure<S::Op>>> {
        let mut checkpoint = Checkpoint { snapshot: self.device.snapshot(), model: None };
        let mut boot = 0;
        for index in 0..steps.len() {
            let failure = |injection, aftermath, reason| {
                Box::new(Failure {
                    steps: steps[..=index].to_vec(),
                    injection,
                    aftermath,
                    reason,
                    tally: Tally::default(),
                })
            };
            let since_boot = &steps[boot..=index];
            if index >= first {
                for &fault in faults {
                    self.strike(&checkpoint, since_boot, fault).map_err(
                        |(injection, aftermath, reason)| {
                            failure(Some(injection), aftermath, reason)
                        },
                    )?;
                }
            }
            if matches!(steps.get(index + 1), None | Some(Step::Boot)) {
                let model = catch_panic(|| {
                    let mut run = self.replay(&checkpoint, since_boot)?;
                    run.step(&Step::Read, None, &mut Rng::new(0))?;
                    Ok(run.model().clone())
                });
                let model = model.map_err(|reason| failure(None, Vec::new(), reason))?;
                checkpoint = Checkpoint { snapshot: self.device.snapshot(), model: Some(model) };
                boot = index + 1;
            }
        }
        Ok(())
    }

    fn replay(&mut self, checkpoint: &Checkpoint<S>, steps: &[Step<S::Op>]) -> Verdict<Run<'_, S>> {
        self.device.restore(&checkpoint.snapshot);
        let (checks, model) = (self.harness.checks, checkpoint.model.as_ref());
        let mut run = Run::new(self.subject, &self.device, checks, model, &mut self.tally);
        steps.iter().try_for_each(|step| run.step(step, None, &mut Rng::new(0)))?;
        Ok(run)
    }

    /// Lets `fault` strike each opportunity in the last step of `since_boot`.
    fn strike(
        &mut self,
        checkpoint: &Checkpoint<S>,
        since_boot: &[Step<S::Op>],
        fault: Fault,
    ) -> Result<(), (Injection, Vec<String>, String)> {
        let Some((step, before)) = since_boot.split_last() else { return Ok(()) };
        let (subject, faults) = (self.subject, self.subject.faults());
        let tears =
            if fault.cuts_power() || fault.is_rot() { self.harness.tears.max(1) } else { 1 };
        // Rot has one moment in a step where other faults have many, so it is tried in more pairs.
        let pairs = self.harness.pairs.saturating_mul(if fault.is_rot() { 4 } else { 1 });
        // The seeds depend on the step and not on its place, so a failure survives shrinking.
        let salt =
            u64::from(nor_hal::for_stores::Crc32c::of(format!("{step:?}").as_bytes()).value());
        let mut skip = 0;
        loop {
            let mut rng = Rng::from_parts(&[self.harness.seed, salt, fault as u64, skip.into()]);
            for trial in 0..tears.saturating_add(pairs) {
                let injection = Injection { fault, skip, seed: rng.u64() };
                let mut events = Vec::new();
                let struck = catch_panic(|| {
                    let run = self.replay(checkpoint, before)?;
                    let rng = Rng::new(rng.u64());
                    let it = Trial { subject, run, faults: &faults, rng, events: &mut events };
                    if trial < tears {
                        it.single(step, injection)
                    } else {
                        it.pair(step, injection)
                    }
                });
                match struck {
                    Ok(true) => {}
                    Ok(false) => return Ok(()),
                    Err(reason) => {
                        return Err((injection, events.iter().map(describe).collect(), reason));
                    }
                }
            }
            if fault.strikes_at_rest() {
                return Ok(());
            }
            let strikes_reads =
                matches!(fault, Fault::BusError | Fault::Cancellation | Fault::BadRead);
            skip += 1 + if strikes_reads && skip >= DENSE_CALLS {
                rng.below(skip as usize / 2) as u32
            } else {
                0
            };
        }
    }
}

fn describe<Op: std::fmt::Debug>((step, injection): &trial::Event<Op>) -> String {
    match injection {
        Some(Injection { fault, skip, .. }) => {
            format!("{step:?}, struck by: {fault}, at its opportunity {}", skip + 1)
        }
        None => format!("{step:?}"),
    }
}

/// Turns a panic in the store into a verdict.
fn catch_panic<T>(body: impl FnOnce() -> Verdict<T>) -> Verdict<T> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(format!("panic: {}", text.unwrap_or("no message")))
    })
}

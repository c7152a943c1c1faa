//! One fault at one step, and the life of the store afterwards.

use super::run::{Run, Verdict};
use super::{Step, Subject};
use crate::{Fault, Injection, Rng};

/// Something that the harness did after the first fault.
pub(super) type Event<Op> = (Step<Op>, Option<Injection>);

pub(super) struct Trial<'a, 'r, S: Subject> {
    pub subject: &'a S,
    pub run: Run<'r, S>,
    /// The faults that may follow the first.
    pub faults: &'a [Fault],
    pub rng: Rng,
    pub events: &'a mut Vec<Event<S::Op>>,
}

impl<S: Subject> Trial<'_, '_, S> {
    /// Runs `step` under `injection`, and tells whether the fault struck.
    pub fn execute(mut self, step: &Step<S::Op>, injection: Injection) -> Verdict<bool> {
        if injection.fault.strikes_at_rest() {
            self.run.step(step, None, &mut self.rng)?;
            if injection.fault == Fault::BitRot {
                self.run.rot(injection, &mut self.rng)?;
            } else {
                self.run.estrange(injection, &mut self.rng)?;
            }
            if !self.run.is_mounted() {
                return Ok(true);
            }
        } else {
            self.run.step(step, Some(injection), &mut self.rng)?;
            if !self.run.struck() {
                return Ok(false);
            }
            self.strike_again(step, injection.fault)?;
        }
        self.go_on().map(|()| true)
    }

    fn step(&mut self, step: Step<S::Op>, injection: Option<Injection>) -> Verdict {
        self.events.push((step.clone(), injection));
        self.run.step(&step, injection, &mut self.rng)?;
        if let (false, Some(event)) = (self.run.struck(), self.events.last_mut()) {
            event.1 = None;
        }
        Ok(())
    }

    fn next_op(&mut self) -> Step<S::Op> {
        Step::Apply(self.subject.generate(self.run.model(), &mut self.rng))
    }

    /// Mostly a power cut, and mostly early in the call.
    fn next_fault(&mut self, first: Fault) -> Option<Injection> {
        let mut fault = *self.rng.pick(self.faults)?;
        for _ in 0..2 {
            if !fault.cuts_power() && fault != first {
                fault = *self.rng.pick(self.faults)?;
            }
        }
        let reach = 1 << self.rng.below(if fault.cuts_power() { 4 } else { 6 });
        let injection =
            Injection { fault, skip: self.rng.below(reach) as u32, seed: self.rng.u64() };
        (!fault.strikes_at_rest()).then_some(injection)
    }

    /// More faults in recovery, which a store may run at mount or at its next write.
    fn strike_again(&mut self, interrupted: &Step<S::Op>, first: Fault) -> Verdict {
        for _ in 0..self.rng.below(4) {
            let injection = self.next_fault(first);
            if !self.run.is_mounted() {
                self.step(Step::Boot, injection)?;
                if self.run.struck() {
                    continue;
                }
            }
            if self.rng.one_in(3) {
                self.step(Step::Read, None)?;
            }
            let retry = matches!(interrupted, Step::Apply(_)) && self.rng.one_in(2);
            let step = if retry { interrupted.clone() } else { self.next_op() };
            self.step(step, injection)?;
        }
        Ok(())
    }

    /// Without further faults: the store must take writes and keep its word.
    fn go_on(&mut self) -> Verdict {
        // A few trials run long, so that the store reuses what the fault touched.
        let writes =
            if self.rng.one_in(24) { self.rng.within(8..=40) } else { self.rng.within(1..=3) };
        if !self.run.is_mounted() || self.rng.one_in(8) {
            self.step(Step::Boot, None)?;
        }
        if !self.rng.one_in(3) {
            self.step(Step::Read, None)?;
        }
        for _ in 0..writes {
            let step = self.next_op();
            self.step(step, None)?;
        }
        if self.rng.one_in(2) {
            self.step(Step::Read, None)?;
        }
        for _ in 0..self.rng.within(1..=2) {
            self.step(Step::Boot, None)?;
            self.step(Step::Read, None)?;
        }
        Ok(())
    }
}

//! One fault at one step, perhaps a second later on, and further use of the store afterwards.

use super::run::{MAX_REJECTED_WRITES, Run, Verdict};
use super::{Step, Subject};
use crate::{Device, Fault, Injection, Rng};

/// Under strict checks no more sectors than this go bad, so that small stores can go on.
const MAX_BAD_SECTORS: u32 = 2;

/// How many operations the second fault of a pair waits for a call that it can strike.
const MAX_WAIT: usize = 24;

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
    pub fn single(mut self, step: &Step<S::Op>, injection: Injection) -> Verdict<bool> {
        if !self.first_fault(step, injection)? {
            return Ok(false);
        }
        if !injection.fault.strikes_at_rest() {
            self.strike_again(step, injection.fault)?;
        } else if !self.run.is_mounted() {
            return Ok(true);
        }
        // A few trials run long, so that the store reuses what the fault touched.
        let writes =
            if self.rng.one_in(24) { self.rng.within(8..=40) } else { self.rng.within(1..=3) };
        self.continue_without_faults(writes).map(|()| true)
    }

    /// As [`single`](Self::single), with any second fault after some writes, and more use afterwards.
    pub fn pair(mut self, step: &Step<S::Op>, injection: Injection) -> Verdict<bool> {
        let first = injection.fault;
        // Nothing is promised of foreign content, and one flipped bit is all that is promised.
        let may_follow = |fault: &&Fault| {
            **fault != Fault::ForeignContent && !(first.is_rot() && fault.is_rot())
        };
        let partners: Vec<Fault> = self.faults.iter().filter(may_follow).copied().collect();
        let second = self.rng.pick(&partners).copied();
        let Some(second) = second.filter(|_| first != Fault::ForeignContent) else {
            return self.single(step, injection);
        };
        if !self.first_fault(step, injection)? {
            return Ok(false);
        }
        let longest = [0, 0, 1, 3, 3, 16][self.rng.below(6)];
        let between = self.rng.within(longest.min(1)..=longest);
        self.work(between)?;
        if self.second_fault(second)? {
            self.run.tally().count_pair(first, second);
            if self.rng.one_in(4) {
                self.strike_again(&Step::Read, second)?;
            }
        }
        let writes =
            if self.rng.one_in(6) { self.rng.within(8..=48) } else { self.rng.within(2..=6) };
        self.continue_without_faults(writes).map(|()| true)
    }

    fn first_fault(&mut self, step: &Step<S::Op>, injection: Injection) -> Verdict<bool> {
        if !injection.fault.strikes_at_rest() {
            self.run.step(step, Some(injection), &mut self.rng)?;
            return Ok(self.run.struck());
        }
        self.run.step(step, None, &mut self.rng)?;
        if injection.fault.is_rot() {
            self.run.rot(injection, &mut self.rng)?;
        } else {
            self.run.make_foreign(injection, &mut self.rng)?;
        }
        Ok(true)
    }

    /// Runs operations until `fault` strikes one, and tells whether it did.
    fn second_fault(&mut self, fault: Fault) -> Verdict<bool> {
        if fault.is_rot() {
            let injection = Injection { fault, skip: 0, seed: self.rng.u64() };
            self.events.push((Step::Boot, Some(injection)));
            self.run.rot(injection, &mut self.rng)?;
            return Ok(self.run.struck());
        }
        let strikes_reads = matches!(fault, Fault::BusError | Fault::Cancellation | Fault::BadRead);
        for _ in 0..MAX_WAIT {
            // A late call is one that only a long operation has, such as a compaction.
            let reach = 1 << self.rng.below(if strikes_reads { 9 } else { 6 });
            let reach = if fault == Fault::TornErase { reach.min(4) } else { reach };
            let injection =
                Injection { fault, skip: self.rng.below(reach) as u32, seed: self.rng.u64() };
            let reboots = !self.run.is_mounted() || self.rng.one_in(12);
            let step = if reboots { Step::Boot } else { self.next_op() };
            self.step(step, Some(injection))?;
            if self.run.struck() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Runs `writes` operations with no new fault, and sometimes a reboot or a read among them.
    fn work(&mut self, writes: usize) -> Verdict {
        for _ in 0..writes {
            if !self.run.is_mounted() || self.rng.one_in(8) {
                self.step(Step::Boot, None)?;
            }
            if self.rng.one_in(6) {
                self.step(Step::Read, None)?;
            }
            let step = self.next_op();
            self.step(step, None)?;
        }
        Ok(())
    }

    /// Goes on working through a sag, if there is one, and then ends it.
    fn work_through_sag(&mut self) -> Verdict {
        if self.run.device().trouble().sagging {
            let longest = 1 << self.rng.below(6);
            for _ in 0..self.rng.below(longest) {
                if self.run.device().trouble().sagging {
                    self.work(1)?;
                }
            }
            self.run.device().end_sag();
        }
        Ok(())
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

    /// Picks a further fault. It is usually a power cut, and usually strikes early in the call.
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
        let is_too_many = self.run.is_strict()
            && fault.ruins_a_sector()
            && self.run.bad_sectors() >= MAX_BAD_SECTORS;
        (!fault.strikes_at_rest() && !is_too_many).then_some(injection)
    }

    /// Injects more faults into recovery, which a store may run at mount or at its next write.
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

    /// Runs with no further faults. The store must accept writes and lose none of them.
    fn continue_without_faults(&mut self, writes: usize) -> Verdict {
        self.work_through_sag()?;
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
        // A store that is failing over a dead sector must get past it.
        for _ in 0..2 * MAX_REJECTED_WRITES {
            if self.run.rejected_writes() > 0 {
                self.work(1)?;
            }
        }
        if self.rng.one_in(2) {
            self.step(Step::Read, None)?;
        }
        for _ in 0..self.rng.within(1..=2) + usize::from(self.run.is_strict()) {
            self.step(Step::Boot, None)?;
            self.step(Step::Read, None)?;
        }
        Ok(())
    }
}

//! One store on one device: runs each step, and checks what it returns.

use super::candidates::{Candidates, Salvaged};
use super::excuse::{CallFaults, Checks};
use super::{Effect, Step, Stop, Subject, Tally};
use crate::{Device, Fault, Injection, Rng};

/// No single call to a store may need more device calls than this.
const CALL_LIMIT: u64 = 2_000_000;

/// On a worn device every write may fail. Writing stops once this many states are allowed.
const MAX_CANDIDATES: usize = 16;

/// A store that can go round a dead sector must do so within this many failed writes.
pub(super) const MAX_REJECTED_WRITES: u32 = 20;

/// A broken promise, in words.
pub(super) type Verdict<T = ()> = Result<T, String>;

/// What a call to the store gave, and what the device did meanwhile.
struct Attempt<T> {
    result: Result<T, Stop>,
    call_faults: CallFaults,
}

pub(super) struct Run<'a, S: Subject> {
    subject: &'a S,
    device: &'a S::Device,
    checks: Checks,
    tally: &'a mut Tally,
    store: Option<S::Store>,
    candidates: Candidates<S::Model>,
    /// Whether `format` or a write has returned `Ok`, with no `format` begun since.
    formatted: bool,
    /// Every fault that has struck.
    history: Vec<Fault>,
    /// Whether the armed fault struck in the last step.
    struck: bool,
    /// The last cut and the device's count of tears before it, until the power is back.
    uncounted_cut: Option<(Fault, u64)>,
    /// How many writes in a row a dead sector has failed.
    rejected_writes: u32,
    /// Whether a flipped bit has put the store out of use, in a way that its model accepts.
    ended: bool,
    /// Whether candidates were dropped that no acknowledged write has ruled out yet.
    thinned: bool,
}

impl<'a, S: Subject> Run<'a, S> {
    /// A run on a device that is off. `model` is `None` if it is unformatted.
    pub fn new(
        subject: &'a S,
        device: &'a S::Device,
        checks: Checks,
        model: Option<&S::Model>,
        tally: &'a mut Tally,
    ) -> Self {
        Self {
            subject,
            device,
            checks,
            tally,
            store: None,
            candidates: Candidates::new(model.cloned().unwrap_or_else(|| subject.empty())),
            formatted: model.is_some(),
            history: Vec::new(),
            struck: false,
            uncounted_cut: None,
            rejected_writes: 0,
            ended: false,
            thinned: false,
        }
    }

    /// One of the states that the store may be in.
    pub fn model(&self) -> &S::Model {
        self.candidates.first()
    }

    pub fn struck(&self) -> bool {
        self.struck
    }

    pub fn is_mounted(&self) -> bool {
        self.store.is_some()
    }

    pub fn is_strict(&self) -> bool {
        self.checks == Checks::Strict
    }

    pub fn device(&self) -> &S::Device {
        self.device
    }

    pub fn tally(&mut self) -> &mut Tally {
        self.tally
    }

    pub fn rejected_writes(&self) -> u32 {
        self.rejected_writes
    }

    /// How many sectors have worn out or died, at most.
    pub fn bad_sectors(&self) -> u32 {
        self.history.iter().filter(|fault| fault.ruins_a_sector()).count() as u32
    }

    fn attempt<T>(
        &mut self,
        injection: Option<Injection>,
        call: impl FnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Verdict<Attempt<T>> {
        self.device.limit_calls(CALL_LIMIT);
        let before = self.device.trouble();
        if let Some(injection) = injection {
            self.device.arm(injection);
        }
        let result = call(self);
        self.struck = self.device.disarm();
        let after = self.device.trouble();
        let fault = injection.map(|injection| injection.fault).filter(|_| self.struck);
        let call_faults = CallFaults {
            fault,
            ignored_write: after.ignored_writes > before.ignored_writes,
            rejected_write: after.rejected_writes > before.rejected_writes,
            sag: before.sagging || fault == Some(Fault::SupplySag),
        };
        if let Some(fault) = fault {
            self.history.push(fault);
            if fault.cuts_power() && self.is_strict() {
                self.uncounted_cut = Some((fault, before.tears));
            } else {
                self.tally.count(fault);
            }
        }
        if call_faults.cut() {
            self.store = None;
        }
        if let Some(violation) = self.device.violation() {
            return Err(format!("device rule broken: {violation}"));
        }
        if let Err(Stop::Broken(why)) = result {
            return Err(why);
        }
        call_faults.check_bus_error(self.checks, &result)?;
        Ok(Attempt { result, call_faults })
    }

    fn power_cycle(&mut self, rng: &mut Rng) {
        self.store = None;
        self.device.power_cycle(rng.u64());
        // A chip model tears its work only now, if it was the MCU that stopped first.
        if let Some((fault, tears)) = self.uncounted_cut.take()
            && self.device.trouble().tears > tears
        {
            self.tally.count(fault);
        }
        self.candidates.power_up();
        self.candidates.for_each(|model| self.subject.note_boot(model));
    }

    /// Runs one step and checks what it returns.
    pub fn step(
        &mut self,
        step: &Step<S::Op>,
        injection: Option<Injection>,
        rng: &mut Rng,
    ) -> Verdict {
        self.struck = false;
        match step {
            _ if self.ended => Ok(()),
            Step::Boot => self.boot(injection, rng),
            Step::Apply(op) => self.apply(op, injection),
            Step::Read => self.verify(injection),
            Step::Format => self.format(injection),
        }
    }

    /// Whether the basic checks let `stop` pass. They let any error follow a fault.
    fn is_basic_excuse(&self, stop: &Stop, after_fault: bool) -> bool {
        !self.is_strict()
            && after_fault
            && matches!(stop, Stop::Failed(_) | Stop::Device(_) | Stop::Worn(_))
    }

    /// Fails with `complaint`, unless a bit that flipped earlier can account for what was `seen`.
    /// That needs a second fault, since the flip has been judged by itself already.
    fn blame_rot(&mut self, seen: Result<&S::View, &Stop>, complaint: String) -> Verdict {
        if self.history.len() < 2 || !self.candidates.has_hidden_rot() {
            return Err(complaint);
        }
        self.salvage(seen).map_err(|why| format!("{complaint}; and as the cost of rot: {why}"))
    }

    fn salvage(&mut self, seen: Result<&S::View, &Stop>) -> Verdict {
        self.ended = self.candidates.salvage(self.subject, seen)? == Salvaged::Ended;
        if self.ended {
            self.store = None;
        } else {
            self.candidates.drop_refuted_ancestors();
        }
        Ok(())
    }

    /// Powers up and mounts, as firmware would: formatting only if there is no store.
    fn boot(&mut self, injection: Option<Injection>, rng: &mut Rng) -> Verdict {
        self.power_cycle(rng);
        let mut formatting = false;
        let attempt =
            self.attempt(injection, |run| match run.subject.mount(run.device.clone()) {
                Err(Stop::Unformatted) if !run.formatted => {
                    formatting = true;
                    run.subject.format(run.device.clone())
                }
                other => other,
            })?;
        if formatting { self.after_format(attempt) } else { self.after_open(attempt, "mount") }
    }

    /// Formats over the store, if it is mounted.
    fn format(&mut self, injection: Option<Injection>) -> Verdict {
        if self.store.take().is_none() {
            return Ok(());
        }
        let attempt = self.attempt(injection, |run| run.subject.format(run.device.clone()))?;
        self.after_format(attempt)
    }

    /// A format that fails leaves the whole old store, an empty one, or none.
    fn after_format(&mut self, attempt: Attempt<S::Store>) -> Verdict {
        let empty = |model: &mut S::Model| *model = self.subject.after_format(model);
        if attempt.result.is_ok() {
            let mut model = self.model().clone();
            empty(&mut model);
            let had_rot = self.candidates.has_hidden_rot();
            self.candidates = Candidates::new(model);
            if had_rot {
                self.candidates.note_rot();
            }
        } else if self.formatted {
            self.candidates.interrupt(empty);
        }
        self.formatted = attempt.result.is_ok();
        match &attempt.result {
            Err(stop) if self.is_basic_excuse(stop, self.bad_sectors() > 0) => Ok(()),
            _ => self.after_open(attempt, "format"),
        }
    }

    fn after_open(
        &mut self,
        Attempt { result, call_faults }: Attempt<S::Store>,
        verb: &str,
    ) -> Verdict {
        self.note_faults(call_faults, |subject, model, fault| {
            subject.note_fault_in_open(model, fault)
        });
        match result {
            Ok(store) => {
                self.store = (!call_faults.cut()).then_some(store);
                Ok(())
            }
            Err(stop) if self.is_basic_excuse(&stop, call_faults.fault.is_some()) => Ok(()),
            Err(stop) if self.is_strict() && call_faults.explains(&stop) => Ok(()),
            Err(stop) => self.blame_rot(Err(&stop), format!("the store did not {verb}: {stop:?}")),
        }
    }

    /// Tells the models of the fault that struck, and of any other write that failed.
    fn note_faults(&mut self, call_faults: CallFaults, note: impl Fn(&S, &mut S::Model, Fault)) {
        let is_told =
            call_faults.fault.is_some_and(|fault| fault.is_silent() || fault.ruins_a_sector());
        let other = (self.is_strict() && call_faults.failed_write() && !is_told)
            .then_some(if call_faults.sag { Fault::SupplySag } else { Fault::SilentFailure });
        for fault in call_faults.fault.into_iter().chain(other) {
            self.candidates.for_each(|model| note(self.subject, model, fault));
        }
    }

    /// Makes room for more candidates, if that can be done without refusing a legal state.
    fn thin_out_candidates(&mut self) -> Verdict {
        // Without weak bits or rot, the next boot reads what this one does.
        let may_change = |fault: &Fault| fault.leaves_weak_bits() || fault.strikes_at_rest();
        if self.is_strict() && !self.history.iter().any(may_change) {
            self.verify(None)?;
            self.candidates.keep_only_shown();
            self.thinned = true;
        }
        Ok(())
    }

    /// Runs `op`, if the store is mounted.
    fn apply(&mut self, op: &S::Op, injection: Option<Injection>) -> Verdict {
        if self.candidates.len() > MAX_CANDIDATES {
            self.thin_out_candidates()?;
        }
        if self.candidates.len() > MAX_CANDIDATES {
            return Ok(());
        }
        let Some(mut store) = self.store.take() else { return Ok(()) };
        let Attempt { result, mut call_faults } =
            self.attempt(injection, |run| run.subject.apply(&mut store, op))?;
        self.store = (!call_faults.cut()).then_some(store);
        if result.as_ref().is_err_and(|stop| self.is_basic_excuse(stop, self.bad_sectors() > 0)) {
            call_faults.fault.get_or_insert(Fault::SilentFailure);
        }
        self.note_faults(call_faults, |subject, model, fault| subject.note_fault(model, op, fault));
        match result {
            Ok(Effect::Written) => {
                (self.formatted, self.rejected_writes, self.thinned) = (true, 0, false);
                self.candidates.acknowledge(|model| self.subject.update(model, op));
                Ok(())
            }
            Ok(Effect::Unchanged) => Ok(()),
            Err(stop) => self.after_failed_write(op, &stop, call_faults),
        }
    }

    fn after_failed_write(&mut self, op: &S::Op, stop: &Stop, call_faults: CallFaults) -> Verdict {
        let (subject, bad_sectors, strict) = (self.subject, self.bad_sectors(), self.is_strict());
        let may_be_worn_out = bad_sectors > 0
            && self.candidates.any(|model| subject.may_wear_out(model, op, bad_sectors));
        let may_have_happened = match stop {
            Stop::Refused if self.candidates.any(|model| subject.may_refuse(model, op)) => false,
            // Trying again elsewhere takes room, which a full store may not have.
            Stop::Refused if call_faults.fault.is_some_and(Fault::is_silent) => false,
            Stop::Refused if strict && call_faults.failed_write() => false,
            _ if self.is_basic_excuse(
                stop,
                call_faults.fault.is_some() || call_faults.failed_write(),
            ) =>
            {
                true
            }
            Stop::Worn(_) if call_faults.interruption() && call_faults.rejected_write => true,
            Stop::Worn(_) if call_faults.is_temporary_failure() || may_be_worn_out => {
                subject.may_apply_when_worn(op)
            }
            Stop::Worn(_) if call_faults.failed_write() => {
                return Err(format!("{op:?} gave {stop:?} instead of going round a bad sector"));
            }
            // A write may give up over a bad read, so long as it loses nothing.
            Stop::Failed(_) if call_faults.fault == Some(Fault::BadRead) => true,
            _ if call_faults.explains(stop) => true,
            _ => {
                let complaint = format!("{op:?} gave {stop:?}, and no fault accounts for it");
                return self.blame_rot(Err(stop), complaint);
            }
        };
        if may_have_happened {
            self.candidates.interrupt(|model| subject.update(model, op));
        }
        if strict
            && matches!(stop, Stop::Device(_))
            && call_faults.rejected_write
            && !call_faults.sag
        {
            self.rejected_writes = if may_be_worn_out { 0 } else { self.rejected_writes + 1 };
            if self.rejected_writes > MAX_REJECTED_WRITES {
                return Err(format!("{op:?} still gives {stop:?} over one dead sector"));
            }
        }
        Ok(())
    }

    /// Reads everything and checks it, if the store is mounted.
    fn verify(&mut self, injection: Option<Injection>) -> Verdict {
        let Some(mut store) = self.store.take() else { return Ok(()) };
        let Attempt { result, call_faults } =
            self.attempt(injection, |run| run.subject.observe(&mut store))?;
        self.store = (!call_faults.cut()).then_some(store);
        match &result {
            Ok(view) => match self.candidates.compare(self.subject, view) {
                Err(complaint) => return self.blame_rot(Ok(view), complaint),
                Ok(()) if self.is_strict() => self.candidates.drop_refuted_ancestors(),
                Ok(()) => {}
            },
            Err(stop) if self.is_basic_excuse(stop, call_faults.fault.is_some()) => {}
            Err(stop) if call_faults.explains(stop) => {}
            Err(Stop::Failed(_)) if call_faults.fault == Some(Fault::BadRead) => {}
            Err(stop) => {
                let complaint = format!("reading gave {stop:?}, and no fault accounts for it");
                return self.blame_rot(Err(stop), complaint);
            }
        }
        Ok(())
    }

    /// Flips a bit while the power is off, and goes on with what the store salvages.
    /// Nothing happens if there may be no store yet, or if the flip could bring back a state
    /// that has been thinned out.
    pub fn rot(&mut self, injection: Injection, rng: &mut Rng) -> Verdict {
        self.struck = false;
        if !self.formatted || self.thinned {
            return Ok(());
        }
        self.power_cycle(rng);
        let Attempt { result, .. } = self.attempt(Some(injection), |run| {
            let mut store = run.subject.mount(run.device.clone())?;
            Ok((run.subject.observe(&mut store)?, store))
        })?;
        self.candidates.note_rot();
        self.salvage(result.as_ref().map(|(view, _)| view))?;
        if !self.is_strict() {
            self.candidates = Candidates::new(self.model().clone());
        }
        self.store = result.ok().filter(|_| !self.ended).map(|(_, store)| store);
        Ok(())
    }

    /// Replaces the content while the power is off. Nothing is promised of the
    /// data; the store must only return, and not write to what it cannot mount.
    pub fn make_foreign(&mut self, injection: Injection, rng: &mut Rng) -> Verdict {
        self.power_cycle(rng);
        self.device.limit_calls(CALL_LIMIT);
        self.device.arm(injection);
        self.struck = self.device.disarm();
        self.tally.count(injection.fault);
        let before = self.device.mutations();
        match self.subject.mount(self.device.clone()) {
            Ok(mut store) => {
                for _ in 0..3 {
                    let _ = self.subject.observe(&mut store);
                    let _ =
                        self.subject.apply(&mut store, &self.subject.generate(self.model(), rng));
                }
                Ok(())
            }
            Err(_) if self.device.mutations() == before => Ok(()),
            Err(stop) => Err(format!("mount wrote to the device and then gave {stop:?}")),
        }
    }
}

//! One store on one device, and the states that the promise allows it to be in.

use super::{Effect, Step, Stop, Subject, Tally};
use crate::{Device, Fault, Injection, Rng};

/// No single call to a store may need more device calls than this.
const CALL_LIMIT: u64 = 2_000_000;

/// On a worn device every write may fail. Writing stops once this many states are allowed.
const MAX_CANDIDATES: usize = 16;

/// A broken promise, in words.
pub(super) type Verdict<T = ()> = Result<T, String>;

/// What a call to the store gave, and the fault that struck it.
struct Attempt<T> {
    result: Result<T, Stop>,
    fault: Option<Fault>,
}

/// One state that the store may be in.
#[derive(Clone)]
struct Candidate<M> {
    model: M,
    /// Whether it agrees with everything read since the last fault or power-up.
    shown: bool,
}

pub(super) struct Run<'a, S: Subject> {
    subject: &'a S,
    device: &'a S::Device,
    tally: &'a mut Tally,
    store: Option<S::Store>,
    /// Each interrupted operation doubles these, until a later write settles it.
    candidates: Vec<Candidate<S::Model>>,
    /// Whether `format` or a write has returned `Ok`.
    formatted: bool,
    /// Whether a sector has worn out, which excuses a failing write for good.
    worn: bool,
    /// Whether the armed fault struck in the last step.
    struck: bool,
}

impl<'a, S: Subject> Run<'a, S> {
    /// A run on a device that is off. `model` is `None` if it is unformatted.
    pub fn new(
        subject: &'a S,
        device: &'a S::Device,
        model: Option<&S::Model>,
        tally: &'a mut Tally,
    ) -> Self {
        let first =
            Candidate { model: model.cloned().unwrap_or_else(|| subject.empty()), shown: true };
        Self {
            subject,
            device,
            tally,
            store: None,
            candidates: vec![first],
            formatted: model.is_some(),
            worn: false,
            struck: false,
        }
    }

    /// One of the states that the store may be in.
    pub fn model(&self) -> &S::Model {
        &self.candidates[0].model
    }

    pub fn struck(&self) -> bool {
        self.struck
    }

    pub fn is_mounted(&self) -> bool {
        self.store.is_some()
    }

    fn attempt<T>(
        &mut self,
        injection: Option<Injection>,
        call: impl FnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Verdict<Attempt<T>> {
        self.device.limit_calls(CALL_LIMIT);
        if let Some(injection) = injection {
            self.device.arm(injection);
        }
        let result = call(self);
        self.struck = self.device.disarm();
        let fault = injection.map(|injection| injection.fault).filter(|_| self.struck);
        if let Some(fault) = fault {
            self.tally.count(fault);
            self.worn |= fault == Fault::WornSector;
            if fault.cuts_power() {
                self.store = None;
            }
        }
        if let Some(violation) = self.device.violation() {
            return Err(format!("device rule broken: {violation}"));
        }
        match (&result, fault) {
            (Err(Stop::Broken(why)), _) => Err(why.clone()),
            (Ok(_), Some(Fault::BusError)) => Err("a bus error was not reported".into()),
            (Err(Stop::Unformatted | Stop::Refused), Some(Fault::BusError)) => {
                Err("a bus error was taken for the state of the store".into())
            }
            _ => Ok(Attempt { result, fault }),
        }
    }

    fn power_cycle(&mut self, rng: &mut Rng) {
        self.store = None;
        self.device.power_cycle(rng.u64());
        self.candidates.iter_mut().for_each(|candidate| candidate.shown = true);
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
            Step::Boot => self.boot(injection, rng),
            Step::Apply(op) => self.apply(op, injection),
            Step::Read => self.verify(injection),
        }
    }

    /// Powers up and mounts, as firmware would: formatting only if there is no store.
    fn boot(&mut self, injection: Option<Injection>, rng: &mut Rng) -> Verdict {
        self.power_cycle(rng);
        let mut formatting = false;
        let Attempt { result, fault } =
            self.attempt(injection, |run| match run.subject.mount(run.device.clone()) {
                Err(Stop::Unformatted) if !run.formatted => {
                    formatting = true;
                    run.subject.format(run.device.clone())
                }
                other => other,
            })?;
        match result {
            Ok(store) => {
                self.formatted |= formatting;
                self.store = (!fault.is_some_and(Fault::cuts_power)).then_some(store);
                Ok(())
            }
            Err(Stop::Failed(_)) if fault.is_some() || (formatting && self.worn) => Ok(()),
            Err(stop) => Err(format!(
                "the store did not {}: {stop:?}",
                if formatting { "format" } else { "mount" }
            )),
        }
    }

    /// Runs `op`, if the store is mounted.
    fn apply(&mut self, op: &S::Op, injection: Option<Injection>) -> Verdict {
        if self.candidates.len() > MAX_CANDIDATES {
            return Ok(());
        }
        let Some(mut store) = self.store.take() else { return Ok(()) };
        let Attempt { result, fault } =
            self.attempt(injection, |run| run.subject.apply(&mut store, op))?;
        if !fault.is_some_and(Fault::cuts_power) {
            self.store = Some(store);
        }
        let subject = self.subject;
        let met_wear = self.worn && matches!(result, Err(Stop::Failed(_)));
        if let Some(fault) = fault.or(met_wear.then_some(Fault::SilentFailure)) {
            self.candidates
                .iter_mut()
                .for_each(|candidate| subject.note_fault(&mut candidate.model, op, fault));
        }
        match result {
            Ok(Effect::Written) => {
                self.formatted = true;
                self.candidates.retain(|candidate| candidate.shown);
                self.candidates
                    .iter_mut()
                    .for_each(|candidate| subject.update(&mut candidate.model, op));
            }
            Ok(Effect::Unchanged) => {}
            Err(Stop::Refused)
                if self
                    .candidates
                    .iter()
                    .any(|candidate| subject.may_refuse(&candidate.model, op)) => {}
            // Trying again elsewhere takes room, which a full store may not have.
            Err(Stop::Refused) if fault.is_some_and(Fault::is_silent) => {}
            Err(Stop::Failed(_)) if fault.is_some() || self.worn => {
                let mut applied = self.candidates.clone();
                applied.iter_mut().for_each(|candidate| subject.update(&mut candidate.model, op));
                self.candidates.append(&mut applied);
            }
            Err(stop) => return Err(format!("{op:?} gave {stop:?}, and no fault accounts for it")),
        }
        Ok(())
    }

    /// Reads everything and checks it, if the store is mounted.
    fn verify(&mut self, injection: Option<Injection>) -> Verdict {
        let Some(mut store) = self.store.take() else { return Ok(()) };
        let Attempt { result, fault } =
            self.attempt(injection, |run| run.subject.observe(&mut store))?;
        if !fault.is_some_and(Fault::cuts_power) {
            self.store = Some(store);
        }
        let view = match result {
            Ok(view) => view,
            Err(Stop::Failed(_)) if fault.is_some() => return Ok(()),
            Err(stop) => {
                return Err(format!("reading gave {stop:?}, and no fault accounts for it"));
            }
        };
        let mut differences = Vec::new();
        for candidate in self.candidates.iter_mut().filter(|candidate| candidate.shown) {
            if let Err(difference) = self.subject.compare(&candidate.model, &view) {
                candidate.shown = false;
                differences.push(difference);
            }
        }
        if self.candidates.iter().any(|candidate| candidate.shown) {
            return Ok(());
        }
        differences.dedup();
        Err(format!("the store matches no allowed state: {}", differences.join("; or ")))
    }

    /// Flips a bit while the power is off, and goes on with what the store salvages.
    pub fn rot(&mut self, injection: Injection, rng: &mut Rng) -> Verdict {
        self.power_cycle(rng);
        let Attempt { result, .. } = self.attempt(Some(injection), |run| {
            let mut store = run.subject.mount(run.device.clone())?;
            Ok((run.subject.observe(&mut store)?, store))
        })?;
        if let Some(model) =
            self.subject.salvage(self.model(), result.as_ref().map(|(view, _)| view))?
        {
            self.candidates = vec![Candidate { model, shown: true }];
            self.store = result.ok().map(|(_, store)| store);
        }
        Ok(())
    }

    /// Replaces the content while the power is off. Nothing is promised of the
    /// data; the store must only return, and not write to what it cannot mount.
    pub fn estrange(&mut self, injection: Injection, rng: &mut Rng) -> Verdict {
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

//! What a run of the harness found.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::AddAssign;

use crate::{Fault, Injection};

/// One step of a scenario.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step<Op> {
    /// Power up and mount; format if there is no store yet.
    Boot,
    /// Run an operation.
    Apply(Op),
    /// Read everything.
    Read,
    /// Format over the store, as a factory reset does.
    Format,
}

/// How often each fault struck. Under strict checks, a power cut counts only if it changed a cell.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    faults: BTreeMap<Fault, u64>,
    pairs: BTreeMap<(Fault, Fault), u64>,
}

impl Tally {
    pub(super) fn count(&mut self, fault: Fault) {
        *self.faults.entry(fault).or_default() += 1;
    }

    pub(super) fn count_pair(&mut self, first: Fault, second: Fault) {
        *self.pairs.entry((first, second)).or_default() += 1;
    }

    /// Each fault that struck, and how often.
    pub fn iter(&self) -> impl Iterator<Item = (Fault, u64)> + '_ {
        self.faults.iter().map(|(&fault, &count)| (fault, count))
    }

    /// Each pair of faults that [`Harness::with_pairs`](crate::Harness::with_pairs) made, in
    /// the order in which they struck, and how often.
    pub fn pairs(&self) -> impl Iterator<Item = ((Fault, Fault), u64)> + '_ {
        self.pairs.iter().map(|(&pair, &count)| (pair, count))
    }

    /// How often the power was cut.
    pub fn power_cuts(&self) -> u64 {
        self.iter().filter(|(fault, _)| fault.cuts_power()).map(|(_, count)| count).sum()
    }
}

impl AddAssign<&Tally> for Tally {
    fn add_assign(&mut self, other: &Tally) {
        for (fault, count) in other.iter() {
            *self.faults.entry(fault).or_default() += count;
        }
        for (pair, count) in other.pairs() {
            *self.pairs.entry(pair).or_default() += count;
        }
    }
}

/// A broken promise, and a short scenario that breaks it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure<Op> {
    /// The scenario. The last step is the one that the fault strikes.
    pub steps: Vec<Step<Op>>,
    /// The first fault, or `None` if the store fails without any.
    pub injection: Option<Injection>,
    /// What the harness did after that fault.
    pub aftermath: Vec<String>,
    /// What went wrong.
    pub reason: String,
    /// The faults that had struck when the failure was found.
    pub tally: Tally,
}

impl<Op: fmt::Debug> fmt::Display for Failure<Op> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.reason)?;
        for (index, step) in self.steps.iter().enumerate() {
            writeln!(f, "  {:>3}. {step:?}", index + 1)?;
        }
        if let Some(Injection { fault, skip, .. }) = self.injection {
            writeln!(f, "       struck by: {fault}, at its opportunity {}", skip + 1)?;
        }
        self.aftermath.iter().try_for_each(|line| writeln!(f, "       then {line}"))
    }
}

impl<Op: fmt::Debug> std::error::Error for Failure<Op> {}

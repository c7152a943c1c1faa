//! Spreads cases over the cores, and adds up what they find.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use nor_sim::{Drivable, Fault, Harness, OnChip, Rng, Subject, Tally};

/// A store to fuzz.
pub struct Target {
    pub name: &'static str,
    /// The rows of its matrix. The default run covers each in both flavors.
    pub rows: usize,
    /// The power cuts that the default run makes at least.
    pub quota: u64,
    /// Runs one case, drawing everything random from the generator.
    pub run: fn(case: u64, rng: &mut Rng) -> Outcome,
}

/// What one case found.
pub struct Outcome {
    tally: Tally,
    failure: Option<(Option<Fault>, String)>,
}

impl Outcome {
    pub fn of<S: Subject + fmt::Debug>(harness: Harness, subject: &S) -> Self {
        match harness.run(subject) {
            Ok(tally) => Self { tally, failure: None },
            Err(failure) => {
                let text = format!("{subject:?}\n{failure}");
                Self {
                    tally: failure.tally,
                    failure: Some((failure.injection.map(|injection| injection.fault), text)),
                }
            }
        }
    }

    /// As [`of`](Self::of), through the real driver and the chip model that `case` picks.
    pub fn on_chip<S>(harness: Harness, subject: &S, case: u64) -> Self
    where
        S: Subject<Device: Drivable> + fmt::Debug,
    {
        match OnChip::new(subject, case) {
            Some(subject) => Self::of(harness, &subject),
            None => {
                let text = format!("{subject:?}\nno chip model has these sizes\n");
                Self { tally: Tally::default(), failure: Some((None, text)) }
            }
        }
    }
}

#[derive(Clone, Copy)]
pub enum Budget {
    Quota,
    Time(Duration),
    Case(u64),
}

#[derive(Default)]
struct Progress {
    cases: u64,
    busy: Duration,
    tally: Tally,
    /// By case number.
    failures: BTreeMap<u64, (Option<Fault>, String)>,
}

pub struct Report {
    seed: u64,
    elapsed: Duration,
    stores: Vec<(&'static str, Progress)>,
}

pub fn run(targets: &[&Target], seed: u64, budget: Budget) -> Report {
    let started = Instant::now();
    let progress = Mutex::new(targets.iter().map(|_| Progress::default()).collect::<Vec<_>>());
    let lock = || progress.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    // The store that has had the least time goes next.
    let next_case = || {
        let mut progress = lock();
        let wants_more = |(target, done): &(&&Target, &mut Progress)| {
            done.failures.is_empty()
                && match budget {
                    Budget::Quota => {
                        done.tally.power_cuts() < target.quota
                            || done.cases < 2 * target.rows as u64
                    }
                    Budget::Time(limit) => started.elapsed() < limit || done.cases == 0,
                    Budget::Case(_) => done.cases == 0,
                }
        };
        let open = targets
            .iter()
            .zip(progress.iter_mut())
            .enumerate()
            .filter(|(_, pair)| wants_more(pair));
        let (index, (_, done)) = open.min_by_key(|(_, (_, done))| (done.busy, done.cases))?;
        done.cases += 1;
        Some((index, if let Budget::Case(case) = budget { case } else { done.cases - 1 }))
    };
    // A store's panic is part of its failure report, and shrinking would repeat it many times.
    let panic_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        if matches!(budget, Budget::Case(_)) {
            panic_hook(info);
        }
    }));
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((index, case)) = next_case() {
                    let begun = Instant::now();
                    let outcome = (targets[index].run)(case, &mut Rng::from_parts(&[seed, case]));
                    // The report comes only at the end, which may be hours away.
                    if outcome.failure.is_some() {
                        eprintln!("{} has failed in case {case}", targets[index].name);
                    }
                    let done = &mut lock()[index];
                    done.busy += begun.elapsed();
                    done.tally += &outcome.tally;
                    done.failures.extend(outcome.failure.map(|failure| (case, failure)));
                }
            });
        }
    });
    drop(std::panic::take_hook());
    let stores = targets.iter().map(|target| target.name).zip(lock().drain(..)).collect();
    Report { seed, elapsed: started.elapsed(), stores }
}

impl Report {
    pub fn failures(&self) -> usize {
        self.stores.iter().map(|(_, done)| done.failures.len()).sum()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:<14} {:<18} {:>10} {:>9}", "store", "fault", "injected", "failures")?;
        let mut total = Tally::default();
        for (name, done) in &self.stores {
            total += &done.tally;
            let failures =
                |fault| done.failures.values().filter(|(cause, _)| *cause == fault).count();
            for (fault, count) in done.tally.iter() {
                writeln!(f, "{name:<14} {fault:<18} {count:>10} {:>9}", failures(Some(fault)))?;
            }
            if failures(None) > 0 {
                writeln!(f, "{name:<14} {:<18} {:>10} {:>9}", "no fault", 0, failures(None))?;
            }
        }
        let cases: u64 = self.stores.iter().map(|(_, done)| done.cases).sum();
        let others = total.iter().map(|(_, count)| count).sum::<u64>() - total.power_cuts();
        let pairs: u64 = total.pairs().map(|(_, count)| count).sum();
        writeln!(f, "\n{pairs} pairs of faults, of {} kinds", total.pairs().count())?;
        writeln!(
            f,
            "seed {}: {} power cuts and {others} other faults in {cases} cases, {} failed, {:.0?}",
            self.seed,
            total.power_cuts(),
            self.failures(),
            self.elapsed
        )?;
        for (name, done) in &self.stores {
            for (case, (_, text)) in &done.failures {
                writeln!(
                    f,
                    "\nFAILED {text}replay: cargo xtask fuzz --store {name} --seed {} --case {case}",
                    self.seed
                )?;
            }
        }
        Ok(())
    }
}

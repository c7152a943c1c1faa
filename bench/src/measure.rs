//! The method that every workload shares.

use std::time::Duration;

use nor_sim::{Counters, Rng};

use crate::contenders::Contender;

/// A mean is taken over at least this many operations, and at least one more wrap.
const LEAST_OPERATIONS: usize = 4000;
/// The model's time for one sector.
const ERASE_MS: f64 = 45.0;

pub fn ms(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

/// The mean cost of an operation.
#[derive(Clone, Copy)]
pub struct Mean {
    pub ms: f64,
    pub erases: f64,
}

/// A contender, and the count of operations so far, from which content is seeded.
pub struct Run<C> {
    pub contender: C,
    count: usize,
}

/// One operation, given its number.
pub type Operation<'a, C> = &'a dyn Fn(&mut C, usize);

/// Incompressible content for operation `n`.
pub fn content(n: usize, len: usize) -> Vec<u8> {
    Rng::from_parts(&[n as u64]).bytes(len)
}

impl<C: Contender> Run<C> {
    /// Repeats `operation` until the erases add up to three times the device.
    pub fn wrapped(contender: C, operation: Operation<'_, C>) -> Self {
        let mut run = Self { contender, count: 0 };
        run.wraps(3, 0, operation);
        run
    }

    fn counters(&self) -> Counters {
        self.contender.flash().counters()
    }

    fn wraps(&mut self, wraps: u64, least: usize, operation: Operation<'_, C>) {
        let (erases, count) = (
            self.counters().erases + wraps * self.contender.flash().wear().len() as u64,
            self.count + least,
        );
        while self.counters().erases < erases || self.count < count {
            self.once(operation);
        }
    }

    /// The cost of something that does not count as an operation.
    pub fn peek(&mut self, action: Operation<'_, C>) -> Counters {
        let before = self.counters();
        action(&mut self.contender, self.count);
        self.counters() - before
    }

    pub fn once(&mut self, operation: Operation<'_, C>) -> Counters {
        let cost = self.peek(operation);
        self.count += 1;
        cost
    }

    /// The mean of a write, with the erases and housekeeping that it causes.
    pub fn steady(&mut self, operation: Operation<'_, C>) -> Mean {
        self.mean(1, LEAST_OPERATIONS, operation)
    }

    /// As [`steady`](Self::steady), over exactly this many wraps. It starts and ends at an erase,
    /// so the mean is accurate even where erases are thousands of operations apart.
    pub fn over_wraps(&mut self, wraps: u64, operation: Operation<'_, C>) -> Mean {
        self.mean(wraps, 0, operation)
    }

    fn mean(&mut self, wraps: u64, least: usize, operation: Operation<'_, C>) -> Mean {
        let (before, first) = (self.counters(), self.count);
        self.wraps(wraps, least, operation);
        let (cost, count) = (self.counters() - before, (self.count - first) as f64);
        Mean { ms: ms(cost.time) / count, erases: cost.erases as f64 / count }
    }

    /// The mean time of `probe`, which stands in for `operation` at random moments through a wrap.
    ///
    /// Erases are rare and long, so a sample of them would be mostly luck. They
    /// are taken out of the probes, and averaged over every operation.
    pub fn sample(&mut self, operation: Operation<'_, C>, probe: Operation<'_, C>) -> f64 {
        let first = self.count;
        self.wraps(1, LEAST_OPERATIONS, operation);
        let (spacing, mut rng, mut time) =
            ((self.count - first) / LEAST_OPERATIONS, Rng::new(1), 0.0);
        let (before, first) = (self.counters(), self.count);
        for _ in 0..LEAST_OPERATIONS {
            (0..rng.below(2 * spacing)).for_each(|_| _ = self.once(operation));
            let cost = self.once(probe);
            time += ms(cost.time) - ERASE_MS * cost.erases as f64;
        }
        let erases = (self.counters() - before).erases as f64 / (self.count - first) as f64;
        time / LEAST_OPERATIONS as f64 + ERASE_MS * erases
    }

    /// The slowest write in ms, and the erases in all of them, with idle work done between writes.
    pub fn worst(&mut self, operation: Operation<'_, C>) -> (f64, u64) {
        (0..5 * LEAST_OPERATIONS).fold((0.0, 0), |(worst, erases), _| {
            self.contender.idle();
            let cost = self.once(operation);
            (ms(cost.time).max(worst), erases + cost.erases)
        })
    }
}

pub fn geometric_mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(f64::ln).sum::<f64>() / count).exp()
}

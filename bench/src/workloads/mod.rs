//! The workloads, and the target of each.

mod density;
mod field;
mod files;
mod journal;
mod keyed;
mod small;

use crate::contenders::{Get, Put};
use crate::measure::{Mean, Run, content};
use crate::report::{OURS_AT_1X, Row, Target};

pub use density::Corpus;

const MIB_4: u32 = 4 << 20;

/// Some rows that are measured together.
pub struct Job<'a> {
    pub store: &'static str,
    body: Box<dyn Fn() -> Vec<Row> + Sync + 'a>,
}

impl<'a> Job<'a> {
    fn new(store: &'static str, body: impl Fn() -> Vec<Row> + Sync + 'a) -> Self {
        Self { store, body: Box::new(body) }
    }

    pub fn run(&self) -> impl Iterator<Item = Row> {
        (self.body)().into_iter().map(|row| Row { store: self.store, ..row })
    }
}

pub fn all(corpus: Option<&Corpus>) -> Vec<Job<'_>> {
    let mut jobs = corpus.map_or(Vec::new(), density::jobs);
    jobs.extend(journal::jobs().into_iter().chain(files::jobs()).chain(field::jobs()));
    jobs.extend(small::jobs().into_iter().chain(keyed::jobs()));
    jobs
}

/// A workload with ten times the flash, files and records, against itself.
fn tenfold_row(workload: &str, unit: &'static str, ours: f64, tenfold: f64) -> Row {
    // What a logarithm grows by, from 1,024 sectors to 10,240.
    Row::new(
        format!("{workload}, at 10×"),
        unit,
        tenfold,
        &[(OURS_AT_1X, ours)],
        Target::RatioAtMost(1.33),
    )
}

fn with_tenfold(row: Row, tenfold: f64) -> [Row; 2] {
    let scaled = tenfold_row(&row.workload, row.unit, row.ours, tenfold);
    [row, scaled]
}

/// Values of one length, replaced in turn.
#[derive(Clone, Copy)]
struct Values {
    keys: usize,
    len: usize,
}

impl Values {
    fn tenfold(self) -> Self {
        Self { keys: 10 * self.keys, ..self }
    }

    fn put<C: Put>(self) -> impl Fn(&mut C, usize) {
        move |store, n| store.put(n % self.keys, &content(n, self.len))
    }

    fn replace<C: Put>(self, store: C) -> (Mean, Run<C>) {
        let mut run = Run::wrapped(store, &self.put());
        (run.steady(&self.put()), run)
    }

    /// The mean time of a read, with a write before each so that every state of the store counts.
    fn read<C: Get>(self, run: &mut Run<C>) -> f64 {
        const READS: usize = 1000;
        let total = (0..READS).map(|_| {
            run.once(&self.put());
            let cost = run.peek(&|store, next| {
                // The value written longest ago.
                let n = next - self.keys;
                let mut found = vec![0; self.len];
                store.get(n % self.keys, &mut found);
                assert!(found == content(n, self.len), "a read gave wrong bytes");
            });
            crate::measure::ms(cost.time)
        });
        total.sum::<f64>() / READS as f64
    }
}

/// The two rows for the slowest write when maintenance runs between writes.
fn worst_write(
    (ms, erases): (f64, u64),
    peer: &'static str,
    (peer_ms, peer_erases): (f64, u64),
) -> Vec<Row> {
    vec![
        Row::new(
            "worst write of ≤ 1,000 B, maintained",
            "ms",
            ms,
            &[(peer, peer_ms)],
            Target::AtMost(5.0),
        ),
        Row::new(
            "the same 20,000 writes",
            "erases inside them",
            erases as f64,
            &[(peer, peer_erases as f64)],
            Target::AtMost(0.0),
        ),
    ]
}

/// Content of each length up to 1,000 bytes in turn.
fn varied(n: usize) -> Vec<u8> {
    content(n, 1 + n * 37 % 1000)
}

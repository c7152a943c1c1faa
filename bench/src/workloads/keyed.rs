//! norkv beside sequential-storage's map, on the geometries of common chips.

use nor_sim::{Rng, SimFlash, TypedFlash};

use super::Job;
use crate::contenders::{Get, NorKv, Reboot, SsKeyed};
use crate::measure::{Mean, Run, content, geometric_mean, ms};
use crate::report::{Row, Target};

const KIB: usize = 1024;
const ERASES: &str = "erases per 1,000";

/// Values of one length. Each update goes to a key that is chosen at random.
#[derive(Clone, Copy)]
struct Updates {
    keys: usize,
    len: usize,
}

impl Updates {
    /// The key of update `n`. The first updates give each key a value.
    fn key(self, n: usize) -> usize {
        if n < self.keys { n } else { Rng::from_parts(&[n as u64, 1]).below(self.keys) }
    }

    fn update<C: Get>(self) -> impl Fn(&mut C, usize) {
        move |store, n| store.put(self.key(n), &content(n, self.len))
    }

    /// Reads `key`, and compares it with its last update before number `next`.
    fn verify<C: Get>(self, store: &mut C, key: usize, next: usize) {
        let mut found = vec![0; self.len];
        store.get(key, &mut found);
        let last = (0..next).rfind(|&n| self.key(n) == key).expect("every key has a value");
        assert!(found == content(last, self.len), "a read gave wrong bytes");
    }

    fn verify_all<C: Get>(self, store: &mut C, next: usize) {
        (0..self.keys).for_each(|key| self.verify(store, key, next));
    }

    /// The mean cost of an update, over 2 MiB of erases and at least eight wraps.
    fn measure<C: Get>(self, store: C) -> (Mean, Run<C>) {
        let wraps = ((2 << 20) / store.flash().image().len() as u64).max(8);
        let mut run = Run::wrapped(store, &self.update());
        let mean = run.over_wraps(wraps, &self.update());
        run.peek(&|store, next| self.verify_all(store, next));
        (mean, run)
    }

    /// The mean times of an update, of a read, and of a mount with a read of every key. An update
    /// comes before each read and each mount, so that every state of the store counts.
    fn times<C: Get + Reboot>(self, store: C) -> [f64; 3] {
        const SAMPLES: usize = 4000;
        let (update, mut run) = self.measure(store);
        let mut mean = |probe: &dyn Fn(&mut C, usize)| {
            let times = (0..SAMPLES).map(|_| {
                run.once(&self.update());
                ms(run.peek(probe).time)
            });
            times.sum::<f64>() / SAMPLES as f64
        };
        let get = mean(&|store, next| self.verify(store, next % self.keys, next));
        let start = mean(&|store, next| {
            store.reboot();
            self.verify_all(store, next);
        });
        [update.ms, get, start]
    }
}

/// Both stores, each on `sectors` sectors of write-once words.
fn stores<const WORD: usize, const SECTOR: usize>(
    sectors: usize,
) -> (NorKv, SsKeyed<WORD, SECTOR>) {
    let config = TypedFlash::<1, WORD, SECTOR>::config((sectors * SECTOR) as u32);
    let flash = || SimFlash::new(config).expect("whole sectors");
    (NorKv::new(flash()), SsKeyed::new(flash()))
}

fn wear_row<const WORD: usize, const SECTOR: usize>(
    sectors: usize,
    updates @ Updates { keys, len }: Updates,
    target: f64,
) -> Row {
    let (ours, peer) = stores::<WORD, SECTOR>(sectors);
    Row::new(
        format!("{keys} × {len} B on {sectors} × {} KiB, {WORD} B words", SECTOR / KIB),
        ERASES,
        1e3 * updates.measure(ours).0.erases,
        &[("ss", 1e3 * updates.measure(peer).0.erases)],
        Target::RatioAtMost(target),
    )
}

fn wear() -> Vec<Row> {
    let values = |keys, len| Updates { keys, len };
    let mut rows = vec![
        wear_row::<8, { 2 * KIB }>(2, values(20, 4), 1.05),
        wear_row::<8, { 2 * KIB }>(4, values(20, 32), 1.0),
        wear_row::<4, { 4 * KIB }>(4, values(32, 4), 1.0),
        wear_row::<4, { 4 * KIB }>(4, values(32, 32), 1.0),
        wear_row::<16, { 8 * KIB }>(2, values(32, 4), 0.6),
        wear_row::<32, { 128 * KIB }>(2, values(32, 4), 0.6),
        wear_row::<32, { 128 * KIB }>(2, values(32, 32), 0.75),
        wear_row::<1, { 4 * KIB }>(8, values(32, 32), 1.0),
    ];
    let ours = geometric_mean(rows.iter().map(|row| row.ours));
    let peer = [("ss", geometric_mean(rows.iter().map(|row| row.peers[0].1)))];
    rows.push(Row::new("geometric mean of those", ERASES, ours, &peer, Target::RatioAtMost(0.8)));
    rows
}

fn times() -> Vec<Row> {
    let (updates, (ours, peer)) = (Updates { keys: 32, len: 32 }, stores::<1, { 4 * KIB }>(8));
    let workloads = [
        ("update one of 32 × 32 B", 1.0),
        ("get, with an index", 1.1),
        ("mount + read all 32", 1.0),
    ];
    let figures = updates.times(ours).into_iter().zip(updates.times(peer));
    let row = |((workload, target), (ours, peer))| {
        Row::new(workload, "ms", ours, &[("ss", peer)], Target::RatioAtMost(target))
    };
    workloads.into_iter().zip(figures).map(row).collect()
}

pub fn jobs() -> Vec<Job<'static>> {
    vec![Job::new("norkv", wear), Job::new("norkv", times)]
}

//! norfat.

use nor_sim::Rng;
use norfat::Config;
use norfat::blocking::NorFat;

use super::journal::appends;
use super::{Job, MIB_4, Values, varied, with_tenfold, worst_write};
use crate::contenders::{Contender, Ekv, Fat, Get, Littlefs, Put, Reboot, SsMap, w25q};
use crate::measure::{Run, content, ms};
use crate::report::{Row, Target};

type Peer = Littlefs<1024>;

/// The times of a replace, of an open and a read, and of a mount and a replace.
fn times<C: Get + Reboot>(store: C, values: Values) -> [f64; 3] {
    let (replace, mut run) = values.replace(store);
    let read = values.read(&mut run);
    let boot = |store: &mut C, n| boot(store, values, n);
    [replace.ms, read, if values.len == 64 { run.sample(&values.put(), &boot) } else { 0.0 }]
}

fn boot<C: Put + Reboot>(store: &mut C, values: Values, n: usize) {
    store.reboot();
    values.put()(store, n);
}

/// The mean time of a mount and a replace for littlefs on 40 MiB.
///
/// Simulating three wraps of that would take many minutes. Its small files live in its metadata
/// blocks, so this warms up only until each of those has been rewritten several times.
fn tenfold_peer_boot(values: Values) -> f64 {
    const OPERATIONS: usize = 10 * 320;
    let mut store = Littlefs::<10_240>::new();
    (0..OPERATIONS).for_each(|n| values.put()(&mut store, n));
    let before = store.flash().counters();
    (OPERATIONS..2 * OPERATIONS).for_each(|n| boot(&mut store, values, n));
    ms((store.flash().counters() - before).time) / OPERATIONS as f64
}

/// `targets` are for the three [`times`], where there is one.
fn files(values: Values, size: &str, targets: [Option<f64>; 3]) -> Vec<Row> {
    let (ours, tenfold) =
        (times(Fat::new(MIB_4), values), times(Fat::new(10 * MIB_4), values.tenfold()));
    let littlefs = times(Peer::new(), values);
    let names = [
        format!("replace one of {} × {size}", values.keys),
        format!("open + read {size}"),
        format!("mount + first write, {} × {size}", values.keys),
    ];
    let mut rows = Vec::new();
    for (at, (name, target)) in names.into_iter().zip(targets).enumerate() {
        let Some(target) = target else { continue };
        let mut peers = vec![("littlefs", littlefs[at])];
        if at == 0 && values.len <= 1000 {
            peers.extend([
                ("ss", values.replace(SsMap::new(MIB_4)).0.ms),
                ("ekv", values.replace(Ekv::new(MIB_4)).0.ms),
            ]);
        }
        rows.extend(with_tenfold(
            Row::new(name, "ms", ours[at], &peers, Target::RatioAtMost(target)),
            tenfold[at],
        ));
        if at == 2 {
            let values = values.tenfold();
            let name = format!("mount + first write, {} × {size} on 40 MiB", values.keys);
            let peers = [("littlefs", tenfold_peer_boot(values))];
            rows.push(Row::new(name, "ms", tenfold[at], &peers, Target::RatioAtMost(target)));
        }
    }
    rows
}

fn journal() -> Vec<Row> {
    let [ours, tenfold] = [MIB_4, 10 * MIB_4].map(|size| appends(Fat::new(size)).ms);
    with_tenfold(
        Row::new(
            "append 30 B and sync",
            "ms",
            ours,
            &[("littlefs", appends(Peer::new()).ms)],
            Target::RatioAtMost(0.05),
        ),
        tenfold,
    )
    .into()
}

fn wear_of(mut store: impl Put, scale: usize) -> Vec<u32> {
    (1..=48 * scale).for_each(|key| store.put(key, &content(key, 64 * 1024)));
    (0..100_000 * scale).for_each(|n| store.put(0, &content(n, 1000)));
    store.flash().wear()
}

fn wear() -> Vec<Row> {
    let most = |wear: &[u32]| f64::from(wear.iter().copied().max().unwrap_or(0));
    let (ours, peer) = (wear_of(Fat::new(MIB_4), 1), wear_of(Peer::new(), 1));
    let row = Row::new(
        "most worn sector, 75% static data",
        "erases",
        most(&ours),
        &[("littlefs", most(&peer))],
        Target::RatioAtMost(0.15),
    );
    with_tenfold(Row { wear: Some([ours, peer]), ..row }, most(&wear_of(Fat::new(10 * MIB_4), 10)))
        .into()
}

fn worst<C: Put>(store: C) -> (f64, u64) {
    let put = |store: &mut C, n| store.put(n % 32, &varied(n));
    Run::wrapped(store, &put).worst(&put)
}

/// The longest step in ms, while `files` files of 32 to 128 bytes are replaced at random. The run
/// goes round the volume twice, so it has table swaps and sweeps in it.
fn longest_maintain_step(files: u16) -> f64 {
    let (flash, mut rng, config) = (w25q(MIB_4), Rng::new(1), Config::new());
    let memory = vec![0; config.memory(MIB_4, 4096, files)];
    let fs = NorFat::format(flash.clone(), .., config, memory).unwrap();
    let (files, mut longest) = (usize::from(files), 0.0f64);
    for n in 0..100_000 {
        let key = if n < files { n } else { rng.below(files) };
        fs.write(&format!("file{key}"), &content(n, rng.within(32..=128))).unwrap();
        let mut has_more = true;
        while has_more {
            let before = flash.counters();
            has_more = fs.maintain().unwrap();
            longest = longest.max(ms((flash.counters() - before).time));
        }
    }
    longest
}

fn maintain_steps() -> Vec<Row> {
    let row = |(files, count)| {
        let name = format!("longest `maintain` step, at {count} files");
        let peers = [("one erase", 45.0)];
        Row::new(name, "ms", longest_maintain_step(files), &peers, Target::AtMost(100.0))
    };
    [(100, "100"), (300, "300"), (1000, "1,000")].map(row).into()
}

pub fn jobs() -> Vec<Job<'static>> {
    let job = |keys, len, size, targets| {
        Job::new("norfat", move || files(Values { keys, len }, size, targets))
    };
    vec![
        job(32, 64, "64 B", [Some(0.7), Some(0.5), Some(1.0)]),
        job(32, 1000, "1,000 B", [Some(0.35), Some(0.5), None]),
        job(32, 4000, "4,000 B", [Some(1.0), None, None]),
        job(8, 100 * 1024, "100 KiB", [Some(1.0), Some(1.0), None]),
        Job::new("norfat", journal),
        Job::new("norfat", wear),
        Job::new("norfat", maintain_steps),
        Job::new("norfat", || worst_write(worst(Fat::new(MIB_4)), "littlefs", worst(Peer::new()))),
    ]
}

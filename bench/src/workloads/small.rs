//! norfds, shadow and txeeprom.

use nor_sim::{Device, Rng, SimEeprom};
use norfds::CrcMode;
use txeeprom::FormatVersion;
use txeeprom::blocking::TxEeprom;

use super::{Job, Values, varied, with_tenfold, worst_write};
use crate::contenders::{Fds, Littlefs, Put, Shadow, SsMap};
use crate::measure::{Mean, Run, content};
use crate::report::{Row, Target};

/// The time and wear rows of one workload, from our means at both sizes and the peers'.
fn rows(workload: &str, [ours, tenfold, ss, littlefs]: [Mean; 4], targets: [f64; 2]) -> Vec<Row> {
    let time = Row::new(
        workload,
        "ms",
        ours.ms,
        &[("ss", ss.ms), ("littlefs", littlefs.ms)],
        Target::RatioAtMost(targets[0]),
    );
    let peers = [("ss", 1e3 * ss.erases), ("littlefs", 1e3 * littlefs.erases)];
    let wear = Row::new(
        workload,
        "erases per 1,000",
        1e3 * ours.erases,
        &peers,
        Target::RatioAtMost(targets[1]),
    );
    with_tenfold(time, tenfold.ms).into_iter().chain([wear]).collect()
}

fn records() -> Vec<Row> {
    const SIZE: u32 = 32 * 1024;
    let values = Values { keys: 32, len: 32 };
    let (ours, mut run) = values.replace(Fds::new(SIZE, 32, CrcMode::On));
    let (tenfold, mut large) = values.tenfold().replace(Fds::new(10 * SIZE, 320, CrcMode::On));
    let (ss, mut peer) = values.replace(SsMap::new(SIZE));
    let mut rows = rows(
        "update one of 32 × 32 B",
        [ours, tenfold, ss, values.replace(Littlefs::<8>::new()).0],
        [1.3, 1.15],
    );
    let bare = values.replace(Fds::new(SIZE, 32, CrcMode::Off)).0;
    rows.push(Row::new(
        "the same update, CRC off",
        "ms",
        bare.ms,
        &[("ss", ss.ms)],
        Target::RatioAtMost(1.3),
    ));
    let get = Row::new(
        "get, with an index",
        "ms",
        values.read(&mut run),
        &[("ss", values.read(&mut peer))],
        Target::RatioAtMost(1.25),
    );
    rows.extend(with_tenfold(get, values.tenfold().read(&mut large)));
    rows.extend(worst_write(worst(Fds::new(SIZE, 8, CrcMode::On)), "ss", worst(SsMap::new(SIZE))));
    rows
}

/// Eight values, since 32 of up to 1,000 bytes do not fit 32 KiB.
fn worst<C: Put>(store: C) -> (f64, u64) {
    let put = |store: &mut C, n| store.put(n % 8, &varied(n));
    Run::wrapped(store, &put).worst(&put)
}

fn settings() -> Vec<Row> {
    let values = Values { keys: 1, len: 100 };
    let [ours, tenfold] = [8192, 81_920].map(|size| values.replace(Shadow::new(size, 100)).0);
    rows(
        "save 100 B, slot mode",
        [ours, tenfold, values.replace(SsMap::new(8192)).0, values.replace(Littlefs::<2>::new()).0],
        [1.0, 1.05],
    )
}

/// The most write cycles that a transaction of `pages` scattered pages takes.
fn write_cycles(size: u32, pages: u16) -> f64 {
    let eeprom = SimEeprom::new(size, 32).unwrap();
    let config = txeeprom::Config::new().with_transaction_pages(pages as u8);
    let mut store =
        TxEeprom::format(eeprom.clone(), .., config, [0; txeeprom::Config::new().memory(32)])
            .unwrap();
    let cycles = (0..1000).map(|n| {
        let before = eeprom.mutations();
        let mut transaction = store.begin().unwrap();
        for page in 0..pages {
            transaction.write(((n + 100 * page) % 400).into(), &content(n.into(), 32)).unwrap();
        }
        transaction.commit().unwrap();
        eeprom.mutations() - before
    });
    cycles.max().unwrap_or(0) as f64
}

fn eeprom() -> Vec<Row> {
    let row = |workload, pages, limit| {
        let note = [("the application note, by its text", f64::from(6 * pages))];
        with_tenfold(
            Row::new(
                workload,
                "write cycles",
                write_cycles(16 * 1024, pages),
                &note,
                Target::AtMost(limit),
            ),
            write_cycles(160 * 1024, pages),
        )
    };
    row("write + commit 1 page", 1, 5.0)
        .into_iter()
        .chain(row("write + commit 4 pages", 4, 17.0))
        .collect()
}

/// What commits of one page cost a 16 KiB EEPROM of 32 B pages.
struct EepromCosts {
    /// The write cycles of the hottest page per 1,000 commits.
    hottest: f64,
    /// The most write cycles that one commit took.
    cycles: f64,
    /// The share of the part that does not hold data, in percent.
    overhead: f64,
}

/// Chooses the page of a commit, from the commit's number and the number of pages.
type Pattern = fn(u32, u32, &mut Rng) -> u32;

/// Fills a store, and warms it up with 1,000 commits. Then it measures 10,000.
fn eeprom_costs(version: FormatVersion, pattern: Pattern) -> EepromCosts {
    const SIZE: u32 = 16 * 1024;
    let (eeprom, mut rng) = (SimEeprom::new(SIZE, 32).unwrap(), Rng::new(1));
    let config = txeeprom::Config::new().with_format_version(version);
    let mut store =
        TxEeprom::format(eeprom.clone(), .., config, vec![0; config.memory(32)]).unwrap();
    let stats = store.stats().unwrap();
    let mut commit = |page| {
        let before = eeprom.mutations();
        let mut transaction = store.begin().unwrap();
        transaction.write(page, &Rng::new(before).bytes(32)).unwrap();
        transaction.commit().unwrap();
        eeprom.mutations() - before
    };
    let mut pages = (0..11_000).map(|n| pattern(n, stats.pages, &mut rng));
    (0..stats.pages).chain(pages.by_ref().take(1000)).for_each(|page| _ = commit(page));
    let before = eeprom.wear();
    let cycles = pages.map(commit).max().unwrap_or(0) as f64;
    let wear = eeprom.wear().into_iter().zip(before).map(|(now, before)| now - before);
    EepromCosts {
        hottest: f64::from(wear.max().unwrap_or(0)) / 10.0,
        cycles,
        overhead: 100.0 * f64::from(stats.overhead()) / f64::from(SIZE),
    }
}

fn eeprom_version_2() -> Vec<Row> {
    let one: &[Pattern] = &[|_, _, _| 0];
    let random: &[Pattern] = &[|_, pages, rng| rng.below(pages as usize) as u32];
    // In turn, at random, far apart, and with seven so seldom that each has gone home before.
    let eight: &[Pattern] = &[
        |n, _, _| n % 8,
        |_, _, rng| rng.below(8) as u32,
        |_, _, rng| 47 * rng.below(8) as u32,
        |n, _, _| if n % 4 == 0 { 1 + n / 4 % 7 } else { 0 },
    ];
    let row =
        |workload: &str, unit, patterns: &[Pattern], figure: fn(EepromCosts) -> f64, limit| {
            let worst = |version| {
                patterns.iter().map(|&it| figure(eeprom_costs(version, it))).fold(0.0, f64::max)
            };
            let (workload, peers) =
                (format!("version 2: {workload}"), [("version 1", worst(FormatVersion::V1))]);
            Row::new(workload, unit, worst(FormatVersion::V2), &peers, Target::AtMost(limit))
        };
    vec![
        row("hottest page, commits to one page", "cycles per 1,000", one, |it| it.hottest, 40.0),
        row("hottest page, commits to any 8", "cycles per 1,000", eight, |it| it.hottest, 40.0),
        row("overhead on 16 KiB", "%", one, |it| it.overhead, 25.0),
        row("commit a random page", "write cycles", random, |it| it.cycles, 5.0),
        row("commit a hot page", "write cycles", one, |it| it.cycles, 3.0),
    ]
}

pub fn jobs() -> Vec<Job<'static>> {
    vec![
        Job::new("norfds", records),
        Job::new("shadow", settings),
        Job::new("txeeprom", eeprom),
        Job::new("txeeprom", eeprom_version_2),
    ]
}

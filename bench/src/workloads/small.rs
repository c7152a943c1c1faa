//! norfds, shadow and txeeprom.

use nor_sim::{Device, SimEeprom};
use norfds::CrcMode;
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

pub fn jobs() -> Vec<Job<'static>> {
    vec![Job::new("norfds", records), Job::new("shadow", settings), Job::new("txeeprom", eeprom)]
}

//! `cargo xtask size`: builds the programs in `firmware/footprint` and `firmware/peers`, runs
//! them under QEMU, and sets their figures against the targets.

mod lines;
mod measure;
mod table;

use std::fs;
use std::path::PathBuf;

use anyhow::Context;

use crate::cross::{CORTEX_M4, Toolchain};
use crate::qemu::Emulator;
use measure::{Bench, Program};
use table::Row;

const KIB: u64 = 1024;

#[derive(clap::Args)]
pub struct Options {
    /// Print JSON in place of Markdown.
    #[arg(long)]
    json: bool,
    /// Also rewrite the table between the two `<!-- footprint -->` lines of this page.
    #[arg(long, value_name = "PAGE", conflicts_with = "store")]
    write: Option<PathBuf>,
    /// Measure only this store, and its peer.
    #[arg(long, value_parser = ["shadow", "txeeprom", "norfds", "norfat", "ringlog"])]
    store: Option<String>,
    /// Time ringlog on the lines of 100 to 120 bytes in this log, in place of generated ones.
    #[arg(long, value_name = "FILE")]
    lines: Option<PathBuf>,
}

type Measure = fn(&Bench) -> anyhow::Result<Vec<Row>>;

const STORES: [(&str, Measure); 5] = [
    ("shadow", shadow),
    ("txeeprom", txeeprom),
    ("norfds", norfds),
    ("norfat", norfat),
    ("ringlog", ringlog),
];

pub fn run(options: &Options) -> anyhow::Result<()> {
    let lines = options.lines.as_deref().map_or_else(|| Ok(lines::generated()), lines::read)?;
    let page = options.write.as_deref().map(table::Page::read).transpose()?;
    let wanted = |name: &str| options.store.as_deref().is_none_or(|store| store == name);

    let toolchain = Toolchain::with_targets(&[CORTEX_M4])?;
    let programs = toolchain.build_firmware("footprint")?;
    if wanted("norfds") || wanted("norfat") {
        toolchain.build_firmware("peers")?;
    }
    let bench = &Bench::new(Emulator::fetch()?, programs, &lines)?;
    let rows = std::thread::scope(|scope| {
        let stores = STORES.iter().filter(|(name, _)| wanted(name));
        let runs: Vec<_> = stores.map(|(_, measure)| scope.spawn(|| measure(bench))).collect();
        let rows = runs.into_iter().map(|run| run.join().expect("a measurement panicked"));
        rows.collect::<anyhow::Result<Vec<_>>>()
    })?;
    let rows: Vec<Row> = rows.into_iter().flatten().collect();

    let markdown = table::markdown(&rows);
    if options.json {
        println!("{:#}", table::json(&rows));
    } else {
        print!("{markdown}");
    }
    if let (Some(path), Some(page)) = (&options.write, page) {
        fs::write(path, page.with(&markdown))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn code(program: &Program) -> Row {
    Row::new(program.name, "code", program.code)
}

fn ram(program: &Program, measure: &'static str, phase: &str) -> anyhow::Result<Row> {
    Ok(Row::ram(program.name, measure, program.ram(phase)?))
}

fn shadow(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = bench.measure("shadow")?;
    Ok(vec![
        code(&ours).at_most(2 * KIB),
        Row::new(ours.name, "RAM between transactions", ours.ram("idle")?.state).at_most(1),
        ram(&ours, "RAM during one", "use")?.at_most(256),
    ])
}

fn txeeprom(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = bench.measure("txeeprom")?;
    Ok(vec![code(&ours).at_most(5 * KIB), ram(&ours, "RAM, 32 B pages", "use")?.at_most(512)])
}

/// The rows of a store whose code must be no larger than its peer's.
fn beside(
    ours: &Program,
    peer: &Program,
    setup: &'static str,
    limit: u64,
) -> anyhow::Result<Vec<Row>> {
    Ok(vec![
        code(ours).at_most(peer.code),
        ram(ours, setup, "use")?.at_most(limit),
        code(peer),
        ram(peer, setup, "use")?,
    ])
}

fn norfds(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let (ours, peer) = (bench.measure("norfds")?, bench.measure("sequential-storage")?);
    beside(&ours, &peer, "RAM, 32 keys", KIB)
}

fn norfat(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let (ours, peer) = (bench.measure("norfat")?, bench.measure("littlefs")?);
    beside(&ours, &peer, "RAM, 4 MiB, one open file", 4 * KIB)
}

fn ringlog(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = bench.measure("ringlog")?;
    let (mean, worst) = ours.instructions()?;
    Ok(vec![
        code(&ours).at_most(20 * KIB),
        ram(&ours, "RAM to append", "append")?.at_most(16 * KIB),
        ram(&ours, "RAM to mount and read as well", "use")?.at_most(32 * KIB),
        Row::instructions(ours.name, "append, mean", mean).at_most(100_000),
        Row::instructions(ours.name, "append, worst", worst).at_most(100_000),
    ])
}

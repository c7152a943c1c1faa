//! `cargo xtask size`: builds the programs in `firmware/footprint` and `firmware/peers`, runs
//! them under QEMU, and sets their figures against the targets.

mod lines;
mod measure;
pub mod panics;
mod table;

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, ensure};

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
    #[arg(long, value_parser = LIBRARIES.map(|library| library.0))]
    store: Option<String>,
    /// Time ringlog on the lines of 100 to 120 bytes in this log, in place of generated ones.
    #[arg(long, value_name = "FILE")]
    lines: Option<PathBuf>,
}

type Measure = fn(&Bench) -> anyhow::Result<Vec<Row>>;

/// Each library, its two programs without the ending `-async`, and how it is measured.
const LIBRARIES: [(&str, &str, Measure); 8] = [
    ("shadow", "shadow", shadow),
    ("txeeprom", "txeeprom", txeeprom),
    ("norfds", "norfds", norfds),
    ("norkv", "norkv", norkv),
    ("norfat", "norfat", norfat),
    ("ringlog", "ringlog", ringlog),
    ("ringlog-uncompressed", "ringlog-uncompressed", ringlog_uncompressed),
    ("nor-hal", "drivers", second_flash),
];

fn both_flavors(program: &str) -> [String; 2] {
    [program.to_owned(), format!("{program}-async")]
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let lines = options.lines.as_deref().map_or_else(|| Ok(lines::generated()), lines::read)?;
    let page = options.write.as_deref().map(table::Page::read).transpose()?;
    let wanted = |name: &str| options.store.as_deref().is_none_or(|store| store == name);

    let libraries: Vec<_> = LIBRARIES.iter().filter(|(name, ..)| wanted(name)).collect();
    let mut programs: Vec<_> = libraries.iter().flat_map(|it| both_flavors(it.1)).collect();

    let toolchain = Toolchain::with_targets(&[CORTEX_M4])?;
    let with_panics = toolchain.build_programs(&programs, Some("find-panics"))?;
    programs.retain(|name| !name.starts_with("drivers"));
    programs.push("baseline".into());
    if wanted("nor-hal") {
        programs.extend(["one-flash".into(), "two-flashes".into()]);
    }
    let folder = toolchain.build_programs(&programs, None)?;
    if wanted("norkv") || wanted("norfat") {
        toolchain.build_firmware("peers")?;
    }
    let bench = &Bench::new(Emulator::fetch()?, folder, &lines)?;
    let (mut rows, mut panics) = (Vec::new(), BTreeSet::new());
    std::thread::scope(|scope| {
        let runs: Vec<_> = libraries.iter().map(|it| scope.spawn(|| it.2(bench))).collect();
        for (&&(name, program, _), run) in libraries.iter().zip(runs) {
            let mut found = BTreeSet::new();
            for program in both_flavors(program) {
                found.extend(panics::find(&with_panics.join(program))?);
            }
            rows.push(Row::panics(name, found.len()).at_most(0));
            rows.extend(run.join().expect("a measurement panicked")?);
            panics.extend(found);
        }
        anyhow::Ok(())
    })?;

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
    ensure!(panics.is_empty(), "the libraries link panics:\n{}", Vec::from_iter(panics).join("\n"));
    Ok(())
}

/// A store's or a peer's programs on the two APIs.
struct Flavors {
    name: &'static str,
    blocking: Program,
    asynch: Program,
}

impl Flavors {
    fn measure(bench: &Bench, name: &'static str) -> anyhow::Result<Self> {
        let [blocking, asynch] = both_flavors(name).map(|program| bench.measure(&program));
        Ok(Self { name, blocking: blocking?, asynch: asynch? })
    }

    /// The rows for blocking and for async code.
    fn code(&self) -> [Row; 2] {
        [
            Row::new(self.name, "code", self.blocking.code),
            Row::new(self.name, "async code", self.asynch.code),
        ]
    }

    fn code_within(&self, blocking: u64, asynch: u64) -> [Row; 2] {
        let [first, second] = self.code();
        [first.at_most(blocking), second.at_most(asynch)]
    }

    /// The rows for blocking and for async RAM. `setup` ends their names.
    fn ram(&self, setup: &str, phase: &str) -> anyhow::Result<[Row; 2]> {
        Ok([
            Row::ram(self.name, &format!("RAM{setup}"), self.blocking.ram(phase)?),
            Row::ram(self.name, &format!("async RAM{setup}"), self.asynch.ram(phase)?),
        ])
    }
}

fn shadow(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = Flavors::measure(bench, "shadow")?;
    let idle = Row::new(ours.name, "RAM between transactions", ours.blocking.ram("idle")?.state);
    let [ram, async_ram] = ours.ram(" during one", "use")?;
    let rams = [idle.at_most(1), ram.at_most(616), async_ram];
    Ok(ours.code_within(3_900, 7_300).into_iter().chain(rams).collect())
}

fn txeeprom(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = Flavors::measure(bench, "txeeprom")?;
    let [ram, async_ram] = ours.ram(", 32 B pages", "use")?;
    Ok(ours.code_within(6_500, 10_000).into_iter().chain([ram.at_most(776), async_ram]).collect())
}

fn norfds(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = Flavors::measure(bench, "norfds")?;
    let [ram, async_ram] = ours.ram(", 32 keys", "use")?;
    let rams = [ram.at_most(1_600), async_ram];
    Ok(ours.code_within(13_000, 21_500).into_iter().chain(rams).collect())
}

fn norkv(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = Flavors::measure(bench, "norkv")?;
    let peer = Flavors::measure(bench, "sequential-storage")?;
    let code = ours.code_within(peer.blocking.code * 9 / 10, peer.asynch.code * 14 / 10);
    let [ram, async_ram] = ours.ram(", 32 keys", "use")?;
    let rams = [ram.at_most(peer.blocking.ram("use")?.total()), async_ram];
    Ok([code, rams, peer.code(), peer.ram(", 32 keys", "use")?].into_iter().flatten().collect())
}

fn norfat(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let (ours, peer) = (Flavors::measure(bench, "norfat")?, bench.measure("littlefs")?);
    let [ram, async_ram] = ours.ram(", 4 MiB, one open file", "use")?;
    let rams = [ram, async_ram.at_most(ours.blocking.ram("use")?.total() * 3 / 2)];
    // littlefs has no async API.
    let peer = [
        Row::new("littlefs", "code", peer.code),
        Row::ram("littlefs", "RAM, 4 MiB, one open file", peer.ram("use")?),
    ];
    Ok([ours.code_within(26_000, 39_500), rams, peer].into_iter().flatten().collect())
}

fn ringlog(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = Flavors::measure(bench, "ringlog")?;
    let [append, async_append] = ours.ram(" to append", "append")?;
    let [read, async_read] = ours.ram(" to mount and read as well", "use")?;
    let (mean, worst) = ours.blocking.instructions()?;
    let rows = [
        append.at_most(16 * KIB),
        async_append,
        read.at_most(24 * KIB),
        async_read.at_most(26 * KIB),
        Row::instructions(ours.name, "append, mean", mean).at_most(100_000),
        Row::instructions(ours.name, "append, worst", worst).at_most(300_000),
    ];
    Ok(ours.code_within(24_000, 33_000).into_iter().chain(rows).collect())
}

fn ringlog_uncompressed(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let ours = Flavors::measure(bench, "ringlog-uncompressed")?;
    for program in both_flavors(ours.name) {
        ensure!(bench.links(&program, "7ringlog6layout")?, "{program} has no symbols to check");
        ensure!(!bench.links(&program, "7ringlog5codec")?, "{program} links ringlog's codec");
    }
    let rams = ours.ram(" to mount, append and read", "use")?.map(|ram| ram.at_most(2 * KIB));
    Ok(ours.code_within(12_000, 18_000).into_iter().chain(rams).collect())
}

fn second_flash(bench: &Bench) -> anyhow::Result<Vec<Row>> {
    let added = bench.measure("two-flashes")?.code.saturating_sub(bench.measure("one-flash")?.code);
    Ok(vec![
        Row::new("nor-hal", "code for a second type of flash under norfat", added).at_most(1_500),
    ])
}

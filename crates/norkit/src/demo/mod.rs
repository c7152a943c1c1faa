//! `norkit demo`: a vending machine's five stores, through many power cuts.

mod board;
mod ledger;
mod machine;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::ensure;
use nor_sim::{Device, Fault, Injection, Rng};

use crate::commands::Install;
use crate::image::{Access, Image, Target};
use crate::number::parse_number;
use crate::output;
use board::{Board, DEVICE_ID, Place, Stores};
use ledger::Ledger;
use machine::{Entry, Machine};

/// What each store keeps, and its crate, in the order of [`store_of`].
const STORES: [(&str, &str); 5] = [
    ("journal", "ringlog"),
    ("files", "norfat"),
    ("settings", "shadow"),
    ("records", "norfds"),
    ("counters", "txeeprom"),
];

#[derive(clap::Args)]
pub struct Options {
    /// Where to leave the flash image; the EEPROM's goes beside it. Only an earlier
    /// demo's images are replaced.
    #[arg(long, default_value = "demo.img")]
    out: PathBuf,
    /// How many times to cut the power.
    #[arg(long, default_value_t = 500, value_parser = parse_cuts)]
    cuts: u32,
    /// Decides the events and the cuts.
    #[arg(long, default_value_t = 1, value_parser = parse_number::<u64>)]
    seed: u64,
}

fn parse_cuts(text: &str) -> Result<u32, String> {
    Some(parse_number(text)?)
        .filter(|cuts| (1..=100_000).contains(cuts))
        .ok_or("expected 1 to 100,000".into())
}

/// What became of one store's writes.
#[derive(Clone, Copy, Default)]
struct Tally {
    acknowledged: u32,
    kept: u32,
    absent: u32,
}

struct Run<'a> {
    board: &'a Board,
    rng: Rng,
    machine: Machine,
    ledger: Ledger,
    tallies: [Tally; STORES.len()],
}

fn store_of(entry: &Entry) -> usize {
    match entry {
        Entry::Journal(_) => 0,
        Entry::Value(Place::File(_), _) => 1,
        Entry::Value(Place::Settings, _) => 2,
        Entry::Value(Place::Record(_), _) => 3,
        Entry::Value(Place::Counters, _) => 4,
    }
}

impl Run<'_> {
    /// Now and then, sets a cut up for the write of `entry`.
    fn arm(&mut self, entry: &Entry) {
        use Fault::{CommandCut, McuReset, TornErase, TornPage, TornProgram, WeakBits};
        let (odds, faults): (_, &[Fault]) = match entry {
            Entry::Journal(_) => (120, &[TornProgram, TornErase, WeakBits, CommandCut, McuReset]),
            // The FDS format makes no promise under weak bits.
            Entry::Value(Place::Record(_), _) => {
                (5, &[TornProgram, TornErase, CommandCut, McuReset])
            }
            Entry::Value(Place::Counters, _) => (6, &[TornPage, CommandCut, McuReset]),
            Entry::Value(..) => (4, &[TornProgram, TornErase, WeakBits, CommandCut, McuReset]),
        };
        if !self.rng.one_in(odds) {
            return;
        }
        let fault = faults[self.rng.below(faults.len())];
        let steps = if Fault::BUS.contains(&fault) { 24 } else { 6 };
        let steps = self.rng.within(1..=steps);
        let injection =
            Injection { fault, skip: self.rng.below(steps) as u32, seed: self.rng.u64() };
        match entry {
            Entry::Value(Place::Counters, _) => self.board.i2c.arm(injection),
            _ => self.board.spi.arm(injection),
        }
    }

    /// Runs the machine until a cut, and gives the write that it struck.
    fn until_cut(&mut self, stores: &mut Stores) -> anyhow::Result<Entry> {
        loop {
            let entry = self.machine.next_entry();
            if self.ledger.may_hold(&entry) {
                continue;
            }
            self.arm(&entry);
            let result = stores.write(&entry);
            let struck = self.board.spi.disarm() | self.board.i2c.disarm();
            if struck && result.is_err() {
                return Ok(entry);
            }
            result?;
            self.tallies[store_of(&entry)].acknowledged += 1;
            self.ledger.acknowledge(entry);
        }
    }

    /// Compares the stores with the ledger, after a cut in `in_flight`.
    fn verify(&mut self, stores: &mut Stores, in_flight: Entry) -> anyhow::Result<()> {
        let tally = &mut self.tallies[store_of(&in_flight)];
        let kept = self.ledger.settle(stores, in_flight)?;
        *if kept { &mut tally.kept } else { &mut tally.absent } += 1;
        self.ledger.verify(stores)
    }
}

/// `path` as a target, unless a file that no demo made is there.
fn claim(path: PathBuf) -> anyhow::Result<Target> {
    let target = Target { path, offset: None, size: None };
    target.check_name()?;
    let is_ours = |old: Image| old.bytes().windows(DEVICE_ID.len()).any(|id| id == DEVICE_ID);
    ensure!(
        !target.path.exists()
            || target.path.is_file() && target.open(Access::Read).is_ok_and(is_ours),
        "{} exists; choose another file with --out",
        target.path.display()
    );
    Ok(target)
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let stem = options.out.file_stem().unwrap_or_default().to_string_lossy();
    let flash_file = claim(options.out.clone())?;
    let eeprom_file = claim(options.out.with_file_name(format!("{stem}-eeprom.img")))?;
    let board = Board::new()?;
    let mut run = Run {
        board: &board,
        rng: Rng::from_parts(&[options.seed]),
        machine: Machine::new(options.seed),
        ledger: Ledger::default(),
        tallies: Default::default(),
    };
    let mut in_flight = run.until_cut(&mut board.mount(&board.start_flash()?)?)?;
    let (bar, mut booting) = (output::progress(options.cuts.into()), Duration::ZERO);
    let (records, bytes, stats) = loop {
        board.spi.power_cycle(run.rng.u64());
        board.i2c.power_cycle(run.rng.u64());
        let before = board.elapsed();
        let chip = board.start_flash()?;
        let mut stores = board.mount(&chip)?;
        booting += board.elapsed() - before;
        run.verify(&mut stores, in_flight)?;
        bar.inc(1);
        if bar.position() == u64::from(options.cuts) {
            let (records, bytes) = run.ledger.verify_journal(&mut stores)?;
            break (records, bytes, stores.journal.stats()?);
        }
        in_flight = run.until_cut(&mut stores)?;
    };
    bar.finish_and_clear();
    if let Some(violation) = board.spi.violation().or(board.i2c.violation()) {
        return Err(violation.into());
    }
    flash_file.install(&Image::in_memory(board.flash.image()), 1, true)?;
    eeprom_file.install(&Image::in_memory(board.eeprom.image()), 1, true)?;

    output::print(|out| {
        writeln!(
            out,
            "A vending machine ran five stores through the real drivers, on models of an"
        )?;
        writeln!(out, "AT25DF321A flash and, for the counters, a 24C64 EEPROM.\n")?;
        writeln!(out, "                       acknowledged   cut, kept whole   cut, absent")?;
        for ((what, name), Tally { acknowledged, kept, absent }) in STORES.iter().zip(run.tallies) {
            writeln!(out, "  {what:<10}{name:<9}{acknowledged:>14}{kept:>18}{absent:>14}")?;
        }
        let (cuts, density) = (options.cuts, bytes as f64 / f64::from(stats.bytes_used));
        let (compared, overwritten) = (run.ledger.compared, stats.first_seq);
        writeln!(
            out,
            "\n  power cuts  {cuts}, each inside a write; nothing acknowledged was lost"
        )?;
        writeln!(
            out,
            "  verified    every value at every boot ({compared} reads), and {records} journal records"
        )?;
        writeln!(out, "  overwritten {overwritten} older records, as the ring wrapped")?;
        writeln!(out, "  density     {density:.2} in the journal, the cost of the cuts included")?;
        writeln!(
            out,
            "  recovery    {:.1?} a boot for all five, in modelled device time",
            booting / cuts
        )?;
        suggest(out, &flash_file.path, &eeprom_file.path, &run.ledger)
    })
}

/// `path` as one word for a shell.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    shlex::try_quote(&text).map_or_else(|_| text.to_string(), Into::into)
}

fn suggest(
    out: &mut impl Write,
    flash: &Path,
    eeprom: &Path,
    ledger: &Ledger,
) -> anyhow::Result<()> {
    // Under `cargo run` the tool is not on the PATH, so it is named as it was started.
    let program = std::env::args_os().next().unwrap_or("norkit".into());
    let [norkit, flash, eeprom] = [program.as_ref(), flash, eeprom].map(quoted);
    let settings = if ledger.has(Place::Settings) { "read" } else { "info" };
    writeln!(out, "\nExplore the images:")?;
    for command in [
        format!("inspect {flash}"),
        format!("log cat {flash} | tail"),
        format!("fs ls {flash}"),
        format!("shadow {settings} {flash}"),
        format!("fds ls {flash}"),
        format!("inspect {eeprom}"),
    ] {
        writeln!(out, "  {norkit} {command}")?;
    }
    Ok(())
}

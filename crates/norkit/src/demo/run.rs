//! Runs the machine from boot to boot, and checks the stores after each.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, ensure};
use nor_sim::{Device, Fault};

use super::board::{Board, Entry, Store, Stores};
use super::faults::Faults;
use super::ledger::Ledger;
use super::machine::Machine;
use crate::output;

/// If this many writes fail in a row, the stores have stopped working.
const MAX_FAILURES: u32 = 1000;

/// What became of one store's writes.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub acknowledged: u32,
    /// The writes that were cut or that failed, by what was found afterwards.
    pub kept: u32,
    pub absent: u32,
}

/// What a run did and found.
pub struct Summary {
    pub tallies: BTreeMap<Store, Tally>,
    pub faults: BTreeMap<Fault, u32>,
    pub ledger: Ledger,
    /// The records that the journal holds at the end, and their total length.
    pub records: (u64, usize),
    pub journal: ringlog::Stats,
    /// The mean time from power-up until all stores are mounted.
    pub boot_time: Duration,
}

struct Run<'a> {
    faults: Faults<'a>,
    machine: Machine,
    /// The user's log, which takes the place of the machine's events.
    log: Option<&'a [&'a [u8]]>,
    ledger: Ledger,
    tallies: BTreeMap<Store, Tally>,
}

impl Run<'_> {
    fn lines_left(&self) -> Option<usize> {
        self.log.map(|lines| lines.len().saturating_sub(self.ledger.journal_len()))
    }

    fn is_finished(&self) -> bool {
        self.faults.cuts_left == 0 && self.lines_left().is_none_or(|lines| lines == 0)
    }

    /// The next write. A line of the user's log comes again until the journal has it.
    fn next_entry(&mut self) -> Entry {
        loop {
            match (self.machine.next_entry(), self.log) {
                (Entry::Journal(_), Some(lines)) => {
                    if let Some(line) = lines.get(self.ledger.journal_len()) {
                        return Entry::Journal(line.to_vec());
                    }
                }
                (entry, _) if !self.ledger.may_hold(&entry) => return entry,
                _ => {}
            }
        }
    }

    /// Runs the machine until a power cut, and gives that with the write that it struck.
    /// `None` if the run came to its end first.
    fn until_cut(&mut self, stores: &mut Stores) -> anyhow::Result<Option<(Entry, Fault)>> {
        let mut failures = 0;
        while !self.is_finished() {
            let (entry, lines_left) = (self.next_entry(), self.lines_left());
            let (result, suffered) =
                self.faults.during_write(entry.store(), lines_left, || stores.write(&entry));
            if let Some(cut) = suffered.cut {
                return Ok(Some((entry, cut)));
            }
            if result.is_err() && suffered.excuses_an_error {
                failures += 1;
                ensure!(failures < MAX_FAILURES, "the stores take no more writes");
                self.settle(stores, entry, None)?;
                continue;
            }
            result.with_context(|| format!("{:?} failed without a fault", entry.store()))?;
            failures = 0;
            self.tallies.entry(entry.store()).or_default().acknowledged += 1;
            self.ledger.acknowledge(entry);
        }
        Ok(None)
    }

    fn settle(
        &mut self,
        stores: &mut Stores,
        entry: Entry,
        cut: Option<Fault>,
    ) -> anyhow::Result<()> {
        let tally = self.tallies.entry(entry.store()).or_default();
        let kept = self.ledger.settle(stores, entry, cut)?;
        *if kept { &mut tally.kept } else { &mut tally.absent } += 1;
        Ok(())
    }
}

/// Runs the machine through `cuts` power cuts and, if there is a `log`, to the end of that.
pub fn run(board: &Board, log: Option<&[&[u8]]>, cuts: u32, seed: u64) -> anyhow::Result<Summary> {
    let mut run = Run {
        faults: Faults::new(board, cuts, seed),
        machine: Machine::new(seed),
        log,
        ledger: Ledger::default(),
        tallies: Store::ALL.map(|store| (store, Tally::default())).into(),
    };
    let mut interrupted = run.until_cut(&mut board.mount(&board.start_flash()?)?)?;
    let (bar, mut booting, mut boots) = (output::progress(cuts.into()), Duration::ZERO, 0);
    let (records, journal) = loop {
        let has_rotted = run.faults.power_cycle();
        let before = board.elapsed();
        let chip = board.start_flash()?;
        let mut stores = run.faults.during_mount(|| board.mount(&chip))?;
        (booting, boots) = (booting + (board.elapsed() - before), boots + 1);
        if let Some((entry, cut)) = interrupted {
            run.settle(&mut stores, entry, Some(cut))?;
            bar.inc(1);
        }
        run.ledger.verify(&mut stores)?;
        if has_rotted || run.is_finished() {
            stores.repair()?;
        }
        if run.is_finished() {
            break (run.ledger.verify_journal(&mut stores)?, stores.journal.stats()?);
        }
        interrupted = run.until_cut(&mut stores)?;
    };
    bar.finish_and_clear();
    if let Some(violation) =
        board.spi.violation().or(board.i2c.violation()).or(board.mcu.violation())
    {
        return Err(violation.into());
    }
    let Run { faults, ledger, tallies, .. } = run;
    Ok(Summary {
        tallies,
        faults: faults.struck,
        ledger,
        records,
        journal,
        boot_time: booting / boots,
    })
}

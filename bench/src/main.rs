//! `cargo xtask bench`: every workload on our stores and on the real peers.

mod charts;
mod contenders;
mod faults;
mod measure;
mod report;
mod workloads;

use std::path::PathBuf;

use clap::Parser;
use rayon::prelude::*;

/// Runs every workload on norkit's stores and their peers, on one simulator.
///
/// Times are a model of a W25Q-class part, not a measurement of one.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Options {
    /// Print an array of {"store", "workload", "ours", "peer", "ratio", "target", "met"}.
    #[arg(long)]
    json: bool,
    /// A folder of logs, one record a line. Without it the corpus rows are left out.
    #[arg(long, value_name = "DIR")]
    corpus: Option<PathBuf>,
    /// Run only this store's rows.
    #[arg(long, value_parser = ["ringlog", "norfat", "norkv", "norfds", "shadow", "txeeprom"])]
    store: Option<String>,
    /// Also write the table and the charts of benchmarks.md in this folder.
    #[arg(long, value_name = "DIR", requires = "corpus", conflicts_with = "store")]
    docs: Option<PathBuf>,
    /// Also draw the rows against their peers, as an SVG chart in this file.
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Run the peers through the power-fail harness, in place of the workloads.
    #[arg(long, conflicts_with_all = ["json", "corpus", "store", "chart"])]
    faults: bool,
    /// One cell of --faults. Each runs in its own process, since C code can crash.
    #[arg(long, hide = true)]
    fault_cell: Option<usize>,
}

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    if let Some(cell) = options.fault_cell {
        faults::run_cell(cell);
        return Ok(());
    }
    if options.faults {
        return faults::run_all();
    }
    let corpus = options.corpus.as_deref().map(workloads::Corpus::load).transpose()?;
    if corpus.is_none() {
        eprintln!("no --corpus given: the rows that need real logs are left out");
    }
    let mut jobs = workloads::all(corpus.as_ref());
    jobs.retain(|job| options.store.as_ref().is_none_or(|store| store == job.store));
    let rows: Vec<report::Row> =
        jobs.par_iter().with_max_len(1).flat_map_iter(workloads::Job::run).collect();
    println!("{}", if options.json { report::json(&rows) } else { report::table(&rows) });
    if let Some(path) = options.chart {
        charts::ratios(&path, &rows)?;
    }
    if let Some(folder) = options.docs {
        report::update_page(&folder.join("benchmarks.md"), &rows)?;
        charts::ratios(&folder.join("ratios.svg"), &rows)?;
        charts::wear(&folder.join("wear.svg"), &rows)?;
    }
    Ok(())
}

//! `cargo xtask exhaust`: walks every short sequence of operations and cuts on a tiny flash.
//!
//! `search` is the walk. It runs a `row` on the `flash`, tears the recorded writes as `tear`
//! lists, and judges each boot by the `model`. Each store has a module with its rows.

mod cells;
mod flash;
mod model;
mod norkv;
mod path;
mod row;
mod search;
mod shadow;
mod tear;
#[cfg(test)]
mod tests;

use std::sync::Mutex;
use std::time::Instant;

use anyhow::{bail, ensure};

use row::{Depth, Row};
use search::{Coverage, Failure, MAX_CUTS, search};

const STORES: &[&[Row]] = &[norkv::ROWS, shadow::ROWS];

#[derive(clap::Args)]
pub struct Options {
    /// Search only the rows whose names start with this, such as a store's name.
    #[arg(long, default_value = "", hide_default_value = true, value_name = "NAME")]
    row: String,
    /// The most operations in a sequence, in place of each row's own limit.
    #[arg(long, value_parser = clap::value_parser!(u8).range(..=32))]
    operations: Option<u8>,
    /// The most cuts in a sequence, in place of each row's own limit.
    #[arg(long, value_parser = clap::value_parser!(u8).range(..=i64::from(MAX_CUTS)))]
    cuts: Option<u8>,
    /// Follow one path alone, to replay a failure.
    #[arg(long, requires = "row", value_delimiter = '.', conflicts_with_all = ["operations", "cuts"])]
    path: Option<Vec<usize>>,
}

impl Options {
    fn depth(&self, row: &Row) -> Depth {
        match self.path {
            Some(_) => Depth { operations: u8::MAX, cuts: MAX_CUTS },
            None => Depth {
                operations: self.operations.unwrap_or(row.depth.operations),
                cuts: self.cuts.unwrap_or(row.depth.cuts),
            },
        }
    }
}

/// Searches to `depth`. If that fails, it gives a failure with as few operations as there can be.
fn search_and_shorten(row: &Row, depth: Depth) -> Result<Coverage, Failure> {
    search(row, depth, None).map_err(|failure| {
        let shorter = |operations| search(row, Depth { operations, ..depth }, None).err();
        (0..depth.operations).find_map(shorter).unwrap_or(failure)
    })
}

/// Searches one row, prints what came of it, and gives its coverage unless it failed.
fn report(row: &Row, options: &Options) -> Option<Coverage> {
    let (name, depth, started) = (row.name, options.depth(row), Instant::now());
    let result = match &options.path {
        Some(path) => search(row, depth, Some(path)),
        None => search_and_shorten(row, depth),
    };
    match &result {
        Ok(_) if options.path.is_some() => println!("{name}: nothing fails on this path"),
        Ok(Coverage { states, merged, boots }) => println!(
            "{name:<20} {:>10} {:>4} {states:>10} {merged:>10} {boots:>10} {:>7.1}",
            depth.operations,
            depth.cuts,
            started.elapsed().as_secs_f64()
        ),
        Err(Failure { path, reason }) => println!(
            "\nFAILED {name}\n{path}{reason:#}\nreplay: cargo xtask exhaust --row {name} --path {}\n",
            path.numbers()
        ),
    }
    result.ok()
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let all = || STORES.iter().copied().flatten();
    let rows: Vec<&Row> = all().filter(|row| row.name.starts_with(&options.row)).collect();
    if rows.is_empty() {
        let names: Vec<&str> = all().map(|row| row.name).collect();
        bail!("no row is named {}; there are {}", options.row, names.join(", "));
    }
    if options.path.is_some() {
        ensure!(rows.len() == 1, "--path needs the whole name of one row");
        ensure!(report(rows[0], options).is_some(), "the promise was broken");
        return Ok(());
    }

    println!(
        "{:<20} {:>10} {:>4} {:>10} {:>10} {:>10} {:>7}",
        "row", "operations", "cuts", "states", "merged", "boots", "seconds"
    );
    let (started, queue) = (Instant::now(), Mutex::new(rows.iter()));
    let next_row = || queue.lock().expect("nothing panics under the lock").next();
    let work = || std::iter::from_fn(next_row).map(|row| report(row, options)).collect::<Vec<_>>();
    let passed: Vec<Coverage> = std::thread::scope(|scope| {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        let results =
            workers.into_iter().flat_map(|it| it.join().expect("`search` catches panics"));
        results.flatten().collect()
    });
    let failed = rows.len() - passed.len();
    ensure!(failed == 0, "the promise was broken in {failed} row(s)");
    let states: u64 = passed.iter().map(|coverage| coverage.states).sum();
    let boots: u64 = passed.iter().map(|coverage| coverage.boots).sum();
    println!("\n{states} states covered in {boots} boots, none failed, {:.0?}", started.elapsed());
    Ok(())
}

//! `norkit demo`: a vending machine's six stores, through power cuts and other faults.

mod board;
mod faults;
mod ledger;
mod machine;
mod report;
mod run;

use std::path::PathBuf;

use anyhow::{Context, ensure};

use crate::commands::CATALOG;
use crate::image::{Access, Image, Overwrite, Target};
use crate::input::Input;
use crate::number::parse_number;
use crate::output;
use board::{Board, DEVICE_ID, JOURNAL, LARGE_JOURNAL};

/// The longest log that the demo takes, in bytes.
const MAX_LOG: usize = 16 << 20;

#[derive(clap::Args)]
pub struct Options {
    /// Where to leave the flash image; the EEPROM's and the microcontroller's go beside it.
    /// Only an earlier demo's images are replaced.
    #[arg(long, default_value = "demo.img")]
    out: PathBuf,
    /// How many times to cut the power.
    #[arg(long, default_value_t = 500, value_parser = parse_cuts)]
    cuts: u32,
    /// Journal the lines of this file, or of standard input for -, in place of the machine's events.
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Decides the events and the faults.
    #[arg(long, default_value_t = 1, value_parser = parse_number::<u64>)]
    seed: u64,
}

fn parse_cuts(text: &str) -> Result<u32, String> {
    Some(parse_number(text)?)
        .filter(|cuts| (1..=100_000).contains(cuts))
        .ok_or("expected 1 to 100,000".into())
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
    let mcu_file = claim(options.out.with_file_name(format!("{stem}-mcu.img")))?;
    let text = options.log.clone().map(|path| read_log(&Input::new(path))).transpose()?;
    let board = Board::new(if text.is_some() { LARGE_JOURNAL } else { JOURNAL })?;
    let lines = text.as_deref().map(|text| split_lines(text, board.max_record)).transpose()?;
    let summary = run::run(&board, lines.as_deref(), options.cuts, options.seed)
        .with_context(|| format!("the run with seed {} failed", options.seed))?;
    CATALOG.install(&flash_file, &Image::in_memory(board.flash.image()), 1, Overwrite::Allow)?;
    CATALOG.install(&eeprom_file, &Image::in_memory(board.eeprom.image()), 1, Overwrite::Allow)?;
    CATALOG.install(&mcu_file, &Image::in_memory(board.mcu.image()), 1, Overwrite::Allow)?;
    output::print(|out| {
        report::summarize(out, &summary)?;
        report::suggest(out, [&flash_file.path, &eeprom_file.path, &mcu_file.path], &summary)
    })
}

fn read_log(input: &Input) -> anyhow::Result<Vec<u8>> {
    let text = input.read(MAX_LOG)?;
    ensure!(text.len() <= MAX_LOG, "{input} is too long: the demo takes {} MiB", MAX_LOG >> 20);
    Ok(text)
}

/// The records in `text`, as `norkit log append` would find them.
fn split_lines(text: &[u8], max: usize) -> anyhow::Result<Vec<&[u8]>> {
    let lines = text.split_inclusive(|&byte| byte == b'\n');
    (1u64..)
        .zip(lines.map(|line| line.strip_suffix(b"\n").unwrap_or(line)))
        .map(|(number, line)| {
            ensure!(
                line.len() <= max,
                "line {number} is too long: a record holds at most {max} bytes"
            );
            Ok(line)
        })
        .collect()
}

//! `norkit log`: the command line, and the commands that are too short for a file of their own.

mod append;
mod cat;
mod kind;

use std::ffi::OsString;
use std::io::Write;

use anyhow::Context;
use ringlog::blocking::RingLog;
use ringlog::{Config, Seq, WhenFull};

use super::describe::{self, Json};
use crate::image::{Access, ChipOptions, Overwrite, Target};
use crate::number::{parse_number, parse_size};
use crate::output::{self, printable};
use crate::store::{Catalog, locate};
use kind::{Log, MEMORY, edit, mount};

pub use kind::RingLogKind;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an empty log.
    Format(Format),
    /// Append each line of FILE as a record. Each is durable as it arrives.
    Append(append::Options),
    /// Print the records, each followed by a line feed.
    Cat(cat::Options),
    /// Show the configuration, fill, density, upload mark and context.
    Info {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        json: Json,
    },
    /// Verify every record.
    Check(Target),
    /// List the context, print one value, or set or remove one.
    Context {
        #[command(flatten)]
        target: Target,
        /// The key to print, set or remove.
        key: Option<OsString>,
        /// The value to set.
        #[arg(allow_hyphen_values = true)]
        value: Option<OsString>,
        /// Remove KEY.
        #[arg(long, requires = "key", conflicts_with = "value")]
        remove: bool,
    },
    /// Record that everything up to and including record N is uploaded.
    Mark {
        #[command(flatten)]
        target: Target,
        /// A sequence number, as `cat --json` shows it.
        #[arg(value_name = "N", value_parser = parse_number::<u64>)]
        seq: u64,
    },
    /// Drop every record. The context stays, and numbering goes on.
    Clear(Target),
}

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    target: Target,
    /// The page size [default: 32KiB, or less in a small image]
    #[arg(long, value_parser = parse_size)]
    page: Option<u32>,
    /// How far back compression looks: 512 to 32KiB. Firmware needs about 3 times this in RAM.
    #[arg(long, value_parser = parse_size, default_value = "32KiB")]
    window: u32,
    /// The room for the context [default: 256, or 1/8 of a small page]
    #[arg(long, value_parser = parse_size)]
    context: Option<u32>,
    /// When full, refuse records rather than drop any that are not uploaded.
    #[arg(long)]
    keep_unuploaded: bool,
    #[command(flatten)]
    chip: ChipOptions,
    /// Replace existing data.
    #[arg(long)]
    force: bool,
}

/// Makes one change, and waits until it is on the disk.
fn change(
    target: &Target,
    body: impl FnOnce(&mut Log) -> Result<(), ringlog::Error<std::io::Error>>,
) -> anyhow::Result<()> {
    edit(&locate(target, &RingLogKind, Access::Write)?, |log| Ok(body(log)?))
}

pub fn run(command: Command, catalog: Catalog) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => format(&options, catalog),
        Command::Append(options) => append::run(&options),
        Command::Cat(options) => cat::run(&options),
        Command::Info { target, json } => describe::info(&target, &RingLogKind, json),
        Command::Check(target) => describe::check(&target, &RingLogKind),
        Command::Context { target, key: Some(key), value: Some(value), .. } => {
            change(&target, |log| log.set_context(key.as_encoded_bytes(), value.as_encoded_bytes()))
        }
        Command::Context { target, key: Some(key), remove: true, .. } => {
            change(&target, |log| log.remove_context(key.as_encoded_bytes()).map(drop))
        }
        Command::Context { target, key, .. } => show_context(&target, key),
        Command::Mark { target, seq } => change(&target, |log| log.mark_uploaded(Seq(seq))),
        Command::Clear(target) => change(&target, Log::clear),
    }
}

fn format(options: &Format, catalog: Catalog) -> anyhow::Result<()> {
    let size = options.target.new_size()?;
    let erase_size = options.chip.erase_size;
    let page = options.page.unwrap_or_else(|| {
        let fits = |&page: &u32| {
            page.is_multiple_of(erase_size) && size.is_multiple_of(page) && size / page >= 3
        };
        (9..=15).rev().map(|shift| 1 << shift).find(fits).unwrap_or(erase_size)
    });
    let context =
        options.context.unwrap_or(u32::from(Config::new().context_capacity()).min(page / 8));
    let config = Config::new()
        .with_page_size(page)
        .with_window_size(options.window)
        .with_context_capacity(
            context.try_into().ok().context("the context holds at most 65,535 bytes")?,
        )
        .with_when_full(if options.keep_unuploaded {
            WhenFull::Refuse
        } else {
            WhenFull::Overwrite
        });
    let mut log = RingLog::format(options.chip.blank(size), .., config, vec![0; MEMORY])?;
    // Flash with 1-byte words takes a second write to a blank byte, so a seal would only cost it a page.
    if options.chip.word_size > 1 {
        log.seal()?;
    }
    let (flash, _) = log.release();
    catalog.install(&options.target, &flash.image, erase_size, Overwrite::if_forced(options.force))
}

fn show_context(target: &Target, key: Option<OsString>) -> anyhow::Result<()> {
    let located = locate(target, &RingLogKind, Access::Read)?;
    let mut log = mount(&located)?;
    let damage = log
        .stats()?
        .head_damaged
        .then(|| "the newest page is damaged, so the context may be out of date".into());
    let mut context = log.context()?;
    output::print(|out| {
        match key.as_deref().map(|key| key.as_encoded_bytes()) {
            Some(key) => {
                out.write_all(
                    context
                        .get(key)
                        .with_context(|| format!("the context has no key {}", printable(key)))?,
                )?;
                writeln!(out)?;
            }
            None => context.try_for_each(|(key, value)| {
                writeln!(out, "{}={}", printable(key), printable(value))
            })?,
        }
        located.verdict(damage)
    })
}

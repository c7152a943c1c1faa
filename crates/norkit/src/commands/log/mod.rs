//! `norkit log`: the command line, and the commands that are too short for a file of their own.

mod append;
mod cat;
mod firmware;
mod frame_check;
mod grow;
mod kind;
mod print;
mod receive;
mod upload;
mod utf16;
mod writer;

use std::ffi::OsString;
use std::io::Write;

use anyhow::Context;
use ringlog::{Config, Seq, WhenFull};

use super::describe::{self, Json};
use crate::image::{Access, ChipOptions, Overwrite, Target};
use crate::number::{parse_number, parse_size};
use crate::output::{self, printable};
use crate::store::{Catalog, locate};
use kind::{context_line, edit, mount};
use writer::Writer;

pub use kind::RingLogKind;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an empty log.
    Format(Format),
    /// Append each line of FILE as a record. Each is durable as it arrives.
    Append(append::Options),
    /// Print the records, each followed by a line feed.
    Cat(cat::Options),
    /// Write to standard output the pieces that a device would upload. The mark does not move.
    Upload(upload::Options),
    /// Print the records in a stream of uploaded pieces, and name those that are missing.
    Receive(receive::Options),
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
    /// Extend the log to --size, and keep its records, context and upload mark.
    Grow(super::grow::Options),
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
    /// Store records as they are, for firmware that uses the log without compression.
    #[arg(long, conflicts_with = "window")]
    uncompressed: bool,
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
    body: impl FnOnce(&mut Writer) -> writer::Result<()>,
) -> anyhow::Result<()> {
    edit(&locate(target, &RingLogKind, Access::Write)?, |log| Ok(body(log)?))
}

pub fn run(command: Command, catalog: Catalog) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => format(&options, catalog),
        Command::Append(options) => append::run(&options),
        Command::Cat(options) => cat::run(&options),
        Command::Upload(options) => upload::run(&options),
        Command::Receive(options) => receive::run(&options),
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
        Command::Grow(options) => grow::run(&options, catalog),
        Command::Clear(target) => change(&target, Writer::clear),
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
    let flash = options.chip.blank(size);
    let format = if options.uncompressed { Writer::format_uncompressed } else { Writer::format };
    let mut log = format(flash.clone(), config)?;
    // Flash with 1-byte words takes a second write to a blank byte, so a seal would only cost it a page.
    if options.chip.word_size > 1 {
        log.seal()?;
    }
    catalog.install(
        &options.target,
        &flash.image,
        erase_size,
        Overwrite::if_forced(options.force),
    )?;
    if !options.uncompressed {
        warn_of_memory(config);
    }
    Ok(())
}

/// Firmware that sizes its memory by `Config::new()` cannot mount a log that needs more.
fn warn_of_memory(config: Config) {
    let default = Config::new();
    if config.memory() <= default.memory() {
        return;
    }
    let mut flags = Vec::new();
    if config.window_size() > default.window_size() {
        flags.push(format!("--window {}", default.window_size()));
    }
    if config.context_capacity() > default.context_capacity() {
        flags.push(format!("--context {}", default.context_capacity()));
    }
    output::note(format_args!(
        "warning: firmware needs {} bytes of RAM to mount this log, and the library's default \
         Config gives {}; to fit that, format with {}",
        config.memory(),
        default.memory(),
        flags.join(" ")
    ));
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
            None => context.try_for_each(|entry| writeln!(out, "{}", context_line(entry)))?,
        }
        located.verdict(damage)
    })
}

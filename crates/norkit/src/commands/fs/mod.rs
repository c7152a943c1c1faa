//! `norkit fs`: the command line, and the commands on single files.

mod format;
mod grow;
mod kind;
mod pack;
mod read;
mod unpack;

use std::time::SystemTime;

use anyhow::Context;
use norfat::{Error, Timestamp};

use super::describe::{self, Json};
use crate::image::{Access, Target};
use crate::input::Input;
use crate::number::parse_size;
use crate::output::{self, Damaged, printable};
use crate::store::Catalog;
use kind::{Volume, open};

pub use kind::NorFatKind;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an empty volume.
    Format(format::Format),
    /// Create a volume from a folder. The same files give the same image.
    Pack(pack::Options),
    /// Write every file into a folder.
    Unpack(unpack::Options),
    /// List the files, by name.
    Ls {
        #[command(flatten)]
        target: Target,
        /// List only names that start with this.
        #[arg(default_value = "")]
        prefix: String,
        /// Print an array of {"name", "size", "crc32c", "timestamp"}.
        #[arg(long)]
        json: bool,
    },
    /// Create or replace a file. Its timestamp is the present, in Unix seconds.
    Put {
        #[command(flatten)]
        target: Target,
        /// The name in the volume.
        name: String,
        #[command(flatten)]
        input: Input,
    },
    /// Print a file.
    Get {
        #[command(flatten)]
        target: Target,
        /// The name in the volume.
        name: String,
    },
    /// Remove a file.
    Rm {
        #[command(flatten)]
        target: Target,
        /// The name in the volume.
        name: String,
    },
    /// Cut a file to a length, or extend it with zeros. Its timestamp becomes the present.
    Truncate {
        #[command(flatten)]
        target: Target,
        /// The name in the volume.
        name: String,
        /// The new length, such as 100 or 4KiB.
        #[arg(value_parser = parse_size)]
        length: u32,
    },
    /// Extend the volume to --size, and keep every file.
    Grow(super::grow::Options),
    /// Show the layout, free space and wear.
    Info {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        json: Json,
    },
    /// Verify the table and every file.
    Check(Target),
    /// Destroy what is left of removed files, and repair a damaged table copy.
    Wipe(Target),
}

/// Makes one change, leaves a sealed image sealed, and waits until all is on the disk.
fn change(target: &Target, body: impl FnOnce(&Volume) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let (volume, located) = open(target, Access::Write)?;
    let sealed = volume.stats()?.sealed;
    body(&volume)?;
    if sealed {
        volume.seal()?;
    }
    located.sync()
}

pub fn run(command: Command, catalog: Catalog) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => format::run(&options, catalog),
        Command::Pack(options) => pack::run(&options, catalog),
        Command::Unpack(options) => unpack::run(&options),
        Command::Ls { target, prefix, json } => read::list(&target, &prefix, Json { json }),
        Command::Put { target, name, input } => {
            change(&target, |volume| put(volume, &name, &input))
        }
        Command::Get { target, name } => {
            let (volume, located) = open(&target, Access::Read)?;
            output::print(|out| read::copy_out(&volume, &located, &name, out))?;
            located.verdict(None)
        }
        Command::Rm { target, name } => change(&target, |volume| {
            volume.remove(&name).with_context(|| printable(name.as_bytes()))
        }),
        Command::Truncate { target, name, length } => {
            change(&target, |volume| truncate(volume, &name, length))
        }
        Command::Grow(options) => grow::run(&options, catalog),
        Command::Info { target, json } => describe::info(&target, &NorFatKind, json),
        Command::Check(target) => describe::check(&target, &NorFatKind),
        Command::Wipe(target) => change(&target, |volume| Ok(volume.wipe()?)),
    }
}

fn now() -> Timestamp {
    Timestamp(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs()))
}

fn truncate(volume: &Volume, name: &str, length: u32) -> anyhow::Result<()> {
    volume.set_time(now());
    let result = volume.truncate(name, length).map_err(|error| match error {
        Error::Damaged { .. } => Damaged(error.to_string()).into(),
        error => anyhow::Error::from(error),
    });
    result.with_context(|| printable(name.as_bytes()))
}

fn put(volume: &Volume, name: &str, input: &Input) -> anyhow::Result<()> {
    let stats = volume.stats()?;
    let data = input.read((stats.blocks * stats.block_size) as usize)?;
    volume.set_time(now());
    match volume.write(name, &data) {
        Err(Error::Full) => anyhow::bail!("the volume is full: {} bytes are free", stats.free),
        other => Ok(other?),
    }
}

//! `norkit fs`: the command line, and the commands on single files.

mod pack;
mod unpack;

use std::io::{self, Write};
use std::time::SystemTime;

use anyhow::Context;
use norfat::blocking::NorFat;
use norfat::{Config, Entry, Error, Probe, Timestamp};
use serde_json::json;

use crate::image::{Access, ChipOptions, Header, ImageFlash, Located, Target, scan};
use crate::input::Input;
use crate::kind::{self, Finding, Json, Kind, Report};
use crate::number::parse_size;
use crate::output::{self, Damaged, count, printable};

/// Enough for the most blocks and the most files that a volume can have.
const MEMORY: usize = Config::new().memory(1 << 30, 1 << 16, u16::MAX);

pub const KIND: Kind = Kind {
    name: "norfat",
    noun: "norfat volume",
    letter: 'F',
    colour: "#009e73",
    find: |image, window| scan(image, window, probe),
    examine,
};

type Volume = NorFat<ImageFlash, Vec<u8>>;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an empty volume.
    Format(Format),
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

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    chip: ChipOptions,
    /// The unit of allocation [default: the erase size, or more in a large volume]
    #[arg(long, value_parser = parse_size)]
    block_size: Option<u32>,
    /// Replace existing data.
    #[arg(long)]
    force: bool,
}

impl Format {
    /// An empty volume in memory.
    fn volume(&self, size: u32) -> Result<Volume, Error<io::Error>> {
        let config =
            self.block_size.map_or(Config::new(), |size| Config::new().with_block_size(size));
        NorFat::format(self.chip.blank(size), .., config, vec![0; MEMORY])
    }

    fn install(&self, volume: Volume) -> anyhow::Result<()> {
        volume.seal()?;
        self.target.install(&volume.release().0.image, self.chip.erase_size, self.force)
    }
}

fn probe(bytes: &[u8]) -> Option<Result<Header, u8>> {
    match norfat::probe(bytes)? {
        Probe::Table { geometry, offset, version, .. } => {
            Some(Ok(Header { geometry, offset, version, gap: 0 }))
        }
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    }
}

fn mount(located: &Located) -> anyhow::Result<Volume> {
    NorFat::mount(located.flash.clone(), .., vec![0; MEMORY])
        .map_err(|error| located.unmountable(error))
}

fn open(target: &Target, access: Access) -> anyhow::Result<(Volume, Located)> {
    let located = target.locate(access, &KIND)?;
    Ok((mount(&located)?, located))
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

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => options.install(options.volume(options.target.new_size()?)?),
        Command::Pack(options) => pack::run(&options),
        Command::Unpack(options) => unpack::run(&options),
        Command::Ls { target, prefix, json } => list(&target, &prefix, json),
        Command::Put { target, name, input } => {
            change(&target, |volume| put(volume, &name, &input))
        }
        Command::Get { target, name } => {
            let (volume, located) = open(&target, Access::Read)?;
            output::print(|out| copy_out(&volume, &located, &name, out))?;
            located.verdict(None)
        }
        Command::Rm { target, name } => change(&target, |volume| {
            volume.remove(&name).with_context(|| printable(name.as_bytes()))
        }),
        Command::Info { target, json } => kind::info(&target.locate(Access::Read, &KIND)?, json),
        Command::Check(target) => kind::check(&target.locate(Access::Read, &KIND)?),
        Command::Wipe(target) => change(&target, |volume| Ok(volume.wipe()?)),
    }
}

fn put(volume: &Volume, name: &str, input: &Input) -> anyhow::Result<()> {
    let stats = volume.stats()?;
    let data = input.read((stats.blocks * stats.block_size) as usize)?;
    volume.set_time(Timestamp(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs())));
    match volume.write(name, &data) {
        Err(Error::Full) => anyhow::bail!("the volume is full: {} bytes are free", stats.free),
        other => Ok(other?),
    }
}

/// Writes a file to `out`, as far as its first damage.
fn copy_out(
    volume: &Volume,
    located: &Located,
    name: &str,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let shown = printable(name.as_bytes());
    let mut reader = volume.open(name).with_context(|| shown.clone())?;
    let mut piece = [0; 512];
    loop {
        match reader.read(&mut piece) {
            Ok(0) => return Ok(()),
            Ok(len) => out.write_all(&piece[..len])?,
            Err(Error::Damaged { offset }) => {
                return Err(located.explain(Damaged(format!(
                    "{shown} is damaged at {:#x}",
                    located.address(offset)
                ))));
            }
            Err(error) => return Err(error.into()),
        }
    }
}

fn entries(volume: &Volume, prefix: &str) -> anyhow::Result<Vec<Entry>> {
    let mut listing = volume.list(prefix);
    let mut entries =
        std::iter::from_fn(|| listing.next_entry().transpose()).collect::<Result<Vec<_>, _>>()?;
    entries.sort_by(|a, b| a.name().cmp(b.name()));
    Ok(entries)
}

fn list(target: &Target, prefix: &str, as_json: bool) -> anyhow::Result<()> {
    let (volume, located) = open(target, Access::Read)?;
    let entries = entries(&volume, prefix)?;
    output::print(|out| {
        if as_json {
            let describe = |entry: &Entry| {
                let file = entry.metadata();
                json!({ "name": entry.name(), "size": file.len, "crc32c": file.crc, "timestamp": file.timestamp.0 })
            };
            let files: serde_json::Value = entries.iter().map(describe).collect();
            return Ok(writeln!(out, "{}", output::json(format_args!("{files:#}")))?);
        }
        for entry in &entries {
            writeln!(out, "{:>10}  {}", entry.metadata().len, printable(entry.name().as_bytes()))?;
        }
        Ok(())
    })?;
    located.verdict(None)
}

fn examine(located: &Located) -> anyhow::Result<Report> {
    let (volume, mut damage) = (mount(located)?, Vec::new());
    let health = volume.check_with(|found| {
        let what =
            found.file.map_or("one copy of the table".into(), |name| printable(name.as_bytes()));
        damage.push(Finding {
            address: located.address(found.offset),
            what: what + " cannot be read",
        });
    });
    let health = health.map_err(|error| located.unmountable(error))?;
    let (stats, geometry) = (volume.stats()?, located.found.geometry);
    Ok(Report {
        used: stats.file_bytes.into(),
        capacity: u64::from(stats.file_bytes) + u64::from(stats.free),
        summary: format!("{} of {} verified", health.files, count(stats.files, "file")),
        details: json!({
            "erase_size": geometry.erase_size,
            "word_size": geometry.word_size,
            "block_size": stats.block_size,
            "blocks": stats.blocks,
            "blocks_free": stats.blocks_free,
            "blocks_retired": stats.blocks_retired,
            "files": stats.files,
            "file_bytes": stats.file_bytes,
            "free": stats.free,
            "data_wear": stats.data_wear,
            "table_wear": stats.table_wear,
            "swaps": stats.swaps,
            "collections": stats.collections,
            "sealed": stats.sealed,
        }),
        damage,
        advice: (health.damaged_files == 0)
            .then_some("nothing is lost, and the next write repairs it"),
        ..Report::default()
    })
}

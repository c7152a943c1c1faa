//! `norkit fs`: the command line, and the commands on single files.

mod pack;
mod unpack;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::Context;
use norfat::blocking::NorFat;
use norfat::{Config, Entry, Error, Probe, Timestamp};
use serde_json::json;

use crate::image::{Access, ChipOptions, Extent, ImageFlash, Located, Target};
use crate::number::{parse_size, show_size};
use crate::output::{self, Damaged, printable};

/// Enough for the most blocks and the most files that a volume can have.
const MEMORY: usize = Config::new().memory(1 << 30, 1 << 16, u16::MAX);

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
        /// The content; `-` is standard input.
        file: PathBuf,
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
    /// Verify the table and every file, and show free space and wear.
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
        self.target.install(&volume.release().0.image, self.force)
    }
}

pub fn probe(bytes: &[u8]) -> Option<Result<Extent, u8>> {
    match norfat::probe(bytes)? {
        Probe::Table { geometry, offset, .. } => Some(Ok(Extent { geometry, offset })),
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    }
}

fn open(target: &Target, access: Access) -> anyhow::Result<(Volume, Located)> {
    let located = target.locate(access, "norfat volume", probe)?;
    let volume = NorFat::mount(located.flash.clone(), .., vec![0; MEMORY])
        .map_err(|error| located.explain(error))?;
    Ok((volume, located))
}

/// Makes one change, leaves a sealed image sealed, and waits until all is on the disk.
fn change(target: &Target, body: impl FnOnce(&Volume) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let (volume, located) = open(target, Access::Write)?;
    let sealed = volume.stats()?.sealed;
    body(&volume)?;
    if sealed {
        volume.seal()?;
    }
    Ok(located.flash.image.sync()?)
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => options.install(options.volume(options.target.new_size()?)?),
        Command::Pack(options) => pack::run(&options),
        Command::Unpack(options) => unpack::run(&options),
        Command::Ls { target, prefix, json } => list(&target, &prefix, json),
        Command::Put { target, name, file } => change(&target, |volume| put(volume, &name, &file)),
        Command::Get { target, name } => {
            let (volume, located) = open(&target, Access::Read)?;
            output::print(|out| copy_out(&volume, &located, &name, out))?;
            located.verdict(None)
        }
        Command::Rm { target, name } => change(&target, |volume| {
            volume.remove(&name).with_context(|| printable(name.as_bytes()))
        }),
        Command::Check(target) => check(&target),
        Command::Wipe(target) => change(&target, |volume| Ok(volume.wipe()?)),
    }
}

fn put(volume: &Volume, name: &str, path: &std::path::Path) -> anyhow::Result<()> {
    let stats = volume.stats()?;
    let input: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path).with_context(|| format!("cannot open {}", path.display()))?),
    };
    // More than the whole volume is enough to be refused.
    let mut data = Vec::new();
    input
        .take(u64::from(stats.blocks * stats.block_size))
        .read_to_end(&mut data)
        .with_context(|| format!("cannot read {}", path.display()))?;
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
                    located.base + offset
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
            return Ok(writeln!(
                out,
                "{:#}",
                entries.iter().map(describe).collect::<serde_json::Value>()
            )?);
        }
        for entry in &entries {
            writeln!(out, "{:>10}  {}", entry.metadata().len, printable(entry.name().as_bytes()))?;
        }
        Ok(())
    })?;
    located.verdict(None)
}

fn check(target: &Target) -> anyhow::Result<()> {
    let (volume, located) = open(target, Access::Read)?;
    let health = volume.check(|damage| {
        let what =
            damage.file.map_or("one copy of the table".into(), |name| printable(name.as_bytes()));
        output::note(format_args!("{what} is damaged at {:#x}", located.base + damage.offset));
    });
    let health = health.map_err(|error| located.explain(error))?;
    let stats = volume.stats()?;
    output::print(|out| {
        writeln!(
            out,
            "{} of {} files verified, {} bytes in all",
            health.files, stats.files, stats.file_bytes
        )?;
        writeln!(
            out,
            "{} bytes free; {} blocks of {}, {} retired",
            stats.free,
            stats.blocks,
            show_size(stats.block_size),
            stats.blocks_retired
        )?;
        writeln!(
            out,
            "about {} erases a data block and {} a table slot; {} swaps, {} collections",
            stats.data_wear, stats.table_wear, stats.swaps, stats.collections
        )?;
        Ok(())
    })?;
    located.verdict(match health.damaged_files {
        0 => health
            .table_degraded
            .then(|| "nothing is lost, and the next write repairs the table".into()),
        count => Some(format!("{count} file(s) are damaged")),
    })
}

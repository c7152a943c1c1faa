//! `norkit fds`: Nordic FDS volumes in image files.

mod volume;

use std::fmt::Write as _;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use norfds::blocking::Fds;
use norfds::{Config, ConfigError, CrcMode, Cursor, FileId, Filter, Health, Key, Probe, Record};
use serde_json::json;

use crate::image::{Access, ChipOptions, Image, MAX_IMAGE, Target};
use crate::number::{parse_number, parse_size, show_size};
use crate::output::{self, Damaged};
use volume::{PAGE, Store};

pub use volume::{Volume, find_volumes};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an empty volume.
    Format {
        #[command(flatten)]
        target: Target,
        /// The number of pages, the swap page included [default: 3, or what --size or the image holds]
        #[arg(long, value_parser = parse_number::<u32>, conflicts_with = "size")]
        pages: Option<u32>,
        /// The virtual page size.
        #[arg(long, value_parser = parse_size, default_value = "4KiB")]
        page: u32,
        /// Replace existing data.
        #[arg(long)]
        force: bool,
    },
    /// List the records that recovery would keep, oldest first. The image does not change.
    Ls {
        #[command(flatten)]
        place: Place,
        /// Print one JSON array.
        #[arg(long)]
        json: bool,
    },
    /// Write the newest record of a key to standard output.
    Get(Named),
    /// Make the content of FILE the only record of a key.
    Set {
        #[command(flatten)]
        named: Named,
        /// The data, or - for standard input. It is padded with zeros to whole words.
        file: PathBuf,
    },
    /// Delete every record of a key.
    Rm(Named),
    /// Collect every page that holds deleted records.
    Gc {
        #[command(flatten)]
        place: Place,
        /// Go ahead in a damaged volume, and drop what is damaged.
        #[arg(long)]
        force: bool,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Crc {
    On,
    Off,
    Mixed,
}

#[derive(clap::Args)]
pub struct Place {
    #[command(flatten)]
    target: Target,
    /// The virtual page size [default: the distance between the page tags]
    #[arg(long, value_parser = parse_size)]
    page: Option<u32>,
    /// Whether records carry CRCs [default: as those in the volume do, or else on]
    #[arg(long)]
    crc: Option<Crc>,
}

#[derive(clap::Args)]
pub struct Named {
    #[command(flatten)]
    place: Place,
    /// The file id, in decimal or 0x hex.
    #[arg(value_parser = parse_number::<u16>)]
    file_id: u16,
    /// The key, in decimal or 0x hex.
    #[arg(value_parser = parse_number::<u16>)]
    key: u16,
}

struct Opened {
    image: Image,
    volume: Volume,
    fds: Store,
    /// What is wrong with the volume, in words.
    damage: Option<String>,
    health: Health,
}

impl Place {
    fn choose(&self, image: &Image, access: Access) -> anyhow::Result<Volume> {
        let Target { path, offset, size } = &self.target;
        ensure!(self.page.is_none_or(|page| page >= 64), ConfigError::PageSize);
        let (name, len) = (path.display(), image.bytes().len() as u32);
        let mut volumes = find_volumes(image, self.page);
        if let &Some(size) = size {
            let base = offset.unwrap_or(0);
            ensure!(base <= len && size <= len - base, "the partition passes the end of {name}");
            let found = volumes.iter().find(|volume| (base..base + size).contains(&volume.base));
            let page = self.page.or(found.map(|volume| volume.page_size));
            return Ok(Volume::at(image, base, size, page.unwrap_or(PAGE as u32)));
        }
        volumes.retain(|volume| offset.is_none_or(|offset| offset == volume.base));
        let volume = match volumes[..] {
            [] => {
                bail!("no FDS volume found in {name}: it is blank, truncated or in another format")
            }
            [volume] => volume,
            _ => {
                let starts: Vec<_> = volumes.iter().map(|it| format!("{:#x}", it.base)).collect();
                bail!(
                    "{name} holds FDS volumes at {}; choose one with --offset",
                    starts.join(", ")
                );
            }
        };
        if access == Access::Write {
            let Volume { base, size, page_size, .. } = volume;
            ensure!(base + size <= len, "{name} is truncated; nothing was written");
            // A write would erase an untagged page, and merge two volumes that touch.
            let tags: Vec<_> = (base..base + size)
                .step_by(page_size as usize)
                .map(|at| norfds::probe(&image.bytes()[at as usize..]))
                .collect();
            let swaps = tags.iter().filter(|&&tag| tag == Some(Probe::Swap)).count();
            ensure!(
                swaps < 2 && (size == len || !tags.contains(&None)),
                "the volume's bounds are unclear; confirm them, probably as \
                 --offset {base:#x} --size {size:#x}"
            );
        }
        Ok(volume)
    }

    fn open(&self, access: Access) -> anyhow::Result<Opened> {
        let image = self.target.open(access)?;
        let mut volume = self.choose(&image, access)?;
        volume.crc = match self.crc {
            Some(Crc::On) => Some(CrcMode::On),
            Some(Crc::Off) => Some(CrcMode::Off),
            Some(Crc::Mixed) => Some(CrcMode::Mixed),
            None => volume.crc,
        };
        let mut fds = volume.mount(&image)?;
        let health = fds.check()?;
        let is_truncated = (volume.base + volume.size) as usize > image.bytes().len();
        let damage = match health.first_damage {
            _ if is_truncated => Some("the image is truncated inside the volume".into()),
            Some(at) => Some(format!(
                "the volume is damaged in {} place(s), first at {:#x}: a wrong CRC, length or tag",
                health.damaged,
                volume.base + at
            )),
            None => None,
        };
        Ok(Opened { image, volume, fds, damage, health })
    }

    /// Makes one change, and waits until it is on the disk.
    fn change(&self, body: impl FnOnce(&mut Opened) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let mut opened = self.open(Access::Write)?;
        body(&mut opened)?;
        opened.damage.iter().for_each(output::note);
        Ok(opened.image.sync()?)
    }
}

impl Opened {
    fn verdict(self) -> anyhow::Result<()> {
        self.damage.map_or(Ok(()), |cause| Err(Damaged(cause).into()))
    }
}

impl Named {
    fn missing(&self) -> String {
        format!("no record has file id {:#06x} and key {:#06x}", self.file_id, self.key)
    }
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Format { target, pages, page, force } => format(&target, pages, page, force),
        Command::Ls { place, json } => list(&place, json),
        Command::Get(named) => {
            let mut opened = named.place.open(Access::Read)?;
            let mut buffer = vec![0; opened.volume.page_size as usize];
            match opened.fds.get(FileId(named.file_id), Key(named.key), &mut buffer)? {
                Some(data) => output::print(|out| Ok(out.write_all(data)?))?,
                None if opened.damage.is_none() => bail!(named.missing()),
                None => {}
            }
            opened.verdict()
        }
        Command::Set { named, file } => {
            let data =
                read_data(&file).with_context(|| format!("cannot read {}", file.display()))?;
            named
                .place
                .change(|it| Ok(it.fds.set(FileId(named.file_id), Key(named.key), &data)?))?;
            if !data.len().is_multiple_of(4) {
                output::note(format_args!(
                    "{} bytes were padded with zeros to whole words",
                    data.len()
                ));
            }
            Ok(())
        }
        Command::Rm(named) => named.place.change(|it| {
            let (file, key) = (FileId(named.file_id), Key(named.key));
            // Looked up first, so that a mistyped key does not set off a repair.
            let mut buffer = vec![0; it.volume.page_size as usize];
            ensure!(it.fds.get(file, key, &mut buffer)?.is_some(), named.missing());
            Ok(it.fds.remove(file, key).map(drop)?)
        }),
        Command::Gc { place, force } => place.change(|it| {
            if let (Some(cause), false) = (it.damage.take(), force) {
                bail!("{cause}; nothing was erased; pass --force to drop what is damaged");
            }
            Ok(it.fds.gc()?)
        }),
    }
}

/// At most a little more than the largest page, so that an endless file ends in an error.
fn read_data(path: &Path) -> std::io::Result<Vec<u8>> {
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path)?)
    };
    let mut data = Vec::new();
    source.take(1 << 20).read_to_end(&mut data)?;
    Ok(data)
}

fn format(target: &Target, pages: Option<u32>, page: u32, force: bool) -> anyhow::Result<()> {
    let has_size = target.size.is_some() || target.path.metadata().is_ok_and(|file| file.len() > 0);
    let size = match pages {
        None if has_size => u64::from(target.new_size()?),
        pages => u64::from(pages.unwrap_or(3)) * u64::from(page),
    };
    let end = size + u64::from(target.offset.unwrap_or(0));
    ensure!(end <= MAX_IMAGE.into(), "an image holds at most {}", show_size(MAX_IMAGE));
    ensure!(size > 0, "a volume has at least 2 pages");
    let chip = ChipOptions { erase_size: 4, word_size: 4 }.blank(size as u32);
    let (flash, _) = Fds::format(chip, .., Config::new().with_page_size(page), [])?.release();
    // A file that is one whole volume is replaced, so that none of its old pages stay behind.
    let was_one_volume = target.offset.is_none()
        && target.open(Access::Read).is_ok_and(|old| {
            let len = old.bytes().len() as u64;
            matches!(find_volumes(&old, None)[..], [it] if u64::from(it.size) == len && len > size)
        });
    target.install(&flash.image, force)?;
    if was_one_volume {
        std::fs::File::options().write(true).open(&target.path)?.set_len(size)?;
    }
    Ok(())
}

fn list(place: &Place, as_json: bool) -> anyhow::Result<()> {
    let mut opened = place.open(Access::Read)?;
    let Opened { fds, volume, health, .. } = &mut opened;
    let (mut cursor, mut records) = (Cursor::new(Filter::ALL), Vec::<(Record, String)>::new());
    let mut buffer = vec![0; volume.page_size as usize];
    while let Some(record) = fds.find(&mut cursor)? {
        let mut hex = String::new();
        fds.read(&record, &mut buffer)?.iter().try_for_each(|byte| write!(hex, "{byte:02x}"))?;
        records.push((record, hex));
    }
    records.sort_by_key(|(record, _)| record.id());
    let stats = fds.stats()?;
    let crc = match volume.crc {
        Some(CrcMode::On) => "CRC on",
        Some(CrcMode::Off) => "CRC off",
        Some(_) => "CRC on some records only",
        None => "CRC use unknown",
    };
    let mut summary = format!(
        "FDS at {:#x}: {} pages of {}, {crc}, {} record(s), {} of {} bytes used, {} dirty",
        volume.base,
        stats.pages,
        show_size(volume.page_size),
        stats.records,
        stats.bytes_used,
        stats.capacity,
        stats.bytes_dirty
    );
    if stats.needs_repair {
        summary.push_str("; an operation was interrupted, and this is what recovery keeps");
    }
    if let Some(at) = health.first_torn {
        write!(summary, "; {} torn header(s), first at {:#x}", health.torn, volume.base + at)?;
    }
    output::print(|out| {
        if as_json {
            output::note(summary);
            let object = |(record, hex): &(Record, String)| {
                let (file, key, id) = (record.file().0, record.key().0, record.id().0);
                json!({"file_id": file, "key": key, "record_id": id, "data": hex})
            };
            return Ok(writeln!(
                out,
                "{}",
                records.iter().map(object).collect::<serde_json::Value>()
            )?);
        }
        writeln!(out, "{summary}\nfile id  key      record id   bytes  data")?;
        for (record, hex) in &records {
            let (file, key, id) = (record.file().0, record.key().0, record.id().0);
            writeln!(out, "{file:#06x}   {key:#06x}  {id:>10}  {:>6}  {hex}", record.data_len())?;
        }
        Ok(())
    })?;
    opened.verdict()
}

//! `norkit fds`: Nordic FDS volumes in image files.

mod find;
mod kind;
mod open;

use std::io::Write;

use anyhow::{bail, ensure};
use norfds::blocking::Fds;
use norfds::{Config, Cursor, FileId, Filter, Key, Record};
use serde_json::json;

use super::describe::{self, Json};
use crate::image::{Access, ChipOptions, MAX_IMAGE, Overwrite, Target};
use crate::input::Input;
use crate::number::{parse_number, parse_size, show_size};
use crate::output;
use crate::store::{Catalog, StoreKind};
use find::alignment;
use open::{Opened, VolumeOptions};

pub use kind::FdsKind;

/// The most input that `set` reads. It is more than the largest page can hold.
const MAX_DATA: usize = 1 << 20;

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
        volume: VolumeOptions,
        /// Print one JSON array.
        #[arg(long)]
        json: bool,
    },
    /// Print the newest record of a key, as raw bytes.
    Get(KeyOptions),
    /// Make the content of FILE the only record of a key, padded with zeros to whole words.
    Set {
        #[command(flatten)]
        options: KeyOptions,
        #[command(flatten)]
        input: Input,
    },
    /// Delete every record of a key.
    Rm(KeyOptions),
    /// Show the layout and fill.
    Info {
        #[command(flatten)]
        volume: VolumeOptions,
        #[command(flatten)]
        json: Json,
    },
    /// Verify every record.
    Check(VolumeOptions),
    /// Collect every page that holds deleted records.
    Gc {
        #[command(flatten)]
        volume: VolumeOptions,
        /// Go ahead in a damaged volume, and drop what is damaged.
        #[arg(long)]
        force: bool,
    },
}

#[derive(clap::Args)]
pub struct KeyOptions {
    #[command(flatten)]
    volume: VolumeOptions,
    /// The file id, in decimal or 0x hex.
    #[arg(value_parser = parse_number::<u16>)]
    file_id: u16,
    /// The key, in decimal or 0x hex.
    #[arg(value_parser = parse_number::<u16>)]
    key: u16,
}

impl KeyOptions {
    fn not_found_message(&self) -> String {
        format!("no record has file id {:#06x} and key {:#06x}", self.file_id, self.key)
    }
}

pub fn run(command: Command, catalog: Catalog) -> anyhow::Result<()> {
    match command {
        Command::Format { target, pages, page, force } => {
            format(&target, pages, page, Overwrite::if_forced(force), catalog)
        }
        Command::Ls { volume, json } => list(&volume, Json { json }),
        Command::Info { volume, json } => volume
            .open(Access::Read)
            .and_then(|it| describe::print_info(&it.located, &it.report, json)),
        Command::Check(volume) => {
            volume.open(Access::Read).and_then(|it| describe::print_check(&it.located, &it.report))
        }
        Command::Get(options) => {
            let mut opened = options.volume.open(Access::Read)?;
            let mut buffer = opened.buffer();
            match opened.fds.get(FileId(options.file_id), Key(options.key), &mut buffer)? {
                Some(data) => output::print(|out| Ok(out.write_all(data)?))?,
                None if opened.verdict().is_ok() => bail!(options.not_found_message()),
                None => {}
            }
            opened.verdict()
        }
        Command::Set { options, input } => {
            let data = input.read(MAX_DATA)?;
            options
                .volume
                .change(|it| Ok(it.fds.set(FileId(options.file_id), Key(options.key), &data)?))?;
            if !data.len().is_multiple_of(4) {
                output::note(format_args!(
                    "{} bytes were padded with zeros to whole words",
                    data.len()
                ));
            }
            Ok(())
        }
        Command::Rm(options) => options.volume.change(|it| {
            let (file, key) = (FileId(options.file_id), Key(options.key));
            // Any write first repairs the volume. Look the key up beforehand, so that a mistyped
            // key leaves the image unchanged.
            let mut buffer = it.buffer();
            ensure!(it.fds.get(file, key, &mut buffer)?.is_some(), options.not_found_message());
            Ok(it.fds.remove(file, key).map(drop)?)
        }),
        Command::Gc { volume, force } => volume.change(|it| {
            if let (Some(cause), false) = (it.report.damage_message(FdsKind.labels()), force) {
                bail!("{cause}; nothing was erased; pass --force to drop what is damaged");
            }
            it.report.damage.clear();
            Ok(it.fds.gc()?)
        }),
    }
}

fn format(
    target: &Target,
    pages: Option<u32>,
    page: u32,
    overwrite: Overwrite,
    catalog: Catalog,
) -> anyhow::Result<()> {
    let has_size = target.size.is_some() || target.path.metadata().is_ok_and(|file| file.len() > 0);
    let size = match pages {
        None if has_size => u64::from(target.new_size()?),
        pages => u64::from(pages.unwrap_or(3)) * u64::from(page),
    };
    let end = size + u64::from(target.offset.unwrap_or(0));
    ensure!(end <= MAX_IMAGE.into(), "an image holds at most {}", show_size(MAX_IMAGE));
    ensure!(size > 0, "a volume has at least 2 pages");
    // Use the page as the sector, so that an MTD device can check that a page is whole sectors
    // of its own. If the page size is invalid, use one word, and let `Fds::format` report it.
    let erase_size = if page > 0 && page.is_multiple_of(4) && size.is_multiple_of(page.into()) {
        page
    } else {
        4
    };
    let chip = ChipOptions { erase_size, word_size: 4 }.blank(size as u32);
    let (flash, _) = Fds::format(chip, .., Config::new().with_page_size(page), [])?.release();
    catalog.install(target, &flash.image, alignment(page), overwrite)
}

fn list(volume: &VolumeOptions, format: Json) -> anyhow::Result<()> {
    let mut opened = volume.open(Access::Read)?;
    let (mut cursor, mut buffer, mut records) =
        (Cursor::new(Filter::ALL), opened.buffer(), Vec::new());
    while let Some(record) = opened.fds.find(&mut cursor)? {
        records.push((record, hex::encode(opened.fds.read(&record, &mut buffer)?)));
    }
    records.sort_by_key(|(record, _)| record.id());
    let Opened { located, report, .. } = &opened;
    let mut summary = format!("FDS at {:#x}: {}", located.found.base, report.summary);
    summary.extend(report.notes.iter().map(|note| format!("; {note}")));
    output::print(|out| {
        if format.json {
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

//! `norkit fds`: Nordic FDS volumes in image files.

mod volume;

use std::io::{self, Write};
use std::ops::Range;

use anyhow::{bail, ensure};
use norfds::blocking::Fds;
use norfds::{Config, ConfigError, CrcMode, Cursor, FileId, Filter, Key, Record, Slot};
use serde_json::json;

use crate::image::{
    Access, ChipOptions, Found, Image, ImageFlash, Located, MAX_IMAGE, Scan, Target,
};
use crate::input::Input;
use crate::kind::{Finding, Json, Kind, Report};
use crate::number::{parse_number, parse_size, show_size};
use crate::output::{self, count};
use volume::{MIN_PAGE, PAGE, alignment, census, find_volumes, volume};

pub const KIND: Kind = Kind {
    name: "norfds",
    noun: "FDS volume",
    letter: 'R',
    colour: "#cc79a7",
    find: |image, window| Scan { stores: find_volumes(image, window, None), unsupported: None },
    examine,
};

/// More than the largest page.
const MAX_DATA: usize = 1 << 20;

type Store = Fds<ImageFlash, Vec<Slot>>;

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
    /// Print the newest record of a key, as raw bytes.
    Get(Named),
    /// Make the content of FILE the only record of a key, padded with zeros to whole words.
    Set {
        #[command(flatten)]
        named: Named,
        #[command(flatten)]
        input: Input,
    },
    /// Delete every record of a key.
    Rm(Named),
    /// Show the layout and fill.
    Info {
        #[command(flatten)]
        place: Place,
        #[command(flatten)]
        json: Json,
    },
    /// Verify every record.
    Check(Place),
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

impl From<Crc> for CrcMode {
    fn from(crc: Crc) -> Self {
        match crc {
            Crc::On => Self::On,
            Crc::Off => Self::Off,
            Crc::Mixed => Self::Mixed,
        }
    }
}

fn mount_with(located: &Located, crc: CrcMode) -> Result<Store, norfds::Error<io::Error>> {
    let config = Config::new().with_page_size(located.found.geometry.erase_size).with_crc(crc);
    Fds::mount(located.flash.clone(), .., config, Vec::new())
}

/// The CRC mode that the records show, if there are any.
fn crc_in_use(located: &Located) -> Option<CrcMode> {
    let live = |crc| Some(mount_with(located, crc).ok()?.stats().ok()?.records);
    let either = live(CrcMode::Mixed).filter(|&records| records > 0)?;
    let pure = [CrcMode::On, CrcMode::Off].into_iter().find(|&crc| live(crc) == Some(either));
    Some(pure.unwrap_or(CrcMode::Mixed))
}

/// The store, and its CRC mode if that is given or can be told. Where nothing tells,
/// the CRC is on: firmware without CRCs ignores the field.
fn mount(located: &Located, given: Option<Crc>) -> anyhow::Result<(Store, Option<CrcMode>)> {
    let crc = given.map(CrcMode::from).or_else(|| crc_in_use(located));
    match mount_with(located, crc.unwrap_or(CrcMode::On)) {
        Ok(fds) => Ok((fds, crc)),
        Err(error @ norfds::Error::Corrupt) => Err(located.unmountable(error)),
        // The options, or our guesses at them, may be what is wrong.
        Err(error) => Err(located.explain(error)),
    }
}

fn examine(located: &Located) -> anyhow::Result<Report> {
    let (mut fds, crc) = mount(located, None)?;
    report(located, &mut fds, crc)
}

fn report(located: &Located, fds: &mut Store, crc: Option<CrcMode>) -> anyhow::Result<Report> {
    let (health, stats) = (fds.check()?, fds.stats()?);
    let page = located.found.geometry.erase_size;
    let crc = match crc {
        Some(CrcMode::On) => "on",
        Some(CrcMode::Off) => "off",
        Some(_) => "mixed",
        None => "unknown",
    };
    let more = match health.damaged {
        0 | 1 => String::new(),
        all => format!(", and {} more after it", all - 1),
    };
    let what = format!("a wrong CRC, length or tag{more}");
    let torn =
        |at| format!("{}, first at {:#x}", count(health.torn, "torn header"), located.address(at));
    let repair = "an operation was interrupted, and this is what recovery keeps";
    Ok(Report {
        used: stats.bytes_used.into(),
        capacity: stats.capacity.into(),
        summary: format!(
            "{} pages of {}, CRC {crc}, {}",
            stats.pages,
            show_size(page),
            count(stats.records, "record")
        ),
        details: json!({
            "page_size": page,
            "pages": stats.pages,
            "crc": crc,
            "records": stats.records,
            "capacity": stats.capacity,
            "bytes_used": stats.bytes_used,
            "bytes_dirty": stats.bytes_dirty,
            "max_record": stats.max_record,
            "needs_repair": stats.needs_repair,
        }),
        damage: Vec::from_iter(
            health.first_damage.map(|at| Finding { address: located.address(at), what }),
        ),
        notes: stats
            .needs_repair
            .then(|| repair.into())
            .into_iter()
            .chain(health.first_torn.map(torn))
            .collect(),
        ..Report::default()
    })
}

struct Opened {
    located: Located,
    fds: Store,
    /// Made before any change.
    report: Report,
}

impl Place {
    fn choose(&self, image: &Image, access: Access) -> anyhow::Result<Found> {
        let target = &self.target;
        ensure!(self.page.is_none_or(|page| page as usize >= MIN_PAGE), ConfigError::PageSize);
        let window = target.window(image)?;
        let all = find_volumes(image, 0..image.end(), self.page);
        if let Some(size) = target.size {
            let found = all.iter().find(|volume| volume.meets(&window));
            // The given bounds decide, unless they leave out pages of a volume that is plainly one.
            if let Some(Range { start, end }) =
                found.filter(|it| census(image, it) == (1, 0)).map(Found::range)
            {
                ensure!(
                    window.start <= start && end <= window.end,
                    "wrong size: the FDS volume is at --offset {start:#x} --size {:#x}",
                    end - start
                );
            }
            let page = self.page.or(found.map(|volume| volume.geometry.erase_size));
            return Ok(volume(window.start as u32, size, page.unwrap_or(PAGE as u32)));
        }
        let mut volumes = all.clone();
        volumes.retain(|volume| target.offset.is_none_or(|offset| offset == volume.base));
        let found = target.choose(&KIND, &volumes, || all)?;
        let Range { start, end } = found.range();
        if access == Access::Write && end <= image.end() {
            // A write would erase an untagged page, and merge two volumes that touch.
            let (swaps, untagged) = census(image, &found);
            ensure!(
                swaps < 2 && (found.range() == image.extent() || untagged == 0),
                "the volume's bounds are unclear; confirm them, probably as \
                 --offset {start:#x} --size {:#x}",
                end - start
            );
        }
        Ok(found)
    }

    fn open(&self, access: Access) -> anyhow::Result<Opened> {
        let image = self.target.open(access)?;
        let located = self.target.admit(&image, &KIND, self.choose(&image, access)?, access)?;
        let (mut fds, crc) = mount(&located, self.crc)?;
        let report = report(&located, &mut fds, crc)?;
        Ok(Opened { located, fds, report })
    }

    /// Makes one change, and waits until it is on the disk.
    fn change(&self, body: impl FnOnce(&mut Opened) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let mut opened = self.open(Access::Write)?;
        body(&mut opened)?;
        opened.report.complaint(&KIND).iter().for_each(output::note);
        opened.located.sync()
    }
}

impl Opened {
    fn verdict(&self) -> anyhow::Result<()> {
        self.located.verdict(self.report.complaint(&KIND))
    }

    /// Room for any record.
    fn buffer(&self) -> Vec<u8> {
        vec![0; self.located.found.geometry.erase_size as usize]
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
        Command::Info { place, json } => {
            place.open(Access::Read).and_then(|it| it.report.info(&it.located, json))
        }
        Command::Check(place) => {
            place.open(Access::Read).and_then(|it| it.report.check(&it.located))
        }
        Command::Get(named) => {
            let mut opened = named.place.open(Access::Read)?;
            let mut buffer = opened.buffer();
            match opened.fds.get(FileId(named.file_id), Key(named.key), &mut buffer)? {
                Some(data) => output::print(|out| Ok(out.write_all(data)?))?,
                None if opened.verdict().is_ok() => bail!(named.missing()),
                None => {}
            }
            opened.verdict()
        }
        Command::Set { named, input } => {
            let data = input.read(MAX_DATA)?;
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
            let mut buffer = it.buffer();
            ensure!(it.fds.get(file, key, &mut buffer)?.is_some(), named.missing());
            Ok(it.fds.remove(file, key).map(drop)?)
        }),
        Command::Gc { place, force } => place.change(|it| {
            if let (Some(cause), false) = (it.report.complaint(&KIND), force) {
                bail!("{cause}; nothing was erased; pass --force to drop what is damaged");
            }
            it.report.damage.clear();
            Ok(it.fds.gc()?)
        }),
    }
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
    // On an MTD device a page must be whole sectors. A file takes any.
    let erase_size = if page > 0 && page.is_multiple_of(4) && size.is_multiple_of(page.into()) {
        page
    } else {
        4
    };
    let chip = ChipOptions { erase_size, word_size: 4 }.blank(size as u32);
    let (flash, _) = Fds::format(chip, .., Config::new().with_page_size(page), [])?.release();
    target.install(&flash.image, alignment(page), force)
}

fn list(place: &Place, as_json: bool) -> anyhow::Result<()> {
    let mut opened = place.open(Access::Read)?;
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

//! `norkit shadow`: a settings block in an image of flash or EEPROM.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use nor_hal::blocking::{Eeprom, Flash};
use nor_hal::{EepromGeometry, Geometry};
use shadow::blocking::{Medium, Shadow};
use shadow::{Config, Error, Mode, OnEeprom, Probe};

use crate::image::{Access, ChipOptions, Extent, ImageFlash, Located, Target};
use crate::number::{parse_size, show_size};
use crate::output::{self, Damaged};

const FELL_BACK: &str = "the newest version is damaged, so an older one is current";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a store with no payload: two blocks, each half of the size.
    Format(Format),
    /// Replace the payload with the bytes of FILE, atomically.
    Write {
        #[command(flatten)]
        target: Target,
        /// The new payload; `-` is standard input.
        file: PathBuf,
    },
    /// Print the payload, as raw bytes.
    Read(Target),
    /// Show the mode, the sizes and the fill.
    Info {
        #[command(flatten)]
        target: Target,
        /// Print one JSON object.
        #[arg(long)]
        json: bool,
    },
    /// Verify every version.
    Check(Target),
}

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    target: Target,
    /// Use slot mode, for payloads of up to this size: many saves to an erase.
    #[arg(long, value_parser = parse_size, value_name = "SIZE")]
    slot: Option<u32>,
    /// Make an EEPROM image, with pages of this size.
    #[arg(long, value_parser = parse_size, value_name = "SIZE", conflicts_with_all = ["erase_size", "word_size"])]
    eeprom_page: Option<u32>,
    #[command(flatten)]
    chip: ChipOptions,
    /// Replace existing data.
    #[arg(long)]
    force: bool,
}

/// An image as an EEPROM whose page is the erase size.
struct ImageEeprom {
    flash: ImageFlash,
    base: u32,
}

impl Eeprom for ImageEeprom {
    type Error = io::Error;

    fn geometry(&self) -> EepromGeometry {
        let Geometry { erase_size, capacity, .. } = self.flash.geometry();
        EepromGeometry { page_size: erase_size, capacity }
    }

    fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> io::Result<()> {
        self.flash.read_aligned(address, bytes)
    }

    fn write_page(&mut self, address: u32, bytes: &[u8]) -> io::Result<()> {
        self.flash.image.write(self.base as usize + address as usize, bytes)
    }
}

pub fn probe(bytes: &[u8]) -> Option<Result<Extent, u8>> {
    match shadow::probe(bytes)? {
        Probe::Block { geometry, offset, .. } => Some(Ok(Extent { geometry, offset })),
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    }
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match &command {
        Command::Format(options) => format(options),
        Command::Write { target, file } => open(target, Job::Write(file)),
        Command::Read(target) => open(target, Job::Read),
        Command::Info { target, json } => open(target, Job::Info { json: *json }),
        Command::Check(target) => open(target, Job::Check),
    }
}

fn format(options: &Format) -> anyhow::Result<()> {
    let size = options.target.new_size()?;
    let config = match options.slot {
        Some(slot) => Config::new().with_slots(slot.try_into().unwrap_or(u16::MAX)),
        None => Config::new(),
    };
    let flash = match options.eeprom_page {
        Some(page) => {
            let flash = ChipOptions { erase_size: page, word_size: 1 }.blank(size);
            Shadow::format(OnEeprom(ImageEeprom { flash, base: 0 }), .., config)?.release().0.flash
        }
        None => Shadow::format(options.chip.blank(size), .., config)?.release(),
    };
    options.target.install(&flash.image, options.force)
}

/// What to do with a store, on either kind of device.
enum Job<'a> {
    Write(&'a Path),
    Read,
    Info { json: bool },
    Check,
}

/// The configuration that the store's headers record, and whether it is on EEPROM.
fn describe(located: &Located) -> Option<(Config, bool)> {
    let (image, found) = (located.flash.image.bytes(), located.flash.geometry());
    (0..found.capacity).step_by(found.erase_size as usize).find_map(|at| {
        match shadow::probe(image.get(located.base as usize + at as usize..)?)? {
            Probe::Block { geometry, eeprom, config, offset, .. } => {
                (offset == at && geometry == found).then_some((config, eeprom))
            }
            _ => None,
        }
    })
}

fn open(target: &Target, job: Job) -> anyhow::Result<()> {
    let access = if matches!(job, Job::Write(_)) { Access::Write } else { Access::Read };
    let located = target.locate(access, "shadow store", probe)?;
    let (config, eeprom) = describe(&located).context("the store's headers disagree")?;
    let flash = located.flash.clone();
    if eeprom {
        job.run(OnEeprom(ImageEeprom { flash, base: located.base }), config, &located)
    } else {
        job.run(flash, config, &located)
    }
}

impl Job<'_> {
    fn run<D: Medium<Error = io::Error>>(
        self,
        device: D,
        config: Config,
        located: &Located,
    ) -> anyhow::Result<()> {
        let mut store = Shadow::mount(device, .., config).map_err(|error| match error {
            Error::Corrupt => located.explain(Damaged("no version is intact".into())),
            error => located.explain(error),
        })?;
        let fell_back = store.fell_back().then(|| FELL_BACK.to_owned());
        match self {
            Self::Write(file) => {
                store.store(&read_input(file, store.max_payload())?)?;
                Ok(located.flash.image.sync()?)
            }
            Self::Read => {
                let mut buffer = vec![0; store.max_payload()];
                let payload = store.load(&mut buffer)?;
                output::print(|out| Ok(out.write_all(payload.unwrap_or_default())?))?;
                located.verdict(fell_back)?;
                payload.map(drop).context("the store holds no payload yet")
            }
            Self::Info { json } => {
                info(&store.stats()?, store.fell_back(), json)?;
                located.verdict(fell_back)
            }
            Self::Check => check(&store.check()?, located),
        }
    }
}

/// The bytes of `file`, up to one more than `max`: enough for the store to refuse them.
fn read_input(file: &Path, max: usize) -> anyhow::Result<Vec<u8>> {
    let failed = || format!("cannot read {}", file.display());
    let input: Box<dyn Read> = if file == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(file).with_context(failed)?)
    };
    let mut bytes = Vec::new();
    input.take(max as u64 + 1).read_to_end(&mut bytes).with_context(failed)?;
    Ok(bytes)
}

fn info(stats: &shadow::Stats, fell_back: bool, json: bool) -> anyhow::Result<()> {
    let mode = if stats.mode == Mode::Classic { "classic" } else { "slots" };
    output::print(|out| {
        if json {
            let object = serde_json::json!({
                "mode": mode,
                "block_size": stats.block_size,
                "len": stats.len,
                "max_payload": stats.max_payload,
                "slots": stats.slots,
                "slots_free": stats.slots_free,
                "fell_back": fell_back,
            });
            return Ok(writeln!(out, "{object}")?);
        }
        let len = stats.len.map_or("none".into(), |len| format!("{len} B"));
        writeln!(out, "mode     {mode}")?;
        writeln!(out, "blocks   2 of {}", show_size(stats.block_size))?;
        writeln!(out, "payload  {len}, of at most {} B", stats.max_payload)?;
        Ok(writeln!(out, "slots    {} free of {}", stats.slots_free, stats.slots)?)
    })
}

fn check(health: &shadow::Health, located: &Located) -> anyhow::Result<()> {
    let in_image = |address: u32| u64::from(located.base) + u64::from(address);
    output::print(|out| {
        writeln!(out, "intact versions: {}", health.versions)?;
        if let Some(address) = health.spare_damage.map(in_image) {
            writeln!(out, "the other block holds damage or an unfinished save at {address:#x}")?;
        }
        Ok(())
    })?;
    let effect = if health.fell_back { FELL_BACK } else { "the newest version is intact" };
    located.verdict(health.damage.map(|at| format!("damage at {:#x}: {effect}", in_image(at))))
}

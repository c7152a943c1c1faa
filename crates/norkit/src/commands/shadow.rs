//! `norkit shadow`: a shadow store in an image of flash or EEPROM.

use std::io::{self, Write};
use std::ops::Range;

use anyhow::Context;
use shadow::blocking::{Medium, Shadow};
use shadow::{Config, Error, Mode, OnEeprom, Probe};

use super::describe::{self, Json};
use crate::image::{Access, ChipOptions, Image, ImageEeprom, Overwrite, Target};
use crate::input::Input;
use crate::number::parse_size;
use crate::output::{self, count};
use crate::store::{
    Catalog, Finding, Header, Labels, Located, Report, Scan, StoreKind, locate, scan,
};

/// Finds and describes shadow stores.
pub struct ShadowKind;

impl StoreKind for ShadowKind {
    fn labels(&self) -> Labels {
        Labels { name: "shadow", noun: "shadow store", letter: 'S', colour: "#e69f00" }
    }

    fn find(&self, image: &Image, window: Range<u64>) -> Scan {
        scan(image, window, probe)
    }

    fn examine(&self, located: &Located) -> anyhow::Result<Report> {
        mount(located)?.examine(located)
    }
}

const FELL_BACK: &str = "the newest version is damaged, so an older one is current";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a store with no payload: two blocks, each half of the size.
    Format(Format),
    /// Replace the payload with the bytes of FILE, atomically.
    Write {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        input: Input,
    },
    /// Print the payload, as raw bytes.
    Read(Target),
    /// Show the mode, the sizes and the fill.
    Info {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        json: Json,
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

fn probe(bytes: &[u8]) -> Option<Result<Header, u8>> {
    match shadow::probe(bytes)? {
        Probe::Block { version, geometry, offset, config, .. } => {
            let gap = config.block_size().map_or(0, |block| geometry.capacity - 2 * block);
            Some(Ok(Header { geometry, offset, version, gap }))
        }
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    }
}

pub fn run(command: Command, catalog: Catalog) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => format(&options, catalog),
        Command::Write { target, input } => {
            let located = locate(&target, &ShadowKind, Access::Write)?;
            mount(&located)?.write(&input)?;
            located.sync()
        }
        Command::Read(target) => {
            let located = locate(&target, &ShadowKind, Access::Read)?;
            mount(&located)?.print(&located)
        }
        Command::Info { target, json } => describe::info(&target, &ShadowKind, json),
        Command::Check(target) => describe::check(&target, &ShadowKind),
    }
}

fn format(options: &Format, catalog: Catalog) -> anyhow::Result<()> {
    let size = options.target.new_size()?;
    let config = match options.slot {
        Some(slot) => Config::new().with_slots(slot.try_into().unwrap_or(u16::MAX)),
        None => Config::new(),
    };
    let flash = match options.eeprom_page {
        Some(page) => {
            let flash = ChipOptions { erase_size: page, word_size: 1 }.blank(size);
            Shadow::format(OnEeprom(ImageEeprom(flash)), .., config)?.release().0.0
        }
        None => {
            let mut store = Shadow::format(options.chip.blank(size), .., config)?;
            store.seal()?;
            store.release()
        }
    };
    let alignment = options.eeprom_page.unwrap_or(options.chip.erase_size);
    catalog.install(&options.target, &flash.image, alignment, Overwrite::if_forced(options.force))
}

/// The configuration that the store's headers record, and whether it is on EEPROM.
fn recorded_config(located: &Located) -> Option<(Config, bool)> {
    let [first, second] = located.found.parts();
    [first.start, second.start].into_iter().find_map(|at| {
        match shadow::probe(&located.flash.image.copy(at..at + shadow::PROBE_LEN as u64))? {
            Probe::Block { geometry, eeprom, config, offset, .. } => {
                let is_ours = located.address(offset) == at && geometry == located.found.geometry;
                is_ours.then_some((config, eeprom))
            }
            _ => None,
        }
    })
}

fn mount(located: &Located) -> anyhow::Result<Box<dyn MountedStore>> {
    let (config, eeprom) = recorded_config(located).context("the store's headers disagree")?;
    let flash = located.flash.clone();
    let store: Result<Box<dyn MountedStore>, _> = if eeprom {
        Shadow::mount(OnEeprom(ImageEeprom(flash)), .., config).map(|store| Box::new(store) as _)
    } else {
        Shadow::mount(flash, .., config).map(|store| Box::new(store) as _)
    };
    store.map_err(|error| match error {
        Error::Corrupt => located.mount_error("no version is intact"),
        error => located.mount_error(error),
    })
}

/// A mounted store. The trait hides whether it is on flash or on EEPROM.
trait MountedStore {
    fn write(&mut self, input: &Input) -> anyhow::Result<()>;
    fn print(&mut self, located: &Located) -> anyhow::Result<()>;
    fn examine(&mut self, located: &Located) -> anyhow::Result<Report>;
}

impl<D: Medium<Error = io::Error>> MountedStore for Shadow<D> {
    /// Saves the input, and leaves a sealed image sealed.
    fn write(&mut self, input: &Input) -> anyhow::Result<()> {
        let sealed = self.stats()?.sealed;
        self.store(&input.read(self.max_payload())?)?;
        if sealed {
            self.seal()?;
        }
        Ok(())
    }

    fn print(&mut self, located: &Located) -> anyhow::Result<()> {
        let fell_back = self.fell_back().then(|| FELL_BACK.to_owned());
        let mut buffer = vec![0; self.max_payload()];
        let payload = self.load(&mut buffer)?;
        output::print(|out| Ok(out.write_all(payload.unwrap_or_default())?))?;
        located.verdict(fell_back)?;
        payload.map(drop).context("the store holds no payload yet")
    }

    fn examine(&mut self, located: &Located) -> anyhow::Result<Report> {
        let (health, stats) = (self.check()?, self.stats()?);
        let what = if health.fell_back { FELL_BACK } else { "the newest version is still intact" };
        let finding = |at| Finding { address: located.address(at), what: what.into() };
        let spare = |at| {
            format!(
                "the other block holds damage or an unfinished save at {:#x}",
                located.address(at)
            )
        };
        let payload = stats.len.map_or("no payload".into(), |len| format!("{len} B of payload"));
        Ok(Report {
            used: stats.len.unwrap_or(0) as u64,
            capacity: stats.max_payload as u64,
            summary: format!("{payload}, {} verified", count(health.versions, "version")),
            details: serde_json::json!({
                "mode": if stats.mode == Mode::Classic { "classic" } else { "slots" },
                "block_size": stats.block_size,
                "len": stats.len,
                "max_payload": stats.max_payload,
                "slots": stats.slots,
                "slots_free": stats.slots_free,
                "sealed": stats.sealed,
                "fell_back": health.fell_back,
            }),
            damage: Vec::from_iter(health.damage.map(finding)),
            notes: Vec::from_iter(health.spare_damage.map(spare)),
            ..Report::default()
        })
    }
}

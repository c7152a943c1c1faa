//! `norkit eeprom`: a txeeprom store in an image. Here "page" always means an EEPROM page.

use std::io::{self, Write};
use std::ops::Range;

use anyhow::{bail, ensure};
use nor_hal::{ERASED, EepromGeometry, Geometry};
use txeeprom::blocking::TxEeprom;
use txeeprom::{Condition, Config, Error, FormatVersion, Integrity, Probe};

use super::describe::{self, Json};
use crate::image::{Access, Image, ImageEeprom, ImageFlash, Overwrite, Target};
use crate::input::Input;
use crate::number::{parse_count, parse_number, parse_size};
use crate::output::{self, count};
use crate::store::{
    Catalog, Finding, Header, Labels, Located, Report, Scan, StoreKind, locate, scan,
};

/// Enough working memory for the largest page.
const MEMORY: usize = Config::new().memory(256);

/// Finds and describes txeeprom stores.
pub struct TxEepromKind;

impl StoreKind for TxEepromKind {
    fn labels(&self) -> Labels {
        Labels { name: "txeeprom", noun: "txeeprom store", letter: 'E', colour: "#56b4e9" }
    }

    fn find(&self, image: &Image, window: Range<u64>) -> Scan {
        scan(image, window, probe)
    }

    fn examine(&self, located: &Located) -> anyhow::Result<Report> {
        examine(located)
    }
}

type Store = TxEeprom<ImageEeprom, [u8; MEMORY]>;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an empty store. Every page reads as FF.
    Format(Format),
    /// Write FILE to PAGE and the pages after it, in one transaction. The rest of the
    /// last page becomes FF.
    Write {
        #[command(flatten)]
        target: Target,
        /// The first page, counted from 0.
        #[arg(value_parser = parse_number::<u32>)]
        page: u32,
        #[command(flatten)]
        input: Input,
    },
    /// Print the raw bytes of PAGE.
    Read {
        #[command(flatten)]
        target: Target,
        /// The page, counted from 0.
        #[arg(value_parser = parse_number::<u32>)]
        page: u32,
        /// How many pages to print.
        #[arg(long, default_value_t = 1, value_parser = parse_count)]
        count: u32,
    },
    /// Show the layout and fill.
    Info {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        json: Json,
    },
    /// Verify every page, and list what is wrong.
    Check(Target),
    /// Finish or roll back an interrupted transaction, and rewrite flipped bits.
    #[command(visible_alias = "scrub")]
    Cleanup(Target),
}

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    target: Target,
    /// The chip's page size: 8, 16, 32, 64, 128 or 256.
    #[arg(long, value_parser = parse_size)]
    page: u32,
    /// Version 2 levels wear, replaces worn pages and has stronger CRCs. Version 1 has more
    /// room, and every release reads it.
    #[arg(long, value_name = "N", default_value = "1", value_parser = parse_version)]
    format_version: FormatVersion,
    /// The write buffers, which share the wear [default: by size, 2 to 16, or 4 to 64 in version 2]
    #[arg(long, value_parser = parse_number::<u8>)]
    buffers: Option<u8>,
    /// The most pages in one transaction [default: one fewer than the buffers, or up to 6 in version 2]
    #[arg(long, value_parser = parse_number::<u8>)]
    transaction_pages: Option<u8>,
    /// Replace existing data.
    #[arg(long)]
    force: bool,
}

fn parse_version(text: &str) -> Result<FormatVersion, &'static str> {
    match text {
        "1" => Ok(FormatVersion::V1),
        "2" => Ok(FormatVersion::V2),
        _ => Err("the format version must be 1 or 2"),
    }
}

fn as_flash(EepromGeometry { page_size, capacity }: EepromGeometry) -> Geometry {
    Geometry { read_size: 1, word_size: 1, erase_size: page_size, capacity }
}

fn probe(bytes: &[u8]) -> Option<Result<Header, u8>> {
    // A scan probes every 32 bytes. With smaller pages, the last header can lie between two
    // probes, so try each multiple of 8 bytes, which is the smallest page.
    (0..32).step_by(8).find_map(|at| match txeeprom::probe(bytes.get(at as usize..)?)? {
        Probe::Header { geometry, offset, version, .. } => Some(Ok(Header {
            geometry: as_flash(geometry),
            offset: offset.checked_sub(at)?,
            version,
            gap: 0,
        })),
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    })
}

fn mount(located: &Located) -> anyhow::Result<Store> {
    Store::mount(ImageEeprom(located.flash.clone()), .., [0; MEMORY])
        .map_err(|error| located.mount_error(error))
}

pub fn run(command: Command, catalog: Catalog) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => format(&options, catalog),
        Command::Write { target, page, input } => write(&target, page, &input),
        Command::Read { target, page, count } => read(&target, page, count),
        Command::Info { target, json } => describe::info(&target, &TxEepromKind, json),
        Command::Check(target) => describe::check(&target, &TxEepromKind),
        Command::Cleanup(target) => {
            let located = locate(&target, &TxEepromKind, Access::Write)?;
            let mut store = mount(&located)?;
            let before = store.check()?;
            store.scrub()?;
            if store.check()? != before {
                output::note("repaired what could be repaired");
            }
            describe::print_check(&located, &examine(&located)?)
        }
    }
}

fn format(options: &Format, catalog: Catalog) -> anyhow::Result<()> {
    let geometry = EepromGeometry { page_size: options.page, capacity: options.target.new_size()? };
    let mut config = Config::new().with_format_version(options.format_version);
    if let Some(buffers) = options.buffers {
        config = config.with_buffers(buffers);
    }
    if let Some(pages) = options.transaction_pages {
        config = config.with_transaction_pages(pages);
    }
    // Start with an empty image, which reads as blank. It grows to its full size only after
    // the store has accepted the geometry.
    let image = Image::in_memory(Vec::new());
    let flash = ImageFlash::new(image.clone(), 0, as_flash(geometry));
    match Store::format(ImageEeprom(flash), .., config, [0; MEMORY]) {
        Err(Error::Geometry(_)) => bail!("the size must be a whole number of pages"),
        other => other?,
    };
    image.write(geometry.capacity as usize, &[])?;
    catalog.install(&options.target, &image, options.page, Overwrite::if_forced(options.force))
}

fn write(target: &Target, page: u32, input: &Input) -> anyhow::Result<()> {
    let mut store = mount(&locate(target, &TxEepromKind, Access::Write)?)?;
    let limit = store.stats()?.transaction_pages;
    let max = usize::from(limit) * store.page_size();
    let mut bytes = input.read(max)?;
    ensure!(!bytes.is_empty(), "{input} is empty; nothing was written");
    ensure!(
        bytes.len() <= max,
        "{input} is too large: a transaction holds at most {limit} pages ({max} bytes); \
         format with --transaction-pages for more"
    );
    bytes.resize(bytes.len().next_multiple_of(store.page_size()), ERASED);
    let mut transaction = store.begin()?;
    transaction.write(page, &bytes)?;
    Ok(transaction.commit()?)
}

fn read(target: &Target, first: u32, count: u32) -> anyhow::Result<()> {
    let located = locate(target, &TxEepromKind, Access::Read)?;
    let mut store = mount(&located)?;
    let pages = store.pages();
    ensure!(first.saturating_add(count) <= pages, Error::<io::Error>::InvalidPage { pages });
    if located.truncation.is_some() {
        output::note("the missing part may hold a commit that changes these pages");
    }
    let mut bytes = vec![0; store.page_size()];
    output::print(|out| {
        for page in first..first + count {
            match store.read(page, &mut bytes) {
                Ok(Integrity::Valid) => {}
                Ok(Integrity::Buffered) => {
                    output::note(format_args!("page {page}: interrupted commit; run cleanup"));
                }
                Ok(_) => output::note(format_args!("page {page}: corrected; run cleanup")),
                Err(error @ (Error::InvalidRead { .. } | Error::ProtectionFailure { .. })) => {
                    return located.verdict(Some(error.to_string()));
                }
                Err(error) => bail!(error),
            }
            out.write_all(&bytes)?;
        }
        located.verdict(None)
    })
}

fn examine(located: &Located) -> anyhow::Result<Report> {
    let (mut store, mut damage, mut interrupted) = (mount(located)?, Vec::new(), true);
    let health = store.check_with(|found| {
        let page = found.page.map(|page| format!(", page {page}")).unwrap_or_default();
        let what = format!("{}{page}", found.condition);
        damage.push(Finding { address: located.address(found.offset), what });
        interrupted &=
            matches!(found.condition, Condition::InterruptedWrite | Condition::InterruptedCommit);
    })?;
    let stats = store.stats()?;
    let page_size = stats.geometry.page_size;
    Ok(Report {
        used: (stats.pages_used * page_size).into(),
        capacity: stats.capacity().into(),
        summary: format!(
            "{}, {} corrected, {} lost",
            count(stats.pages, "page"),
            health.pages_corrected,
            health.pages_lost
        ),
        details: serde_json::json!({
            "page_size": page_size,
            "pages": stats.pages,
            "pages_used": stats.pages_used,
            "overhead": stats.overhead(),
            "buffers": stats.buffers,
            "transaction_pages": stats.transaction_pages,
        }),
        damage,
        interrupted,
        advice: Some(if health.pages_lost > 0 {
            "write the lost pages again"
        } else {
            "run cleanup"
        }),
        ..Report::default()
    })
}

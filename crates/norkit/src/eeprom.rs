//! `norkit eeprom`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use nor_hal::blocking::{Eeprom, Flash};
use nor_hal::{ERASED, EepromGeometry, Geometry};
use txeeprom::blocking::TxEeprom;
use txeeprom::{Config, Error, Integrity, Probe};

use crate::image::{Access, Extent, Image, ImageFlash, Located, Target};
use crate::number::{parse_number, parse_size, show_size};
use crate::output::{self, Damaged};

/// Enough for the largest page.
const MEMORY: usize = txeeprom::memory(256);

type Store = TxEeprom<ImageEeprom, [u8; MEMORY]>;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an empty store. Every page reads as FF.
    Format(Format),
    /// Write FILE to PAGE and the pages after it, in one transaction.
    Write {
        #[command(flatten)]
        target: Target,
        /// The first page, counted from 0.
        #[arg(value_parser = parse_number::<u32>)]
        page: u32,
        /// The bytes, or - for standard input. The rest of the last page becomes FF.
        file: PathBuf,
    },
    /// Print the raw bytes of PAGE.
    Read {
        #[command(flatten)]
        target: Target,
        /// The page, counted from 0.
        #[arg(value_parser = parse_number::<u32>)]
        page: u32,
        /// How many pages to print.
        #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
        count: u32,
    },
    /// Show the layout and fill.
    Info {
        #[command(flatten)]
        target: Target,
        /// Print one JSON object.
        #[arg(long)]
        json: bool,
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
    /// The write buffers, which share the wear [default: 2 to 16, by size]
    #[arg(long)]
    buffers: Option<u8>,
    /// The most pages in one transaction [default: one fewer than the buffers]
    #[arg(long)]
    transaction_pages: Option<u8>,
    /// Replace existing data.
    #[arg(long)]
    force: bool,
}

/// Part of an image as an EEPROM. The flash's erase size is the page size.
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
        self.flash.image.write(self.base as usize + address as usize, bytes)?;
        // The disk may reorder writes, and each one makes the next safe.
        self.flash.image.sync()
    }
}

fn as_flash(EepromGeometry { page_size, capacity }: EepromGeometry) -> Geometry {
    Geometry { read_size: 1, word_size: 1, erase_size: page_size, capacity }
}

pub fn probe(bytes: &[u8]) -> Option<Result<Extent, u8>> {
    // With small pages, the last header lies between two steps of a scan.
    (0..32).step_by(8).find_map(|at| match txeeprom::probe(bytes.get(at as usize..)?)? {
        Probe::Header { geometry, offset, .. } => {
            Some(Ok(Extent { geometry: as_flash(geometry), offset: offset.checked_sub(at)? }))
        }
        Probe::UnsupportedVersion(version) => Some(Err(version)),
        _ => None,
    })
}

fn open(target: &Target, access: Access) -> anyhow::Result<(Store, Located)> {
    let located = target.locate(access, "txeeprom store", probe)?;
    let eeprom = ImageEeprom { flash: located.flash.clone(), base: located.base };
    let store = Store::mount(eeprom, .., [0; MEMORY]).map_err(|error| located.explain(error))?;
    Ok((store, located))
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => format(&options),
        Command::Write { target, page, file } => write(&target, page, &file),
        Command::Read { target, page, count } => read(&target, page, count),
        Command::Info { target, json } => info(&target, json),
        Command::Check(target) => {
            let (mut store, located) = open(&target, Access::Read)?;
            check(&mut store, &located)
        }
        Command::Cleanup(target) => {
            let (mut store, located) = open(&target, Access::Write)?;
            let before = store.check()?;
            store.scrub()?;
            if store.check()? != before {
                output::note("repaired what could be repaired");
            }
            check(&mut store, &located)
        }
    }
}

fn format(options: &Format) -> anyhow::Result<()> {
    let geometry = EepromGeometry { page_size: options.page, capacity: options.target.new_size()? };
    let mut config = Config::new();
    if let Some(buffers) = options.buffers {
        config = config.with_buffers(buffers);
    }
    if let Some(pages) = options.transaction_pages {
        config = config.with_transaction_pages(pages);
    }
    // What an image lacks reads as erased, so it grows only once the geometry is accepted.
    let image = Image::in_memory(Vec::new());
    let flash = ImageFlash::new(image.clone(), 0, as_flash(geometry));
    match Store::format(ImageEeprom { flash, base: 0 }, .., config, [0; MEMORY]) {
        Err(Error::Geometry(_)) => bail!("the size must be a whole number of pages"),
        other => other?,
    };
    image.write(geometry.capacity as usize, &[])?;
    options.target.install(&image, options.force)
}

fn write(target: &Target, page: u32, file: &Path) -> anyhow::Result<()> {
    let (mut store, _) = open(target, Access::Write)?;
    let limit = store.stats()?.transaction_pages;
    let max = usize::from(limit) * store.page_size();
    let source: Box<dyn Read> = if file == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(file).with_context(|| format!("cannot open {}", file.display()))?)
    };
    let (name, mut bytes) = (file.display(), Vec::new());
    (source.take(max as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {name}"))?;
    ensure!(!bytes.is_empty(), "{name} is empty; nothing was written");
    ensure!(
        bytes.len() <= max,
        "{name} is too large: a transaction holds at most {limit} pages ({max} bytes); \
         format with --transaction-pages for more"
    );
    bytes.resize(bytes.len().next_multiple_of(store.page_size()), ERASED);
    let mut transaction = store.begin()?;
    transaction.write(page, &bytes)?;
    Ok(transaction.commit()?)
}

fn read(target: &Target, first: u32, count: u32) -> anyhow::Result<()> {
    let (mut store, located) = open(target, Access::Read)?;
    let pages = store.pages();
    ensure!(first.saturating_add(count) <= pages, Error::<io::Error>::InvalidPage { pages });
    // What a truncated image lacks may be the very commit that changes these pages.
    located.verdict(None)?;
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
                    bail!(Damaged(error.to_string()))
                }
                Err(error) => bail!(error),
            }
            out.write_all(&bytes)?;
        }
        Ok(())
    })
}

fn info(target: &Target, json: bool) -> anyhow::Result<()> {
    let (mut store, located) = open(target, Access::Read)?;
    let stats = store.stats()?;
    let EepromGeometry { page_size, capacity } = stats.geometry;
    output::print(|out| {
        if json {
            let object = serde_json::json!({
                "size": capacity,
                "page_size": page_size,
                "pages": stats.pages,
                "pages_used": stats.pages_used,
                "overhead": stats.overhead(),
                "buffers": stats.buffers,
                "transaction_pages": stats.transaction_pages,
            });
            writeln!(out, "{object}")?;
        } else {
            let share = 100.0 * f64::from(stats.overhead()) / f64::from(capacity);
            writeln!(out, "size         {} in pages of {page_size} B", show_size(capacity))?;
            writeln!(out, "data pages   {}, {} used", stats.pages, stats.pages_used)?;
            writeln!(out, "overhead     {} B ({share:.2}%)", stats.overhead())?;
            writeln!(out, "buffers      {}", stats.buffers)?;
            writeln!(out, "transaction  up to {} pages", stats.transaction_pages)?;
        }
        located.verdict(None)
    })
}

fn check(store: &mut Store, located: &Located) -> anyhow::Result<()> {
    let mut findings = Vec::new();
    let health = store.check_with(|damage| findings.push(damage))?;
    output::print(|out| {
        for damage in findings {
            let page = damage.page.map(|page| format!(", page {page}")).unwrap_or_default();
            writeln!(out, "{:#x}: {}{page}", located.base + damage.address, damage.condition)?;
        }
        writeln!(
            out,
            "{}: {} pages, {} corrected, {} lost",
            health.condition,
            store.pages(),
            health.pages_corrected,
            health.pages_lost
        )?;
        let advice =
            if health.pages_lost > 0 { "write the lost pages anew" } else { "run cleanup" };
        located.verdict((!health.is_healthy()).then(|| format!("{}; {advice}", health.condition)))
    })
}

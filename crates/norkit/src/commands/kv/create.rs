//! `norkit kv format` and `norkit kv pack`, which both make a new store.

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use norkv::Error;
use norkv::blocking::Kv;

use super::kind::new_index;
use super::settings::{self, Settings};
use crate::image::{ChipOptions, Overwrite, Target};
use crate::input::Input;
use crate::number::show_size;
use crate::store::Catalog;

/// The longest file of settings, in bytes.
const MAX_FILE: u32 = 64 << 20;

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    chip: ChipOptions,
    /// Replace existing data.
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args)]
pub struct Pack {
    /// A JSON object such as {"ssid": "warehouse", "7": {"hex": "2a00"}}, or - for standard input.
    #[arg(value_name = "FILE.json")]
    file: PathBuf,
    #[command(flatten)]
    format: Format,
}

pub fn format(options: &Format, catalog: Catalog) -> anyhow::Result<()> {
    create(options, &Settings::new(), catalog)
}

pub fn pack(options: &Pack, catalog: Catalog) -> anyhow::Result<()> {
    options.format.target.check_is_not(&options.file)?;
    let input = Input::new(options.file.clone());
    let bytes = input.read(MAX_FILE as usize)?;
    ensure!(
        bytes.len() <= MAX_FILE as usize,
        "{input} is larger than the limit of {}",
        show_size(MAX_FILE)
    );
    let settings = settings::parse(&bytes).with_context(|| format!("cannot pack {input}"))?;
    create(&options.format, &settings, catalog)
}

/// Builds the store in memory, so that a failure leaves the image as it was.
fn create(options: &Format, settings: &Settings, catalog: Catalog) -> anyhow::Result<()> {
    let size = options.target.new_size()?;
    let mut index = new_index(size);
    let mut store = Kv::format(options.chip.blank(size), .., &mut index).with_context(|| {
        let sector = show_size(options.chip.erase_size);
        format!("cannot make a store of {} with an --erase-size of {sector}", show_size(size))
    })?;
    for (stored, (key, value)) in settings.iter().enumerate() {
        match store.set(key.raw(), value) {
            Err(Error::Full) => bail!(
                "the settings do not fit in {}: it is full after {stored} of {} keys; give a \
                 larger --size",
                show_size(size),
                settings.len()
            ),
            other => other.with_context(|| format!("cannot store the value of {key}"))?,
        }
    }
    store.seal()?;
    let (image, overwrite) = (store.release().0.image, Overwrite::if_forced(options.force));
    catalog.install(&options.target, &image, options.chip.erase_size, overwrite)
}

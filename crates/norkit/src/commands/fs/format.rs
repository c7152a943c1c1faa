//! `norkit fs format`, whose options and steps `pack` shares.

use std::io;

use norfat::blocking::NorFat;
use norfat::{Config, Error};

use super::kind::{MEMORY, Volume};
use crate::image::{ChipOptions, Overwrite, Target};
use crate::number::parse_size;
use crate::store::Catalog;

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub chip: ChipOptions,
    /// The unit of allocation [default: the erase size, or more in a large volume]
    #[arg(long, value_parser = parse_size)]
    pub block_size: Option<u32>,
    /// Replace existing data.
    #[arg(long)]
    force: bool,
}

impl Format {
    /// An empty volume in memory.
    pub fn empty_volume(&self, size: u32) -> Result<Volume, Error<io::Error>> {
        let config =
            self.block_size.map_or(Config::new(), |size| Config::new().with_block_size(size));
        NorFat::format(self.chip.blank(size), .., config, vec![0; MEMORY])
    }

    /// Seals `volume`, and writes it to the image.
    pub fn install(&self, volume: Volume, catalog: Catalog) -> anyhow::Result<()> {
        volume.seal()?;
        let (flash, _) = volume.release();
        catalog.install(
            &self.target,
            &flash.image,
            self.chip.erase_size,
            Overwrite::if_forced(self.force),
        )
    }
}

pub fn run(options: &Format, catalog: Catalog) -> anyhow::Result<()> {
    options.install(options.empty_volume(options.target.new_size()?)?, catalog)
}

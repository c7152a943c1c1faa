//! The command-line options that describe the chip that a new image is for.

use std::path::PathBuf;

use clap::{ArgMatches, Args};
use nor_hal::Geometry;

use super::content::Image;
use super::device::Device;
use super::file::Access;
use super::flags::parse_as;
use super::flash::ImageFlash;
use crate::number::parse_size;

#[derive(Args)]
struct ChipFlags {
    /// The chip's erase size [default: the device's, or 4KiB]
    #[arg(long, value_parser = parse_size)]
    erase_size: Option<u32>,
    /// The chip's word (write) size: 1, 2, 4, 8, 16 or 32 [default: the device's, or 1]
    #[arg(long, value_parser = parse_size)]
    word_size: Option<u32>,
}

/// The chip that a new image is meant for. If the same command's image is an MTD
/// device, the defaults are the sizes that the kernel reports for it.
pub struct ChipOptions {
    pub erase_size: u32,
    pub word_size: u32,
}

parse_as!(ChipOptions, ChipFlags);

impl ChipOptions {
    fn from_flags(flags: ChipFlags, matches: &ArgMatches) -> Self {
        let path = matches.try_get_one::<PathBuf>("path").ok().flatten();
        // A device that cannot be opened is reported when the command gets to it.
        let device = path.and_then(|path| Some(Device::open(path, Access::Read).ok()??.geometry()));
        Self {
            erase_size: flags.erase_size.or(device.map(|chip| chip.erase_size)).unwrap_or(4096),
            word_size: flags.word_size.or(device.map(|chip| chip.word_size)).unwrap_or(1),
        }
    }

    /// A blank chip in memory, to build a store on.
    pub fn blank(&self, capacity: u32) -> ImageFlash {
        let Self { erase_size, word_size } = *self;
        let geometry = Geometry { read_size: 1, word_size, erase_size, capacity };
        ImageFlash::new(Image::blank(geometry), 0, geometry)
    }
}

//! The command-line options that name an image and describe its chip.

use std::path::PathBuf;

use clap::{ArgMatches, Args, Command, FromArgMatches, Id};
use nor_hal::{ERASED, Geometry};

use super::device::Device;
use super::{Access, Image, ImageFlash};
use crate::number::parse_size;

#[derive(Args)]
struct TargetFlags {
    /// The image: a byte-for-byte dump, a device such as /dev/mtd0, or for reading Intel HEX.
    #[arg(value_name = "IMG")]
    path: PathBuf,
    /// Where the partition starts in the image. In Intel HEX, its address.
    #[arg(long, value_parser = parse_size)]
    offset: Option<u32>,
    /// The size of the partition, such as 4MiB.
    #[arg(long, value_parser = parse_size)]
    size: Option<u32>,
}

#[derive(Args)]
struct ChipFlags {
    /// The chip's erase size [default: the device's, or 4KiB]
    #[arg(long, value_parser = parse_size)]
    erase_size: Option<u32>,
    /// The chip's word (write) size: 1, 2, 4, 8, 16 or 32 [default: the device's, or 1]
    #[arg(long, value_parser = parse_size)]
    word_size: Option<u32>,
}

/// An image, and optionally one partition of it.
pub struct Target {
    pub path: PathBuf,
    pub offset: Option<u32>,
    pub size: Option<u32>,
}

/// The chip that a new image is meant for. If the same command's [`Target`] is a
/// device, the defaults are the kernel's.
pub struct ChipOptions {
    pub erase_size: u32,
    pub word_size: u32,
}

impl Target {
    fn from_flags(TargetFlags { path, offset, size }: TargetFlags, _: &ArgMatches) -> Self {
        Self { path, offset, size }
    }
}

impl ChipOptions {
    fn from_flags(flags: ChipFlags, matches: &ArgMatches) -> Self {
        let path = matches.try_get_one::<PathBuf>("path").ok().flatten();
        // A device that cannot be opened is reported when the command gets to it.
        let kernel = path.and_then(|path| Some(Device::open(path, Access::Read).ok()??.geometry()));
        Self {
            erase_size: flags.erase_size.or(kernel.map(|chip| chip.erase_size)).unwrap_or(4096),
            word_size: flags.word_size.or(kernel.map(|chip| chip.word_size)).unwrap_or(1),
        }
    }

    /// A blank chip in memory, to build a store on.
    pub fn blank(&self, capacity: u32) -> ImageFlash {
        let Self { erase_size, word_size } = *self;
        let geometry = Geometry { read_size: 1, word_size, erase_size, capacity };
        let image = Image::in_memory(vec![ERASED; capacity as usize]);
        image.0.borrow_mut().made_for = Some(geometry);
        ImageFlash::new(image, 0, geometry)
    }
}

/// Parses `$options` as `$flags`. Unlike a derive, it leaves the values in the
/// matches, which is how the chip's options see the path.
macro_rules! parse_as {
    ($options:ty, $flags:ty) => {
        impl FromArgMatches for $options {
            fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
                Ok(Self::from_flags(<$flags>::from_arg_matches(matches)?, matches))
            }

            fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
                Self::from_arg_matches(matches).map(|options| *self = options)
            }
        }

        impl Args for $options {
            fn group_id() -> Option<Id> {
                <$flags>::group_id()
            }

            fn augment_args(command: Command) -> Command {
                <$flags>::augment_args(command)
            }

            fn augment_args_for_update(command: Command) -> Command {
                <$flags>::augment_args_for_update(command)
            }
        }
    };
}

parse_as!(Target, TargetFlags);
parse_as!(ChipOptions, ChipFlags);

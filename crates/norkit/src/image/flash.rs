//! An image as a flash device.

use std::io;

use nor_hal::blocking::Flash;
use nor_hal::{ERASED, Geometry};

use super::Image;
use crate::number::parse_size;

/// The chip that a new image is meant for.
#[derive(clap::Args)]
pub struct ChipOptions {
    /// The chip's erase size.
    #[arg(long, value_parser = parse_size, default_value = "4KiB")]
    pub erase_size: u32,
    /// The chip's word (write) size: 1, 2, 4, 8, 16 or 32.
    #[arg(long, value_parser = parse_size, default_value = "1")]
    pub word_size: u32,
}

impl ChipOptions {
    /// A blank chip in memory, to build a store on.
    pub fn blank(&self, capacity: u32) -> ImageFlash {
        let geometry = Geometry {
            read_size: 1,
            word_size: self.word_size,
            erase_size: self.erase_size,
            capacity,
        };
        ImageFlash::new(Image::in_memory(vec![ERASED; capacity as usize]), 0, geometry)
    }
}

/// Part of an image. What a truncated image lacks reads as erased.
#[derive(Clone)]
pub struct ImageFlash {
    pub image: Image,
    base: usize,
    geometry: Geometry,
}

impl ImageFlash {
    pub fn new(image: Image, base: u32, geometry: Geometry) -> Self {
        Self { image, base: base as usize, geometry }
    }
}

impl Flash for ImageFlash {
    type Error = io::Error;

    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> io::Result<()> {
        let image = self.image.bytes();
        let present = image.get(self.base + address as usize..).unwrap_or_default();
        let (found, missing) = bytes.split_at_mut(present.len().min(bytes.len()));
        found.copy_from_slice(&present[..found.len()]);
        missing.fill(ERASED);
        Ok(())
    }

    fn program(&mut self, address: u32, bytes: &[u8]) -> io::Result<()> {
        let mut merged = vec![ERASED; bytes.len()];
        self.read_aligned(address, &mut merged)?;
        merged.iter_mut().zip(bytes).for_each(|(old, new)| *old &= new);
        self.image.write(self.base + address as usize, &merged)
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> io::Result<()> {
        // The disk may reorder writes. What made this erase safe must reach it first.
        self.image.sync()?;
        self.image
            .write(self.base + from as usize, &vec![ERASED; to.saturating_sub(from) as usize])?;
        self.image.sync()
    }
}

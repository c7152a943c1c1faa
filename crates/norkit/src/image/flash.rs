//! An image as a flash device.

use std::io;

use nor_hal::blocking::Flash;
use nor_hal::{ERASED, Geometry};

use super::Image;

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
        let offset = self.base + address as usize;
        if let Some(result) =
            self.image.on_device(|device, copy| device.program(copy, offset, bytes))
        {
            return result;
        }
        let mut merged = vec![ERASED; bytes.len()];
        self.read_aligned(address, &mut merged)?;
        merged.iter_mut().zip(bytes).for_each(|(old, new)| *old &= new);
        self.image.write(offset, &merged)
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> io::Result<()> {
        let range = self.base + from as usize..self.base + to.max(from) as usize;
        if let Some(result) = self.image.on_device(|device, copy| device.erase(copy, range.clone()))
        {
            return result;
        }
        // The disk may reorder writes. What made this erase safe must reach it first.
        self.image.sync()?;
        self.image.write(range.start, &vec![ERASED; range.len()])?;
        self.image.sync()
    }
}

//! An image as a flash device or an EEPROM.

use std::io;

use nor_hal::blocking::{Eeprom, Flash, MultiwriteFlash};
use nor_hal::{ERASED, EepromGeometry, Geometry};

use super::content::Image;

/// Part of an image. What a truncated image lacks reads as blank.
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
        self.image.read(self.base as u64 + u64::from(address), bytes);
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
        // The disk may reorder writes. An erase is safe only after the writes that came before
        // it, such as a copy of the data, so those must reach the disk first.
        self.image.sync()?;
        self.image.write(range.start, &vec![ERASED; range.len()])?;
        self.image.sync()
    }
}

impl MultiwriteFlash for ImageFlash {}

/// Part of an image as an EEPROM, whose EEPROM page size is the flash's erase size.
pub struct ImageEeprom(pub ImageFlash);

impl Eeprom for ImageEeprom {
    type Error = io::Error;

    fn geometry(&self) -> EepromGeometry {
        EepromGeometry { page_size: self.0.geometry.erase_size, capacity: self.0.geometry.capacity }
    }

    fn read_bytes(&mut self, address: u32, bytes: &mut [u8]) -> io::Result<()> {
        self.0.read_aligned(address, bytes)
    }

    fn write_page(&mut self, address: u32, bytes: &[u8]) -> io::Result<()> {
        self.0.image.write(self.0.base + address as usize, bytes)?;
        // The disk may reorder writes, but a store is power-safe only if they land in order.
        self.0.image.sync()
    }
}

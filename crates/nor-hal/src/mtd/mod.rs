//! Flash behind Linux's own driver, at `/dev/mtdN`. It needs `std`.
//!
//! ```no_run
//! use nor_hal::blocking::Flash;
//! use nor_hal::mtd::Mtd;
//!
//! // Any store takes this in place of a driver.
//! let flash = Mtd::open("/dev/mtd0")?;
//! println!("{} bytes", flash.geometry().capacity);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod ioctl;

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::vec;

use crate::blocking::{Flash, MultiwriteFlash};
use crate::for_stores::{ERASED, bytes};
use crate::geometry::fits;
use crate::{Geometry, GeometryError};

// The kinds of device in the kernel's `mtd-abi.h`.
const RAM: u8 = 1;
const ROM: u8 = 2;
const NOR: u8 = 3;
const NAND: u8 = 4;
const MLC_NAND: u8 = 8;

/// The kernel's flag for a device whose writes replace bytes, such as FRAM or MRAM.
const NO_ERASE: u32 = 0x1000;

/// The sector size for a device that has no sectors of its own.
const EMULATED_SECTOR: u32 = 4096;

/// Why a device cannot be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The system refused, as it does for writing to a read-only partition.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The path is not an MTD character device. `/dev/mtdblockN` is not one.
    #[error("not an MTD character device")]
    NotMtd,
    /// The device is NAND flash.
    #[error("it is NAND flash, and only NOR is supported")]
    Nand,
    /// The device is of another kind that is not NOR. This is the kernel's number for it.
    #[error("it is an MTD device of type {0}, and only NOR is supported")]
    NotNor(u8),
    /// No store can use the device's sizes.
    #[error(transparent)]
    Geometry(#[from] GeometryError),
    /// Another writer has the device open.
    #[error("it is locked by another writer")]
    Locked,
}

/// What the kernel says of a device.
struct Info {
    kind: u8,
    flags: u32,
    geometry: Geometry,
}

/// How far a device behaves as flash by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cells {
    Flash,
    /// A write replaces bytes, where flash would only clear bits. The kernel can erase.
    Ram,
    /// The same, but an erase has to be a write.
    RamWithoutErase,
}

impl Info {
    /// The device as the stores see it.
    fn usable(self) -> Result<(Geometry, Cells), OpenError> {
        let Self { kind, flags, mut geometry } = self;
        // Drivers for chips that need no erase give a sector size of 0, or of the whole chip.
        let has_sectors = (1..=geometry.capacity / 2).contains(&geometry.erase_size);
        let cells = match kind {
            RAM if has_sectors => Cells::Ram,
            NOR | RAM if kind == RAM || flags & NO_ERASE != 0 => Cells::RamWithoutErase,
            NOR | ROM => Cells::Flash,
            NAND | MLC_NAND => return Err(OpenError::Nand),
            _ => return Err(OpenError::NotNor(kind)),
        };
        if cells == Cells::RamWithoutErase && !has_sectors {
            geometry.erase_size = EMULATED_SECTOR;
        }
        geometry.capacity -= bytes::remainder(geometry.capacity, geometry.erase_size);
        geometry.sectors(..)?;
        Ok((geometry, cells))
    }
}

/// An open MTD device, with the geometry that the kernel gives.
///
/// Bytes after the last whole sector are left out. A device that needs no erase, such as FRAM,
/// is made to behave as flash, with sectors of 4 KiB if the kernel gives it fewer than two.
///
/// Nothing is cached: a program or erase is on the chip when it returns, and a
/// power cut leaves only the addressed words or sectors undefined. A call that
/// leaves the device or is not aligned gives [`io::ErrorKind::InvalidInput`].
#[derive(Debug)]
pub struct Mtd {
    file: File,
    geometry: Geometry,
    cells: Cells,
}

impl Mtd {
    /// Opens the device for reading and writing, and holds an advisory lock on it.
    ///
    /// # Errors
    /// Any [`OpenError`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, OpenError> {
        let device = Self::open_with(path.as_ref(), true)?;
        match device.file.try_lock() {
            Ok(()) => Ok(device),
            Err(TryLockError::WouldBlock) => Err(OpenError::Locked),
            Err(TryLockError::Error(error)) => Err(error.into()),
        }
    }

    /// Opens the device with no lock. Every program and erase fails.
    ///
    /// # Errors
    /// Any [`OpenError`] but `Locked`.
    pub fn open_read_only(path: impl AsRef<Path>) -> Result<Self, OpenError> {
        Self::open_with(path.as_ref(), false)
    }

    /// Whether `path` leads to an MTD character device. It is not opened.
    pub fn is_device(path: impl AsRef<Path>) -> bool {
        path.as_ref().metadata().is_ok_and(|metadata| ioctl::is_mtd(&metadata))
    }

    fn open_with(path: &Path, write: bool) -> Result<Self, OpenError> {
        // Merely opening another kind of device can block, or disturb it.
        if !ioctl::is_mtd(&path.metadata()?) {
            return Err(OpenError::NotMtd);
        }
        let file = File::options().read(true).write(write).open(path)?;
        let (geometry, cells) = ioctl::info(&file)?.usable()?;
        Ok(Self { file, geometry, cells })
    }

    fn check(&self, address: u32, len: usize, unit: u32) -> io::Result<()> {
        if fits(address, len, self.geometry.capacity)
            && address.is_multiple_of(unit)
            && len.is_multiple_of(unit as usize)
        {
            return Ok(());
        }
        Err(io::Error::new(io::ErrorKind::InvalidInput, "outside the device, or not aligned"))
    }

    fn at(&mut self, address: u32) -> io::Result<&mut File> {
        self.file.seek(SeekFrom::Start(address.into()))?;
        Ok(&mut self.file)
    }
}

impl Flash for Mtd {
    type Error = io::Error;

    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> io::Result<()> {
        self.check(address, bytes.len(), 1)?;
        self.at(address)?.read_exact(bytes)
    }

    fn program(&mut self, address: u32, bytes: &[u8]) -> io::Result<()> {
        self.check(address, bytes.len(), self.geometry.word_size)?;
        if self.cells == Cells::Flash {
            return self.at(address)?.write_all(bytes);
        }
        let mut merged = vec![0; bytes.len()];
        self.read_aligned(address, &mut merged)?;
        merged.iter_mut().zip(bytes).for_each(|(old, new)| *old &= new);
        self.at(address)?.write_all(&merged)
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> io::Result<()> {
        let len = to.checked_sub(from).map_or(usize::MAX, |len| len as usize);
        self.check(from, len, self.geometry.erase_size)?;
        if self.cells == Cells::RamWithoutErase {
            return io::copy(&mut io::repeat(ERASED).take(len as u64), self.at(from)?).map(drop);
        }
        if from == to { Ok(()) } else { ioctl::erase(&self.file, from, to - from) }
    }
}

/// This holds where the word size is 1. The kernel gives a larger one to a part
/// whose ECC forbids a second program.
impl MultiwriteFlash for Mtd {}

/// So that a store can borrow the device, as it can any `NorFlash`.
impl Flash for &mut Mtd {
    type Error = io::Error;

    fn geometry(&self) -> Geometry {
        Mtd::geometry(self)
    }

    fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> io::Result<()> {
        Mtd::read_aligned(self, address, bytes)
    }

    fn program(&mut self, address: u32, bytes: &[u8]) -> io::Result<()> {
        Mtd::program(self, address, bytes)
    }

    fn erase_sectors(&mut self, from: u32, to: u32) -> io::Result<()> {
        Mtd::erase_sectors(self, from, to)
    }
}

impl MultiwriteFlash for &mut Mtd {}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sector size, capacity and cells of a device that the kernel describes so.
    fn usable(kind: u8, flags: u32, erase_size: u32, capacity: u32) -> Option<(u32, u32, Cells)> {
        let geometry = Geometry { read_size: 1, word_size: 1, erase_size, capacity };
        let (geometry, cells) = Info { kind, flags, geometry }.usable().ok()?;
        Some((geometry.erase_size, geometry.capacity, cells))
    }

    #[test]
    fn mram_behind_the_nor_driver_is_erased_by_writing() {
        let emulated = |erase_size| Some((erase_size, 32_768, Cells::RamWithoutErase));
        assert_eq!(usable(NOR, NO_ERASE, 32_768, 32_768), emulated(4096));
        assert_eq!(usable(NOR, NO_ERASE, 512, 32_768), emulated(512));
        assert_eq!(usable(NOR, 0, 32_768, 32_768), Some((32_768, 32_768, Cells::Flash)));
    }

    #[test]
    fn only_whole_sectors_count() {
        assert_eq!(usable(NOR, 0, 4096, 10_000), Some((4096, 8192, Cells::Flash)));
        assert_eq!(usable(NOR, 0, 4096, 4000), None);
        assert_eq!(usable(NOR, 0, 0, 8192), None);
    }
}

//! A Linux MTD device behind an image.

use std::io;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, ensure};
use nor_hal::blocking::Flash;
use nor_hal::mtd::Mtd;
use nor_hal::{Geometry, is_erased};

use super::file::Access;
use crate::number::show_size;

/// An open device. The caller keeps a copy of its bytes in memory, and passes that to each call.
/// After a change the copy is read from the device again, so that a store that reads back its
/// writes sees what the chip really holds.
pub struct Device(Mtd);

impl Device {
    /// `None` if `path` is not an MTD device.
    pub fn open(path: &Path, access: Access) -> anyhow::Result<Option<Self>> {
        // A mistyped device must not become a new file under /dev.
        let is_mistyped =
            path.to_str().is_some_and(|path| path.starts_with("/dev/mtd")) && !path.exists();
        if !is_mistyped && !Mtd::is_device(path) {
            return Ok(None);
        }
        let device = match access {
            Access::Read => Mtd::open_read_only(path),
            Access::Write => Mtd::open(path),
        };
        Ok(Some(Self(device.with_context(|| format!("cannot open {}", path.display()))?)))
    }

    pub fn geometry(&self) -> Geometry {
        self.0.geometry()
    }

    /// Checks that a store at `base`, made for `store`, can be written here.
    pub fn check_partition(&self, base: u32, store: Geometry) -> anyhow::Result<()> {
        let Geometry { erase_size, word_size, capacity, .. } = self.geometry();
        ensure!(
            store.erase_size.is_multiple_of(erase_size)
                && store.word_size.is_multiple_of(word_size),
            "the store has sectors of {} and {}-byte words, but the device has {} and {word_size}",
            show_size(store.erase_size),
            store.word_size,
            show_size(erase_size)
        );
        ensure!(
            self.geometry().sectors(base..base.saturating_add(store.capacity)).is_ok(),
            "the partition must be whole sectors of {} within the device's {}",
            show_size(erase_size),
            show_size(capacity)
        );
        Ok(())
    }

    pub fn read(&mut self, copy: &mut [u8], range: Range<usize>) -> io::Result<()> {
        self.0.read_aligned(range.start as u32, &mut copy[range])
    }

    fn change(
        &mut self,
        copy: &mut [u8],
        range: Range<usize>,
        work: impl FnOnce(&mut Mtd) -> io::Result<()>,
    ) -> io::Result<()> {
        if range.end > copy.len() {
            return Err(io::Error::other("the write lies past the end of the device"));
        }
        work(&mut self.0).and(self.read(copy, range))
    }

    pub fn erase(&mut self, copy: &mut [u8], range: Range<usize>) -> io::Result<()> {
        let (from, to) = (range.start as u32, range.end as u32);
        self.change(copy, range, |device| device.erase_sectors(from, to))
    }

    /// Programs the words that are not blank. A blank one would count as written
    /// on a part with ECC, and the store could not use it later.
    pub fn program(&mut self, copy: &mut [u8], offset: usize, bytes: &[u8]) -> io::Result<()> {
        let word = self.geometry().word_size as usize;
        self.change(copy, offset..offset + bytes.len(), |device| {
            let mut at = 0;
            while at < bytes.len() {
                let run = bytes[at..].chunks(word).take_while(|word| !is_erased(word));
                let len: usize = run.map(<[u8]>::len).sum();
                if len > 0 {
                    device.program((offset + at) as u32, &bytes[at..at + len])?;
                }
                at += len + word;
            }
            Ok(())
        })
    }

    /// Erases whole sectors, programs them and verifies them. They are erased even
    /// if they read as blank, since a torn erase can read so.
    pub fn replace(&mut self, copy: &mut [u8], offset: usize, bytes: &[u8]) -> io::Result<()> {
        let range = offset..offset + bytes.len();
        let sector = self.geometry().erase_size as usize;
        if !offset.is_multiple_of(sector) || !bytes.len().is_multiple_of(sector) {
            return Err(io::Error::other("flash can be rewritten only in whole sectors"));
        }
        self.erase(copy, range.clone())?;
        self.program(copy, offset, bytes)?;
        if copy[range] != *bytes {
            return Err(io::Error::other("the flash did not keep what was written"));
        }
        Ok(())
    }
}

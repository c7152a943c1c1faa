//! Images, in files or on MTD devices: opening, locking, creating, and finding a store in one.

mod content;
mod device;
mod flash;
pub mod hex;
mod locate;
mod options;
mod scan;

use std::cell::RefCell;
use std::fs::{File, TryLockError};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, bail, ensure};
use nor_hal::Geometry;

use crate::number::show_size;
use crate::output;
use device::Device;
use hex::Hex;

pub use flash::{ImageEeprom, ImageFlash};
pub use locate::{Located, NOT_FOUND};
pub use options::{ChipOptions, Target};
pub use scan::{Found, Header, Scan, scan};

/// No larger input is read, and no larger image is made.
pub const MAX_IMAGE: u32 = 512 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

struct Content {
    bytes: Vec<u8>,
    /// In place of `bytes`, if the file is Intel HEX. That is never written.
    hex: Option<Hex>,
    /// Every change is written through to this. `None` if the image is only in memory.
    file: Option<File>,
    /// Or to this.
    device: Option<Device>,
    unsynced: bool,
    /// The chip that a new store in memory was built for.
    made_for: Option<Geometry>,
}

/// A shared handle to an image's bytes.
#[derive(Clone)]
pub struct Image(Rc<RefCell<Content>>);

impl Image {
    /// An image that no file backs.
    pub fn in_memory(bytes: Vec<u8>) -> Self {
        Self(Rc::new(RefCell::new(Content {
            bytes,
            hex: None,
            file: None,
            device: None,
            unsynced: false,
            made_for: None,
        })))
    }

    pub fn bytes(&self) -> std::cell::Ref<'_, [u8]> {
        std::cell::Ref::map(self.0.borrow(), |content| content.bytes.as_slice())
    }

    /// Runs `work` on the device and its bytes, if a device backs the image.
    fn on_device<T>(&self, work: impl FnOnce(&mut Device, &mut [u8]) -> T) -> Option<T> {
        let Content { bytes, device, .. } = &mut *self.0.borrow_mut();
        device.as_mut().map(|device| work(device, bytes))
    }

    /// Whether this is real flash, and not a file.
    pub fn is_device(&self) -> bool {
        self.0.borrow().device.is_some()
    }

    /// Checks that a store at `base`, made for `geometry`, can be written to this image.
    fn check_store(&self, base: u32, geometry: Geometry) -> anyhow::Result<()> {
        self.on_device(|device, _| device.check_store(base, geometry)).unwrap_or(Ok(()))
    }

    /// Replaces bytes, growing the image with erased ones if need be. On a device
    /// they must be whole sectors of it.
    pub fn write(&self, offset: usize, bytes: &[u8]) -> io::Result<()> {
        if let Some(result) = self.on_device(|device, copy| device.replace(copy, offset, bytes)) {
            return result;
        }
        let content = &mut *self.0.borrow_mut();
        let (start, end) = (offset.min(content.bytes.len()), offset + bytes.len());
        if end > content.bytes.len() {
            content.bytes.resize(end, nor_hal::ERASED);
        }
        content.bytes[offset..end].copy_from_slice(bytes);
        if let Some(file) = &mut content.file {
            content.unsynced = true;
            file.seek(SeekFrom::Start(start as u64))?;
            file.write_all(&content.bytes[start..end])?;
        }
        Ok(())
    }

    /// Waits until every change so far is on the disk.
    pub fn sync(&self) -> io::Result<()> {
        let content = &mut *self.0.borrow_mut();
        match &content.file {
            Some(file) if std::mem::take(&mut content.unsynced) => file.sync_data(),
            _ => Ok(()),
        }
    }
}

/// Keeps other writers off `file`, until it is closed.
pub fn lock(file: &File, path: &Path) -> anyhow::Result<()> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => bail!("{} is locked by another writer", path.display()),
        other => other.with_context(|| format!("cannot lock {}", path.display())),
    }
}

impl Target {
    /// Refuses a `path` that leads to the image, by any kind of link.
    pub fn check_is_not(&self, path: &Path) -> anyhow::Result<()> {
        // Only files are compared, since opening a pipe would wait.
        let same =
            path.is_file() && self.path.is_file() && same_file::is_same_file(path, &self.path)?;
        let same_name =
            path.canonicalize().is_ok_and(|it| self.path.canonicalize().ok() == Some(it));
        ensure!(!same && !same_name, "{} is the image itself", path.display());
        Ok(())
    }

    pub fn name(&self) -> std::path::Display<'_> {
        self.path.display()
    }

    /// Reads the image. For writing it is locked, until the process ends.
    pub fn open(&self, access: Access) -> anyhow::Result<Image> {
        self.open_with(File::options().read(true).write(access == Access::Write), access)
    }

    fn open_with(&self, options: &std::fs::OpenOptions, access: Access) -> anyhow::Result<Image> {
        let too_large =
            || format!("{} is larger than the limit of {}", self.name(), show_size(MAX_IMAGE));
        if let Some(mut device) = Device::open(&self.path, access)? {
            let len = device.geometry().capacity as usize;
            ensure!(len <= MAX_IMAGE as usize, too_large());
            let mut bytes = vec![0; len];
            device
                .read(&mut bytes, 0..len)
                .with_context(|| format!("cannot read {}", self.name()))?;
            let image = Image::in_memory(bytes);
            image.0.borrow_mut().device = Some(device);
            return Ok(image);
        }
        let file =
            options.open(&self.path).with_context(|| format!("cannot open {}", self.name()))?;
        let metadata = file.metadata()?;
        if access == Access::Write {
            ensure!(metadata.is_file(), "{} is not a regular file", self.name());
            lock(&file, &self.path)?;
        }
        ensure!(metadata.len() <= MAX_IMAGE.into(), too_large());
        let failed = || format!("cannot read {}", self.name());
        let (mut input, mut bytes) = ((&file).take(u64::from(MAX_IMAGE) + 1), Vec::new());
        input.by_ref().take(4096).read_to_end(&mut bytes).with_context(failed)?;
        let mut hex = None;
        if hex::is_hex(&self.path, &bytes) {
            ensure!(access == Access::Read, self.hex_is_not_written());
            let head = io::Cursor::new(std::mem::take(&mut bytes));
            let text = output::progress(metadata.len()).wrap_read(head.chain(&mut input));
            hex = Some(hex::read(BufReader::new(text)).with_context(failed)?);
        } else {
            bytes.reserve_exact((metadata.len() as usize).saturating_sub(bytes.len()));
            input.read_to_end(&mut bytes).with_context(failed)?;
        }
        ensure!(input.limit() > 0, too_large());
        let image = Image::in_memory(bytes);
        image.0.borrow_mut().hex = hex;
        image.0.borrow_mut().file = (access == Access::Write).then_some(file);
        Ok(image)
    }

    fn hex_is_not_written(&self) -> String {
        format!(
            "{} is taken as Intel HEX, which is only read; work on a raw image, and convert \
             either way with `norkit export`",
            self.name()
        )
    }

    /// Refuses a name that promises Intel HEX for a new raw image.
    pub fn check_name(&self) -> anyhow::Result<()> {
        ensure!(!hex::is_hex_name(&self.path), self.hex_is_not_written());
        Ok(())
    }

    /// The size of the store to create: `--size`, or else the rest of an existing image.
    pub fn new_size(&self) -> anyhow::Result<u32> {
        self.check_name()?;
        let offset = u64::from(self.offset.unwrap_or(0));
        let len = match Device::open(&self.path, Access::Read)? {
            Some(device) => {
                let len = u64::from(device.geometry().capacity);
                ensure!(offset < len, "--offset lies past the end of {}", self.name());
                Some(len)
            }
            None => self.path.metadata().ok().map(|metadata| metadata.len()),
        };
        let existing = || len?.checked_sub(offset).filter(|&len| len > 0);
        let size = self
            .size
            .map(u64::from)
            .or_else(existing)
            .context("give the size of the new image with --size")?;
        ensure!(
            offset + size <= MAX_IMAGE.into(),
            "an image holds at most {}",
            show_size(MAX_IMAGE)
        );
        Ok(size as u32)
    }

    /// Puts a finished store into the file, creating or growing that if need be.
    ///
    /// Nothing outside the partition changes, with one exception: a file that is
    /// one whole store, and is replaced without `--offset`, shrinks to the new size.
    /// On a device the partition is erased first. It must start on a multiple of `unit`.
    pub fn install(&self, store: &Image, unit: u32, force: bool) -> anyhow::Result<()> {
        self.check_name()?;
        ensure!(
            self.offset.unwrap_or(0).is_multiple_of(unit),
            "a partition is whole sectors or pages, so --offset must be a multiple of {}",
            show_size(unit)
        );
        let image = self.open_with(
            File::options().read(true).write(true).create(true).truncate(false),
            Access::Write,
        )?;
        if let Some(geometry) = store.0.borrow().made_for {
            image.check_store(self.offset.unwrap_or(0), geometry)?;
        }
        let (start, store) = (self.offset.unwrap_or(0) as usize, store.bytes());
        let is_blank =
            image.bytes().iter().skip(start).take(store.len()).all(|&byte| byte == nor_hal::ERASED);
        ensure!(
            force || is_blank,
            "{} already holds data; pass --force to replace it",
            self.name()
        );
        if !force {
            let wanted = start as u64..(start + store.len()) as u64;
            for (kind, found) in crate::inspect::stores(&image, image.extent()).0 {
                ensure!(
                    !found.meets(&wanted),
                    "that is inside the {} at {:#x}; pass --force to ruin it",
                    kind.noun,
                    found.base
                );
            }
        }
        let shrink = self.offset.is_none()
            && image.bytes().len() > store.len()
            && locate::is_one_store(&image);
        image.write(start, &store).with_context(|| format!("cannot write {}", self.name()))?;
        if let (true, Some(file)) = (shrink, &image.0.borrow().file) {
            file.set_len(store.len() as u64)?;
        }
        Ok(image.sync()?)
    }
}

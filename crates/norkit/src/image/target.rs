//! The image that a command names, and the partition that it selects there.

use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::{ArgMatches, Args};

use super::content::Image;
use super::device::Device;
use super::file::{Access, Overwrite, lock};
use super::flags::parse_as;
use super::hex;
use super::limits::{ADDRESS_SPACE, MAX_IMAGE};
use crate::number::{parse_size, show_size};
use crate::output;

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

/// An image, and optionally one partition of it.
pub struct Target {
    pub path: PathBuf,
    pub offset: Option<u32>,
    pub size: Option<u32>,
}

parse_as!(Target, TargetFlags);

impl Target {
    fn from_flags(TargetFlags { path, offset, size }: TargetFlags, _: &ArgMatches) -> Self {
        Self { path, offset, size }
    }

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

    /// Reads the image. If `access` is for writing, other writers are locked out of it.
    pub fn open(&self, access: Access) -> anyhow::Result<Image> {
        self.open_with(File::options().read(true).write(access == Access::Write), access)
    }

    /// Opens the image for writing, and creates an empty file if there is none.
    pub fn open_or_create(&self) -> anyhow::Result<Image> {
        self.open_with(
            File::options().read(true).write(true).create(true).truncate(false),
            Access::Write,
        )
    }

    fn open_with(&self, options: &OpenOptions, access: Access) -> anyhow::Result<Image> {
        let too_large =
            || format!("{} is larger than the limit of {}", self.name(), show_size(MAX_IMAGE));
        let cannot_read = || format!("cannot read {}", self.name());
        if let Some(device) = Device::open(&self.path, access)? {
            ensure!(device.geometry().capacity <= MAX_IMAGE, too_large());
            return Image::from_device(device).with_context(cannot_read);
        }
        let file =
            options.open(&self.path).with_context(|| format!("cannot open {}", self.name()))?;
        let metadata = file.metadata()?;
        if access == Access::Write {
            ensure!(metadata.is_file(), "{} is not a regular file", self.name());
            lock(&file, &self.path)?;
        }
        ensure!(metadata.len() <= MAX_IMAGE.into(), too_large());
        // A pipe reports no length, so the size limit is also enforced while reading.
        let (mut input, mut bytes) = ((&file).take(u64::from(MAX_IMAGE) + 1), Vec::new());
        input.by_ref().take(4096).read_to_end(&mut bytes).with_context(cannot_read)?;
        if hex::is_hex(&self.path, &bytes) {
            ensure!(access == Access::Read, self.hex_is_read_only());
            let text = io::Cursor::new(bytes).chain(&mut input);
            let text = output::progress(metadata.len()).wrap_read(text);
            let hex = hex::read(BufReader::new(text)).with_context(cannot_read)?;
            ensure!(input.limit() > 0, too_large());
            return Ok(Image::from_hex(hex));
        }
        bytes.reserve_exact((metadata.len() as usize).saturating_sub(bytes.len()));
        input.read_to_end(&mut bytes).with_context(cannot_read)?;
        ensure!(input.limit() > 0, too_large());
        Ok(Image::from_raw(bytes, (access == Access::Write).then_some(file)))
    }

    fn hex_is_read_only(&self) -> String {
        format!(
            "{} is taken as Intel HEX, which norkit does not change in place; work on a raw \
             image, and convert either way with `norkit export`",
            self.name()
        )
    }

    /// Refuses a name such as `new.hex`, because a new image is always raw.
    pub fn check_name(&self) -> anyhow::Result<()> {
        ensure!(!hex::is_hex_name(&self.path), self.hex_is_read_only());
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

    /// The addresses that `--offset` and `--size` select, which may pass the end of `image`.
    pub fn window(&self, image: &Image) -> anyhow::Result<Range<u64>> {
        let (name, extent) = (self.name(), image.extent());
        let from = match (self.offset, self.size) {
            (Some(offset), _) => offset.into(),
            (None, Some(_)) => extent.start,
            (None, None) => 0,
        };
        let to = self.size.map_or(ADDRESS_SPACE, |size| ADDRESS_SPACE.min(from + u64::from(size)));
        let Range { start, end } = extent;
        ensure!(from <= end, "--offset lies past the end of {name}, which is at {end:#x}");
        ensure!(
            to >= start,
            "the partition lies before {name}, whose addresses start at {start:#x}"
        );
        Ok(from..to)
    }

    /// A message if `image` is truncated: it ends before `range` does, or it is HEX without an
    /// end record. The message uses `noun` for what lies at `range`.
    pub fn truncation(&self, image: &Image, noun: &str, range: Range<u64>) -> Option<String> {
        let (name, end) = (self.name(), image.end());
        if range.end > end {
            let (held, size) = (end.saturating_sub(range.start), range.end - range.start);
            return Some(format!(
                "{name} is truncated: it holds {held} of the {noun}'s {size} bytes"
            ));
        }
        image
            .lacks_end_record()
            .then(|| format!("{name} is truncated: it has no end-of-file record"))
    }

    /// Creates an output file at `path`, which must not be the image itself.
    pub fn save_output(
        &self,
        path: &Path,
        overwrite: Overwrite,
        write: impl FnOnce(&mut dyn Write) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let name = path.display();
        self.check_is_not(path)?;
        ensure!(
            overwrite == Overwrite::Allow || !path.exists(),
            "{name} exists; pass --force to replace it"
        );
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file = file.with_context(|| format!("cannot create {name}"))?;
        if file.metadata()?.is_file() {
            lock(&file, path)?;
            file.set_len(0)?;
        }
        let mut out = BufWriter::new(file);
        write(&mut out)
            .and_then(|()| Ok(out.flush()?))
            .with_context(|| format!("cannot write {name}"))
    }
}

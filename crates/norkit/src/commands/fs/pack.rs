//! `norkit fs pack`.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use norfat::{Error, MAX_NAME, Timestamp};
use walkdir::WalkDir;

use super::format::Format;
use super::kind::Volume;
use crate::image::MAX_IMAGE;
use crate::number::{parse_number, show_size};
use crate::output;
use crate::store::Catalog;

#[derive(clap::Args)]
#[group(id = "pack")]
pub struct Options {
    /// The folder. Subfolders become names with '/'.
    dir: PathBuf,
    #[command(flatten)]
    format: Format,
    /// The timestamp that every file gets.
    #[arg(long, default_value = "0", value_parser = parse_number::<u64>)]
    timestamp: u64,
}

/// Each file's name and content, largest first and then by name.
fn collect(dir: &Path, image: &Path) -> anyhow::Result<Vec<(String, Vec<u8>)>> {
    ensure!(dir.is_dir(), "{} is not a folder", dir.display());
    let (mut files, mut total, image) = (Vec::new(), 0, image.canonicalize().ok());
    for entry in WalkDir::new(dir).min_depth(1) {
        let entry = entry?;
        let path = entry.path();
        if entry.file_type().is_dir() || image.is_some() && path.canonicalize().ok() == image {
            continue;
        }
        // Links are refused, because one could lead to a file outside the folder.
        ensure!(
            entry.file_type().is_file(),
            "{path:?} is a link or a special file; only regular files are packed"
        );
        let parts: Option<Vec<&str>> =
            path.strip_prefix(dir)?.iter().map(|part| part.to_str()).collect();
        let name = parts.with_context(|| format!("the name of {path:?} is not UTF-8"))?.join("/");
        ensure!(
            name.len() <= MAX_NAME,
            "the name {name:?} is too long: it may have {MAX_NAME} bytes"
        );
        total += entry.metadata()?.len();
        ensure!(
            total <= MAX_IMAGE.into(),
            "the files do not fit: they are above the limit of {}",
            show_size(MAX_IMAGE)
        );
        files.push((name, std::fs::read(path).with_context(|| format!("cannot read {path:?}"))?));
    }
    files.sort_by(|a, b| (b.1.len(), &a.0).cmp(&(a.1.len(), &b.0)));
    Ok(files)
}

impl Options {
    /// A volume of `size` with all of `files`, or `None` if they do not fit.
    fn build(
        &self,
        size: u32,
        files: &[(String, Vec<u8>)],
    ) -> Result<Option<Volume>, Error<io::Error>> {
        let volume = self.format.empty_volume(size)?;
        volume.set_time(Timestamp(self.timestamp));
        let bar = output::progress(files.len() as u64);
        let result =
            bar.wrap_iter(files.iter()).try_for_each(|(name, data)| volume.write(name, data));
        bar.finish_and_clear();
        match result {
            Err(Error::Full | Error::TooManyFiles) => Ok(None),
            other => other.map(|()| Some(volume)),
        }
    }

    /// Finds a size above `too_small` that fits `files`, where one block less does not.
    fn size_needed(&self, too_small: u32, files: &[(String, Vec<u8>)]) -> Option<u32> {
        let step = self.format.block_size.unwrap_or(self.format.chip.erase_size);
        let fits = |steps: u32| matches!(self.build(steps * step, files), Ok(Some(_)));
        let (mut low, most) = (too_small / step, MAX_IMAGE / step);
        let mut high =
            std::iter::successors(Some(low), |&steps| (steps < most).then(|| most.min(2 * steps)))
                .skip(1)
                .find(|&steps| fits(steps))?;
        while high - low > 1 {
            let middle = low.midpoint(high);
            if fits(middle) { high = middle } else { low = middle }
        }
        Some(high * step)
    }
}

pub fn run(options: &Options, catalog: Catalog) -> anyhow::Result<()> {
    let size = options.format.target.new_size()?;
    let files = collect(&options.dir, &options.format.target.path)?;
    if let Some(volume) = options.build(size, &files)? {
        return options.format.install(volume, catalog);
    }
    match options.size_needed(size, &files) {
        Some(needed) => bail!(
            "the files do not fit in {}: they need {} more bytes, or --size {}",
            show_size(size),
            needed - size,
            show_size(needed).replace(' ', "")
        ),
        None => bail!("the {} files do not fit in any volume with these blocks", files.len()),
    }
}

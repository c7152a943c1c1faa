//! `norkit fs unpack`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, bail, ensure};

use super::kind::open;
use super::read::{copy_out, entries};
use crate::image::{Access, Target, lock};
use crate::output::{self, Damaged, printable};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    /// The folder, which is created if need be. Nothing outside it is written.
    dir: PathBuf,
    /// Replace files that are there already.
    #[arg(long)]
    force: bool,
}

/// Creates the file for `name` under the folder, following no link on the way.
fn create(Options { target, dir, force }: &Options, name: &str) -> anyhow::Result<File> {
    let is_plain = |part: &str| Path::new(part).components().eq([Component::Normal(part.as_ref())]);
    ensure!(
        name.split('/').all(is_plain),
        "it is not a plain relative path; `norkit fs get` can print it"
    );
    let mut path = dir.clone();
    let mut parts = name.split('/');
    let file = parts.next_back().unwrap_or(name);
    for folder in parts {
        path.push(folder);
        match fs::create_dir(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                ensure!(
                    fs::symlink_metadata(&path)?.is_dir(),
                    "{path:?} is a link or a file, not a folder"
                );
            }
            other => other?,
        }
    }
    path.push(file);
    if let Ok(existing) = fs::symlink_metadata(&path) {
        ensure!(*force, "{path:?} exists; pass --force to replace it");
        if existing.is_file() {
            target.check_is_not(&path)?;
            lock(&File::open(&path)?, &path)?;
        }
        // Remove the old file first. If it is a link, writing to it would change another file.
        fs::remove_file(&path)?;
    }
    Ok(File::create_new(&path)?)
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let (volume, located) = open(&options.target, Access::Read)?;
    fs::create_dir_all(&options.dir)
        .with_context(|| format!("cannot create {}", options.dir.display()))?;
    let (entries, mut damaged, mut refused) = (entries(&volume, "")?, 0, 0);
    let bar = output::progress(entries.len() as u64);
    for entry in bar.wrap_iter(entries.iter()) {
        // Read the whole file before creating it, so that a damaged one leaves no partial copy.
        let mut data = Vec::new();
        let result = copy_out(&volume, &located, entry.name(), &mut data)
            .and_then(|()| Ok(create(options, entry.name())?.write_all(&data)?));
        if let Err(error) = result {
            bar.suspend(|| {
                output::note(format_args!(
                    "skipped {}: {error:#}",
                    printable(entry.name().as_bytes())
                ))
            });
            *if error.is::<Damaged>() { &mut damaged } else { &mut refused } += 1;
        }
    }
    bar.finish_and_clear();
    if refused > 0 {
        bail!("{} of {} files were not unpacked", refused + damaged, entries.len());
    }
    located.verdict((damaged > 0).then(|| {
        format!("{} could not be read because of damage", output::count(damaged as u64, "file"))
    }))
}

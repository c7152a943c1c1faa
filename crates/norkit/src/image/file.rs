//! What a command may do to a file, and helpers that work on any file.

use std::fs::{File, TryLockError};
use std::path::Path;

use anyhow::{Context, bail};

/// Whether a command only reads an image, or may also change it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// Whether a command may replace data that is already there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overwrite {
    Refuse,
    Allow,
}

impl Overwrite {
    /// Converts the value of a `--force` flag.
    pub fn if_forced(force: bool) -> Self {
        if force { Self::Allow } else { Self::Refuse }
    }
}

/// Keeps other writers off `file`, until it is closed.
pub fn lock(file: &File, path: &Path) -> anyhow::Result<()> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => bail!("{} is locked by another writer", path.display()),
        other => other.with_context(|| format!("cannot lock {}", path.display())),
    }
}

/// Whether `path` ends in one of `extensions`, in either letter case.
pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|it| extensions.iter().any(|known| it.eq_ignore_ascii_case(known)))
}

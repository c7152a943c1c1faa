//! The FILE argument: a file, or standard input.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::Context;

#[derive(clap::Args)]
pub struct Input {
    /// The file to read, or - for standard input.
    #[arg(default_value = "-")]
    file: PathBuf,
}

impl Input {
    pub fn new(file: PathBuf) -> Self {
        Self { file }
    }

    fn path(&self) -> Option<&Path> {
        Some(self.file.as_path()).filter(|&path| path != Path::new("-"))
    }

    /// The length, if that is known beforehand.
    pub fn size(&self) -> Option<u64> {
        self.path()?.metadata().ok().filter(|file| file.is_file()).map(|file| file.len())
    }

    pub fn open(&self) -> anyhow::Result<Box<dyn Read>> {
        let Some(path) = self.path() else { return Ok(Box::new(io::stdin())) };
        Ok(Box::new(File::open(path).with_context(|| format!("cannot open {self}"))?))
    }

    /// Reads at most `max + 1` bytes. The extra byte lets the caller see that the input is too
    /// long without reading all of it, which might never end.
    pub fn read(&self, max: usize) -> anyhow::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut source = self.open()?.take(max as u64 + 1);
        source.read_to_end(&mut bytes).with_context(|| format!("cannot read {self}"))?;
        Ok(bytes)
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path().unwrap_or(Path::new("standard input")).display().fmt(f)
    }
}

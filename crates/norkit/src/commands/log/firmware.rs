//! Turns defmt frames into text, with the firmware's ELF file.

use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use defmt_decoder::Table;
use object::Object;
use ringlog_recorder::BuildId;

use super::frame_check::Formats;
use crate::image::MAX_IMAGE;
use crate::input::Input;
use crate::number::show_size;

pub struct Firmware {
    pub path: PathBuf,
    pub build: BuildId,
    table: Table,
    formats: Formats,
}

/// One decoded frame.
pub struct Message {
    /// The timestamp, the level and the message.
    pub line: String,
    pub level: Option<&'static str>,
}

impl Firmware {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let bytes = Input::new(path.into()).read(MAX_IMAGE as usize)?;
        Self::parse(path, &bytes)
            .with_context(|| format!("cannot use {} as the firmware", path.display()))
    }

    fn parse(path: &Path, bytes: &[u8]) -> anyhow::Result<Self> {
        ensure!(bytes.len() <= MAX_IMAGE as usize, "it is above {}", show_size(MAX_IMAGE));
        ensure!(
            bytes.starts_with(b"\x7FELF"),
            "it is not an ELF file; give the linker's output, not a .bin or .hex made from it"
        );
        let elf = object::File::parse(bytes).context("it is damaged or truncated")?;
        ensure!(elf.symbols().next().is_some(), "it is stripped, and defmt needs its symbols");
        let table = Table::parse(bytes)?.context("it does not use defmt")?;
        let Some(&build) = elf.build_id()?.and_then(|id| id.first_chunk()) else {
            bail!("it has no build ID; link it with --build-id=sha1 and -Tringlog-recorder.x");
        };
        Ok(Self { path: path.into(), build: BuildId(build), table, formats: Formats::of(&elf) })
    }

    /// Decodes `frame`, unless it is anything but exactly one of this firmware's messages.
    pub fn decode(&self, frame: &[u8]) -> Option<Message> {
        self.formats.check(frame)?;
        without_panic(|| {
            let (decoded, len) = self.table.decode(frame).ok()?;
            let level = decoded.level().map(|level| level.as_str());
            let line = decoded.display(false).to_string();
            (len == frame.len()).then_some(Message { line, level })
        })
    }
}

/// `defmt-decoder` panics on some values, such as a date that is out of range. One such record
/// must not hide the rest of the log.
fn without_panic<T>(work: impl FnOnce() -> Option<T>) -> Option<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    panic::set_hook(hook);
    result.ok()?
}

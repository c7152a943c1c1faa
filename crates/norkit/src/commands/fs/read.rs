//! Lists and reads the files of a volume, for `ls`, `get` and `unpack`.

use std::io::Write;

use anyhow::Context;
use norfat::{Entry, Error};
use serde_json::json;

use super::kind::{Volume, open};
use crate::commands::describe::Json;
use crate::image::{Access, Target};
use crate::output::{self, Damaged, printable};
use crate::store::Located;

/// Writes a file to `out`, as far as its first damage.
pub fn copy_out(
    volume: &Volume,
    located: &Located,
    name: &str,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let shown = printable(name.as_bytes());
    let mut reader = volume.open(name).with_context(|| shown.clone())?;
    let mut piece = [0; 512];
    loop {
        match reader.read(&mut piece) {
            Ok(0) => return Ok(()),
            Ok(len) => out.write_all(&piece[..len])?,
            Err(Error::Damaged { offset }) => {
                return Err(located.blame_truncation(Damaged(format!(
                    "{shown} is damaged at {:#x}",
                    located.address(offset)
                ))));
            }
            Err(error) => return Err(error.into()),
        }
    }
}

/// The files whose names start with `prefix`, sorted by name.
pub fn entries(volume: &Volume, prefix: &str) -> anyhow::Result<Vec<Entry>> {
    let mut listing = volume.list(prefix);
    let mut entries =
        std::iter::from_fn(|| listing.next_entry().transpose()).collect::<Result<Vec<_>, _>>()?;
    entries.sort_by(|a, b| a.name().cmp(b.name()));
    Ok(entries)
}

pub fn list(target: &Target, prefix: &str, format: Json) -> anyhow::Result<()> {
    let (volume, located) = open(target, Access::Read)?;
    let entries = entries(&volume, prefix)?;
    output::print(|out| {
        if format.json {
            let describe = |entry: &Entry| {
                let file = entry.metadata();
                json!({ "name": entry.name(), "size": file.len, "crc32c": file.crc, "timestamp": file.timestamp.0 })
            };
            let files: serde_json::Value = entries.iter().map(describe).collect();
            return Ok(writeln!(out, "{}", output::json(format_args!("{files:#}")))?);
        }
        for entry in &entries {
            writeln!(out, "{:>10}  {}", entry.metadata().len, printable(entry.name().as_bytes()))?;
        }
        Ok(())
    })?;
    located.verdict(None)
}

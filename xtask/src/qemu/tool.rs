//! Makes and reads the example's images with the `norkit` program.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};
use nor_hal::is_erased;
use serde_json::Value;

use super::Machine;
use super::contents::{Contents, SALES, TAKINGS};
use crate::cross::finish;
use crate::process::{cargo, target_dir, workspace};

const KIB: usize = 1024;
const EEPROM_PAGE: u32 = 64;

/// The file that carries a payload to `norkit`.
const PAYLOAD: &str = "payload";

/// Each command's offset and size in the flash's last mebibyte, as in the example's `layout.rs`.
const PARTITIONS: [(&str, usize, usize); 5] = [
    ("fs", 0, 512 * KIB),
    ("log", 512 * KIB, 16 * KIB),
    ("shadow", 528 * KIB, 8 * KIB),
    ("fds", 536 * KIB, 8 * KIB),
    ("kv", 544 * KIB, 8 * KIB),
];

/// Where the stores start on a flash of `size` bytes.
pub fn base(size: usize) -> usize {
    size - 1024 * KIB
}

/// Builds `norkit`, and gives its path.
pub fn build() -> anyhow::Result<PathBuf> {
    let mut build = cargo();
    build.args(["build", "--quiet", "--package", "norkit", "--target-dir"]).arg(target_dir()?);
    finish(build.current_dir(workspace()))?;
    Ok(target_dir()?.join("debug/norkit"))
}

pub struct Tool<'a> {
    norkit: &'a Path,
    folder: &'a Path,
    base: usize,
}

fn number(bytes: &[u8]) -> anyhow::Result<u32> {
    Ok(u32::from_le_bytes(bytes.try_into().with_context(|| format!("{bytes:?} is not a u32"))?))
}

impl<'a> Tool<'a> {
    pub fn new(norkit: &'a Path, folder: &'a Path, flash_size: usize) -> Self {
        Self { norkit, folder, base: base(flash_size) }
    }

    /// What `norkit store verb IMG rest..` prints. Damage is an error.
    fn run(&self, store: &str, verb: &str, rest: &[&str]) -> anyhow::Result<Vec<u8>> {
        let mut command = Command::new(self.norkit);
        command.current_dir(self.folder).args([store, verb]);
        if let Some((_, offset, size)) = PARTITIONS.iter().find(|(name, ..)| *name == store) {
            command.arg(Machine::FLASH).arg(format!("--offset={}", self.base + offset));
            command.arg(format!("--size={size}"));
        } else {
            command.arg(Machine::EEPROM).arg(format!("--size={}", Machine::EEPROM_SIZE));
        }
        let output = command.args(rest).output()?;
        let message = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{command:?} failed: {}", message.trim());
        Ok(output.stdout)
    }

    fn put(&self, store: &str, verb: &str, rest: &[&str], payload: &[u8]) -> anyhow::Result<()> {
        fs::write(self.folder.join(PAYLOAD), payload)?;
        self.run(store, verb, &[rest, &[PAYLOAD]].concat()).map(drop)
    }

    fn list(&self, store: &str) -> anyhow::Result<Vec<Value>> {
        Ok(serde_json::from_slice(&self.run(store, "ls", &["--json"])?)?)
    }

    /// Formats all six stores on blank images, and fills them.
    pub fn create(&self, contents: &Contents) -> anyhow::Result<()> {
        self.run("log", "format", &["--page=4KiB", "--window=4KiB", "--context=256"])?;
        self.put("log", "append", &[], (contents.journal.join("\n") + "\n").as_bytes())?;
        self.run("fs", "format", &[])?;
        for (name, bytes) in &contents.files {
            self.put("fs", "put", &[name], bytes)?;
        }
        self.run("shadow", "format", &["--slot=64"])?;
        if let Some(price) = contents.price {
            self.put("shadow", "write", &[], &price.to_le_bytes())?;
        }
        self.run("fds", "format", &[])?;
        for ((file, key), value) in &contents.records {
            self.put("fds", "set", &[&file.to_string(), &key.to_string()], &value.to_le_bytes())?;
        }
        self.run("kv", "format", &[])?;
        for (key, value) in &contents.state {
            self.put("kv", "set", &[key], &value.to_le_bytes())?;
        }
        self.run("eeprom", "format", &[&format!("--page={EEPROM_PAGE}")])?;
        for (offset, value) in &contents.counters {
            let page = (offset / EEPROM_PAGE).to_string();
            self.put("eeprom", "write", &[&page], &value.to_le_bytes())?;
        }
        Ok(())
    }

    pub fn read(&self) -> anyhow::Result<Contents> {
        let journal = String::from_utf8(self.run("log", "cat", &[])?)?;
        let mut contents = Contents {
            journal: journal.lines().map(Into::into).collect(),
            price: Some(number(&self.run("shadow", "read", &[])?)?),
            ..Contents::default()
        };
        for file in self.list("fs")? {
            let name = file["name"].as_str().context("a file has no name")?;
            contents.files.insert(name.into(), self.run("fs", "get", &[name])?);
        }
        for record in self.list("fds")? {
            let [file, key] = ["file_id", "key"].map(|field| record[field].to_string());
            let value = number(&self.run("fds", "get", &[&file, &key])?)?;
            let earlier = contents.records.insert((file.parse()?, key.parse()?), value);
            ensure!(earlier.is_none(), "there are two records {file}:{key}");
        }
        for entry in self.list("kv")? {
            let key = entry["key"].as_str().map_or_else(|| entry["key"].to_string(), Into::into);
            let value = number(&self.run("kv", "get", &[&key])?)?;
            contents.state.insert(key, value);
        }
        for offset in [SALES, TAKINGS] {
            let page = self.run("eeprom", "read", &[&(offset / EEPROM_PAGE).to_string()])?;
            contents.counters.insert(offset, number(page.get(..4).unwrap_or(&page))?);
        }
        Ok(contents)
    }

    /// Checks the stores, and that the rest of the flash is blank. A 3-byte address on a large
    /// chip would land there.
    pub fn check(&self) -> anyhow::Result<()> {
        // `fds ls` has checked the records.
        for store in ["log", "fs", "shadow", "kv", "eeprom"] {
            self.run(store, "check", &[])?;
        }
        let flash = fs::read(self.folder.join(Machine::FLASH))?;
        let [.., (_, offset, size)] = PARTITIONS;
        let outside = [&flash[..self.base], &flash[self.base + offset + size..]];
        ensure!(outside.into_iter().all(is_erased), "something was written outside the stores");
        Ok(())
    }
}

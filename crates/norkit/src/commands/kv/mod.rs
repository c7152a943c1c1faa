//! `norkit kv`: the command line, and the commands that read and change keys.

mod create;
mod key;
mod kind;
mod settings;
mod text;

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::{Context, bail, ensure};
use norkv::{Error, MAX_SECTOR_SIZE};
use serde_json::{Value, json};

use super::describe::{self, Json};
use crate::image::{Access, Target};
use crate::input::Input;
use crate::output::{self, printable};
use crate::store::{Catalog, locate};
use key::OwnedKey;
use kind::{FELL_BACK, Store, with_store};

pub use kind::KvKind;

/// No value is longer than this.
const MAX_VALUE: usize = MAX_SECTOR_SIZE as usize;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an empty store of two or more sectors.
    Format(create::Format),
    /// Create a store from a JSON file of settings. The same settings give the same image.
    Pack(create::Pack),
    /// Give a key the bytes of FILE as its value, atomically.
    Set {
        #[command(flatten)]
        selection: Selection,
        #[command(flatten)]
        input: Input,
    },
    /// Print a key's value, as raw bytes.
    Get(Selection),
    /// Remove a key.
    Rm(Selection),
    /// List the keys and their values: numbers first, then names.
    Ls {
        #[command(flatten)]
        target: Target,
        /// Print an array of {"key", "size", "data"}, with the data in hex.
        #[arg(long)]
        json: bool,
    },
    /// Show the sizes and the fill.
    Info {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        json: Json,
    },
    /// Verify every key and value.
    Check(Target),
}

/// One key in one image.
#[derive(clap::Args)]
pub struct Selection {
    #[command(flatten)]
    target: Target,
    /// A number, in decimal or 0x hex, or else a name.
    key: OwnedKey,
}

impl Selection {
    fn not_found_message(&self) -> String {
        format!("{} has no key {}", self.target.name(), self.key)
    }
}

pub fn run(command: Command, catalog: Catalog) -> anyhow::Result<()> {
    match command {
        Command::Format(options) => create::format(&options, catalog),
        Command::Pack(options) => create::pack(&options, catalog),
        Command::Set { selection, input } => set(&selection, &input),
        Command::Get(selection) => get(&selection),
        Command::Rm(selection) => change(&selection.target, |store| {
            // `remove` can write even if the key is absent. A mistyped key must change nothing.
            ensure!(store.contains(selection.key.raw())?, selection.not_found_message());
            Ok(store.remove(selection.key.raw()).map(drop)?)
        }),
        Command::Ls { target, json } => list(&target, Json { json }),
        Command::Info { target, json } => describe::info(&target, &KvKind, json),
        Command::Check(target) => describe::check(&target, &KvKind),
    }
}

/// Makes one change, leaves a sealed image sealed, and waits until all is on the disk.
fn change(
    target: &Target,
    body: impl FnOnce(&mut Store<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let located = locate(target, &KvKind, Access::Write)?;
    with_store(&located, |store| {
        let sealed = store.stats()?.sealed;
        if store.fell_back() {
            output::note(FELL_BACK);
        }
        body(store)?;
        if sealed {
            store.seal()?;
        }
        Ok(())
    })?;
    located.sync()
}

/// Runs `body`, which prints what it can read, and then reports any damage that it met.
fn read<T>(
    target: &Target,
    body: impl FnOnce(&mut Store<'_>) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let located = locate(target, &KvKind, Access::Read)?;
    with_store(&located, |store| {
        let result = body(store);
        located.verdict(store.fell_back().then(|| FELL_BACK.into()))?;
        result
    })
}

fn set(Selection { target, key }: &Selection, input: &Input) -> anyhow::Result<()> {
    let value = input.read(MAX_VALUE)?;
    change(target, |store| match store.set(key.raw(), &value) {
        Err(Error::Full) => match store.stats()?.free {
            Some(free) => bail!("the store is full: it has room for a value of {free} bytes"),
            None => bail!("the store is full"),
        },
        other => Ok(other?),
    })
}

fn get(selection: &Selection) -> anyhow::Result<()> {
    read(&selection.target, |store| {
        let mut buffer = vec![0; MAX_VALUE];
        let value = store.get(selection.key.raw(), &mut buffer)?;
        let value = value.with_context(|| selection.not_found_message())?;
        output::print(|out| Ok(out.write_all(value)?))
    })
}

fn list(target: &Target, format: Json) -> anyhow::Result<()> {
    read(target, |store| {
        let (mut entries, mut buffer) = (store.entries(), vec![0; MAX_VALUE]);
        let mut values = BTreeMap::new();
        while let Some(entry) = entries.next()? {
            let value = entries.value(&mut buffer)?.context("a listed key has no value")?;
            values.insert(OwnedKey::from(entry.key()), value.to_vec());
        }
        output::print(|out| {
            if format.json {
                let describe = |(key, value): (&OwnedKey, &Vec<u8>)| json!({ "key": key.json(), "size": value.len(), "data": hex::encode(value) });
                let list: Value = values.iter().map(describe).collect();
                return Ok(writeln!(out, "{}", output::json(format_args!("{list:#}")))?);
            }
            for (key, value) in &values {
                writeln!(out, "{key:<20} {:>6}  {}", value.len(), preview(value))?;
            }
            Ok(())
        })
    })
}

/// The start of `value`: in quotes if it is text, and otherwise in hex.
fn preview(value: &[u8]) -> String {
    const WIDTH: usize = 48;
    let is_text = |text: &str| !text.contains(|c: char| c.is_control() && !"\t\r\n".contains(c));
    let shown = match str::from_utf8(value).is_ok_and(is_text) {
        true => format!("\"{}\"", printable(value)),
        false => hex::encode(value),
    };
    format!("{shown:.WIDTH$}{}", if shown.chars().count() > WIDTH { "..." } else { "" })
}

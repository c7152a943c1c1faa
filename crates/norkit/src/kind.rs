//! The kinds of store, and the commands that work alike on all: `info` and `check`.

use std::io::Write;
use std::ops::Range;

use serde_json::{Value, json};

use crate::image::{Image, Located, Scan};
use crate::output::{self, printable};

pub const KINDS: [&Kind; 5] = [
    &crate::commands::log::KIND,
    &crate::commands::fs::KIND,
    &crate::commands::shadow::KIND,
    &crate::commands::eeprom::KIND,
    &crate::commands::fds::KIND,
];

/// The health of a store with nothing wrong.
pub const HEALTHY: &str = "healthy";

pub struct Kind {
    /// The crate.
    pub name: &'static str,
    /// What messages call one.
    pub noun: &'static str,
    /// Its mark and colour on the sector map.
    pub letter: char,
    pub colour: &'static str,
    /// Finds each one among some addresses of an image.
    pub find: fn(&Image, Range<u64>) -> Scan,
    /// Reads the whole of one, and changes nothing.
    pub examine: fn(&Located) -> anyhow::Result<Report>,
}

/// The option that every `info` has.
#[derive(clap::Args)]
pub struct Json {
    /// Print one JSON object.
    #[arg(long)]
    pub json: bool,
}

/// Something wrong. Any stored name in it is already [`printable`].
pub struct Finding {
    /// In the image.
    pub address: u64,
    pub what: String,
}

/// All that there is to say of a store.
#[derive(Default)]
pub struct Report {
    /// The bytes in use, and how many could be.
    pub used: u64,
    pub capacity: u64,
    /// What it holds, in one line.
    pub summary: String,
    /// An object with the figures that are particular to the kind.
    pub details: Value,
    pub damage: Vec<Finding>,
    /// Whether `damage` is no more than an operation that a cut left unfinished.
    pub interrupted: bool,
    /// What to do about the damage.
    pub advice: Option<&'static str>,
    /// What is worth knowing, and is not damage.
    pub notes: Vec<String>,
}

impl Report {
    /// The damage in one line, if there is any.
    pub fn complaint(&self, kind: &Kind) -> Option<String> {
        let Finding { address, what } = self.damage.first()?;
        let state = match (self.interrupted, self.damage.len()) {
            (true, _) => "has unfinished work".into(),
            (_, 1) => "is damaged".into(),
            (_, count) => format!("is damaged in {count} places, first"),
        };
        let advice = self.advice.map(|advice| format!("; {advice}")).unwrap_or_default();
        Some(format!("the {} {state} at {address:#x}: {what}{advice}", kind.noun))
    }

    /// Lists each finding, then sums up.
    pub fn check(&self, located: &Located) -> anyhow::Result<()> {
        output::print(|out| {
            for Finding { address, what } in &self.damage {
                writeln!(out, "{address:#x}: {what}")?;
            }
            for note in &self.notes {
                writeln!(out, "note: {note}")?;
            }
            Ok(writeln!(out, "{}: {}", self.health(located), self.summary)?)
        })?;
        located.verdict(self.complaint(located.kind))
    }

    /// Shows the configuration and fill.
    pub fn info(&self, located: &Located, Json { json }: Json) -> anyhow::Result<()> {
        let mut info = json!({
            "kind": located.kind.name,
            "health": self.health(located),
            "offset": located.found.base,
            "size": located.found.geometry.capacity,
        });
        for (key, value) in self.details.as_object().into_iter().flatten() {
            info[key] = value.clone();
        }
        output::print(|out| {
            if json {
                return Ok(writeln!(out, "{}", output::json(format_args!("{info:#}")))?);
            }
            info["offset"] = format!("{:#x}", located.found.base).into();
            for (key, value) in info.as_object().into_iter().flatten() {
                for line in lines(value) {
                    writeln!(out, "{:<19}{line}", key.replace('_', " "))?;
                }
            }
            Ok(())
        })?;
        located.verdict(self.complaint(located.kind))
    }

    pub fn health(&self, located: &Located) -> &'static str {
        match () {
            () if located.truncation.is_some() => "truncated",
            () if self.damage.is_empty() => HEALTHY,
            () if self.interrupted => "interrupted",
            () => "damaged",
        }
    }
}

/// One of a report's details, for people.
fn lines(value: &Value) -> Vec<String> {
    match value {
        Value::Null => vec!["none".into()],
        Value::String(text) => vec![printable(text.as_bytes())],
        Value::Number(number) if number.is_f64() => {
            vec![format!("{:.2}", number.as_f64().unwrap_or_default())]
        }
        Value::Object(map) => {
            let line = |(key, value): (&String, _)| {
                format!("{}={}", printable(key.as_bytes()), lines(value).concat())
            };
            map.iter().map(line).collect()
        }
        other => vec![printable(other.to_string().as_bytes())],
    }
}

pub fn check(located: &Located) -> anyhow::Result<()> {
    (located.kind.examine)(located)?.check(located)
}

pub fn info(located: &Located, json: Json) -> anyhow::Result<()> {
    (located.kind.examine)(located)?.info(located, json)
}

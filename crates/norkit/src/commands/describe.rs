//! `info` and `check`, which work alike for every kind of store.

use std::io::Write;

use serde_json::{Value, json};

use crate::image::{Access, Target};
use crate::output::{self, printable};
use crate::store::{Finding, Located, Report, StoreKind, locate};

/// The option that every `info` has.
#[derive(clap::Args)]
pub struct Json {
    /// Print one JSON object.
    #[arg(long)]
    pub json: bool,
}

/// Runs `check` on the store of this `kind` in `target`.
pub fn check(target: &Target, kind: &dyn StoreKind) -> anyhow::Result<()> {
    let located = locate(target, kind, Access::Read)?;
    print_check(&located, &kind.examine(&located)?)
}

/// Runs `info` on the store of this `kind` in `target`.
pub fn info(target: &Target, kind: &dyn StoreKind, json: Json) -> anyhow::Result<()> {
    let located = locate(target, kind, Access::Read)?;
    print_info(&located, &kind.examine(&located)?, json)
}

/// Prints each finding and note of `report`, and then a line that sums them up.
pub fn print_check(located: &Located, report: &Report) -> anyhow::Result<()> {
    output::print(|out| {
        for Finding { address, what } in &report.damage {
            writeln!(out, "{address:#x}: {what}")?;
        }
        for note in &report.notes {
            writeln!(out, "note: {note}")?;
        }
        Ok(writeln!(out, "{}: {}", report.health(located).name(), report.summary)?)
    })?;
    located.verdict(report.damage_message(located.labels))
}

/// Prints the store's configuration and fill, from `report`.
pub fn print_info(located: &Located, report: &Report, Json { json }: Json) -> anyhow::Result<()> {
    let mut info = json!({
        "kind": located.labels.name,
        "health": report.health(located).name(),
        "offset": located.found.base,
        "size": located.found.geometry.capacity,
    });
    for (key, value) in report.details.as_object().into_iter().flatten() {
        info[key] = value.clone();
    }
    output::print(|out| {
        if json {
            return Ok(writeln!(out, "{}", output::json(format_args!("{info:#}")))?);
        }
        info["offset"] = format!("{:#x}", located.found.base).into();
        for (key, value) in info.as_object().into_iter().flatten() {
            let given = report.detail_lines.iter().find(|(name, _)| name == key);
            for line in given.map_or_else(|| lines(value), |(_, lines)| lines.clone()) {
                writeln!(out, "{:<19}{line}", key.replace('_', " "))?;
            }
        }
        Ok(())
    })?;
    located.verdict(report.damage_message(located.labels))
}

/// Formats one of a report's details as lines of text.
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

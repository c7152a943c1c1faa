//! The results, as Markdown and as JSON.

use std::path::Path;

use anyhow::{Context, bail};
use serde_json::{Value, json};

use super::measure::Ram;

const MARKER: &str = "<!-- footprint -->";

pub struct Row {
    store: &'static str,
    measure: String,
    value: u64,
    unit: &'static str,
    /// What `value` is the sum of.
    ram: Option<Ram>,
    target: Option<u64>,
}

impl Row {
    pub fn new(store: &'static str, measure: &str, bytes: u64) -> Self {
        Self {
            store,
            measure: measure.to_owned(),
            value: bytes,
            unit: "B",
            ram: None,
            target: None,
        }
    }

    pub fn ram(store: &'static str, measure: &str, ram: Ram) -> Self {
        Self { ram: Some(ram), ..Self::new(store, measure, ram.total()) }
    }

    pub fn instructions(store: &'static str, measure: &str, count: u64) -> Self {
        Self { unit: "instructions", ..Self::new(store, measure, count) }
    }

    pub fn panics(store: &'static str, count: usize) -> Self {
        Self { unit: "places", ..Self::new(store, "panics linked", count as u64) }
    }

    pub fn at_most(self, target: u64) -> Self {
        Self { target: Some(target), ..self }
    }

    fn met(&self) -> Option<bool> {
        self.target.map(|target| self.value <= target)
    }
}

/// `number`, with commas between the thousands.
fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

pub fn markdown(rows: &[Row]) -> String {
    let mut table = String::from(
        "| Store | Measure | Static RAM | Future | Peak stack | Total | Target | Met |\n\
         |---|---|--:|--:|--:|--:|--:|---|\n",
    );
    for row in rows {
        let bytes = |count: Option<u64>| count.map(|n| grouped(n) + " B").unwrap_or_default();
        let cells = [
            row.store.to_owned(),
            row.measure.clone(),
            bytes(row.ram.map(|ram| ram.state)),
            bytes(row.ram.map(|ram| ram.future).filter(|&bytes| bytes > 0)),
            bytes(row.ram.map(|ram| ram.stack)),
            format!("{} {}", grouped(row.value), row.unit),
            row.target.map(|target| format!("≤ {}", grouped(target))).unwrap_or_default(),
            row.met().map_or("", |met| if met { "yes" } else { "**no**" }).to_owned(),
        ];
        table += &format!("| {} |\n", cells.join(" | "));
    }
    table
}

pub fn json(rows: &[Row]) -> Value {
    let object = |row: &Row| {
        json!({
            "store": row.store,
            "measure": row.measure,
            "static": row.ram.map(|ram| ram.state),
            "future": row.ram.map(|ram| ram.future),
            "stack": row.ram.map(|ram| ram.stack),
            "ours": row.value,
            "value": row.value,
            "unit": row.unit,
            "target": row.target,
            "met": row.met(),
        })
    };
    rows.iter().map(object).collect()
}

/// The text around a page's table.
pub struct Page {
    before: String,
    after: String,
}

impl Page {
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let text = std::fs::read_to_string(path).map_err(Into::into);
        text.and_then(|text| Self::parse(&text))
            .with_context(|| format!("cannot put the table in {}", path.display()))
    }

    fn parse(text: &str) -> anyhow::Result<Self> {
        let [before, _, after] = text.split(MARKER).collect::<Vec<_>>()[..] else {
            bail!("it must have {MARKER} exactly twice");
        };
        Ok(Self { before: before.into(), after: after.into() })
    }

    pub fn with(&self, table: &str) -> String {
        format!("{}{MARKER}\n\n{table}\n{MARKER}{}", self.before, self.after)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn state_future_and_stack_count_together_against_the_target() {
        let row = |target| {
            Row::ram("a", "RAM", Ram { state: 1000, future: 20, stack: 5 }).at_most(target)
        };
        let table = markdown(&[row(1024), row(1025)]);
        assert!(table.contains("| 1,000 B | 20 B | 5 B | 1,025 B | ≤ 1,024 | **no** |"), "{table}");
        assert!(table.ends_with("| ≤ 1,025 | yes |\n"), "{table}");
    }

    #[test]
    fn only_the_text_between_two_markers_is_replaced() {
        let page = Page::parse(&format!("a\n{MARKER}\nold\n{MARKER}\nb\n")).unwrap();
        assert_eq!(page.with("new\n"), format!("a\n{MARKER}\n\nnew\n\n{MARKER}\nb\n"));
        assert!(Page::parse(MARKER).is_err());
        assert!(Page::parse(&MARKER.repeat(3)).is_err());
    }
}

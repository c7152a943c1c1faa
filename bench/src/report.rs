//! Rows, and the forms that they are printed in.

use std::path::Path;

use anyhow::Context;
use serde_json::json;

/// What a row must reach.
#[derive(Clone, Copy)]
pub enum Target {
    /// Ours over the peer's.
    RatioAtMost(f64),
    RatioAtLeast(f64),
    /// Ours, in the row's unit.
    AtMost(f64),
}

pub struct Row {
    pub store: &'static str,
    pub workload: String,
    pub unit: &'static str,
    pub ours: f64,
    /// The first is the one that the ratio is taken to.
    pub peers: Vec<(&'static str, f64)>,
    pub target: Target,
    /// The erases of each sector, ours and the peer's, for the wear plot.
    pub wear: Option<[Vec<u32>; 2]>,
}

/// The name that the tenfold rows give their peer.
pub const OURS_AT_1X: &str = "ours at 1×";

impl Row {
    pub fn new(
        workload: impl Into<String>,
        unit: &'static str,
        ours: f64,
        peers: &[(&'static str, f64)],
        target: Target,
    ) -> Self {
        Self {
            store: "",
            workload: workload.into(),
            unit,
            ours,
            peers: peers.to_vec(),
            target,
            wear: None,
        }
    }

    pub fn ratio(&self) -> f64 {
        self.ours / self.peers[0].1
    }

    pub fn target_ratio(&self) -> f64 {
        match self.target {
            Target::RatioAtMost(ratio) | Target::RatioAtLeast(ratio) => ratio,
            Target::AtMost(limit) => limit / self.peers[0].1,
        }
    }

    pub fn is_met(&self) -> bool {
        match self.target {
            Target::RatioAtMost(ratio) => self.ratio() <= ratio,
            Target::RatioAtLeast(ratio) => self.ratio() >= ratio,
            Target::AtMost(limit) => self.ours <= limit,
        }
    }

    fn cells(&self) -> [String; 7] {
        let peers: Vec<String> =
            self.peers.iter().map(|(name, value)| format!("{name} {}", number(*value))).collect();
        let target = match self.target {
            Target::RatioAtMost(ratio) => format!("≤ {ratio}×"),
            Target::RatioAtLeast(ratio) => format!("≥ {ratio}×"),
            Target::AtMost(limit) => format!("≤ {limit}"),
        };
        let met = if self.is_met() { "yes" } else { "**no**" };
        let workload = format!("{} ({})", self.workload, self.unit);
        [
            self.store.into(),
            workload,
            number(self.ours),
            peers.join("; "),
            format!("{:.3}", self.ratio()),
            target,
            met.into(),
        ]
    }
}

/// Three significant digits, or all of a whole number.
fn number(value: f64) -> String {
    let decimals =
        if value.fract() == 0.0 { 0 } else { (2.0 - value.log10().floor()).max(0.0) as usize };
    format!("{value:.decimals$}")
}

/// A Markdown table whose columns line up in a terminal too.
pub fn markdown<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let mut lines: Vec<[String; N]> = [header.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0)
    });
    lines.insert(1, widths.map(|width| "-".repeat(width)));
    let join = |line: &[String; N]| {
        line.iter().zip(widths).map(|(cell, width)| format!("| {cell:width$} ")).collect::<String>()
            + "|"
    };
    lines.iter().map(join).collect::<Vec<_>>().join("\n")
}

pub fn table(rows: &[Row]) -> String {
    let table = markdown(
        ["Store", "Workload", "Ours", "Peers", "Ratio", "Target", "Met"],
        rows.iter().map(Row::cells),
    );
    let met = rows.iter().filter(|row| row.is_met()).count();
    format!(
        "{table}\n\n{met} of {} targets are met. Times are from a model of a W25Q-class part, not a measurement of one.",
        rows.len()
    )
}

pub fn json(rows: &[Row]) -> String {
    let describe = |row: &Row| {
        json!({
            "store": row.store,
            "workload": row.workload,
            "ours": row.ours,
            "peer": row.peers[0].1,
            "ratio": row.ratio(),
            "target": row.target_ratio(),
            "met": row.is_met(),
            "unit": row.unit,
            "better": if let Target::RatioAtLeast(_) = row.target { "higher" } else { "lower" },
            "peers": serde_json::Map::from_iter(row.peers.iter().map(|(name, value)| (name.to_string(), json!(value)))),
        })
    };
    format!("{:#}", rows.iter().map(describe).collect::<serde_json::Value>())
}

/// Replaces what lies between the page's two markers.
pub fn update_page(path: &Path, rows: &[Row]) -> anyhow::Result<()> {
    const MARKER: &str = "<!-- results -->";
    let page =
        std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
    let [before, _, after] = page.split(MARKER).collect::<Vec<_>>()[..] else {
        anyhow::bail!("{} must hold {MARKER} twice", path.display());
    };
    Ok(std::fs::write(path, format!("{before}{MARKER}\n{}\n{MARKER}{after}", table(rows)))?)
}

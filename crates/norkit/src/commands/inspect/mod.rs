//! `norkit inspect`: every store in a dump of a whole chip.

mod map;
mod svg;

use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::bail;
use serde_json::{Value, json};

use crate::commands::export::save;
use crate::image::{Access, Found, Image, NOT_FOUND, Target, hex};
use crate::kind::{Finding, HEALTHY, Json, KINDS, Kind, Report};
use crate::number::show_size;
use crate::output::{self, Damaged, printable};
use map::Map;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    format: Json,
    /// Save the sector map as a picture.
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Replace FILE even if its name does not end in .svg.
    #[arg(long, requires = "svg")]
    force: bool,
}

/// A store, and what reading it showed.
struct Store {
    kind: &'static Kind,
    found: Found,
    health: &'static str,
    report: Report,
    truncation: Option<String>,
}

/// A header in a format version that this release does not know.
pub struct Unsupported {
    kind: &'static Kind,
    address: u64,
    version: u8,
}

struct Survey {
    /// The image's name, made printable.
    name: String,
    image: Image,
    /// The addresses looked at.
    window: Range<u64>,
    stores: Vec<Store>,
    unsupported: Vec<Unsupported>,
    truncation: Option<String>,
}

/// The stores of every kind in `window`, in order, and the headers that we cannot read.
pub fn stores(
    image: &Image,
    window: Range<u64>,
) -> (Vec<(&'static Kind, Found)>, Vec<Unsupported>) {
    let (mut stores, mut unsupported) = (Vec::new(), Vec::new());
    for kind in KINDS {
        let scan = (kind.find)(image, window.clone());
        stores.extend(scan.stores.into_iter().map(|found| (kind, found)));
        unsupported.extend(scan.unsupported.map(|(address, version)| Unsupported {
            kind,
            address,
            version,
        }));
    }
    stores.sort_by_key(|(_, found)| found.base);
    // Inside a store, such a header is that store's data.
    unsupported.retain(|header| !stores.iter().any(|(_, found)| found.owns(header.address)));
    (stores, unsupported)
}

impl Store {
    fn fill(&self) -> Option<f64> {
        let Report { used, capacity, .. } = self.report;
        (capacity > 0).then(|| (used as f64 / capacity as f64).min(1.0))
    }

    /// Kind, offset, size, version, fill and health, for people.
    fn columns(&self) -> [String; 6] {
        [
            self.kind.name.into(),
            format!("{:#010x}", self.found.base),
            show_size(self.found.geometry.capacity),
            self.found.version.map_or("-".into(), |version| version.to_string()),
            self.fill().map_or("-".into(), |fill| format!("{:.1}%", 100.0 * fill)),
            self.health.into(),
        ]
    }

    /// The lines that go under those.
    fn remarks(&self) -> impl Iterator<Item = String> {
        let damage =
            self.report.damage.iter().map(|it| format!("{:#010x}: {}", it.address, it.what));
        damage.chain(self.report.notes.iter().map(|note| format!("note: {note}")))
    }

    fn json(&self) -> Value {
        let Self { kind, found, health, report, .. } = self;
        let finding = |it: &Finding| json!({ "address": it.address, "what": it.what });
        json!({
            "kind": kind.name,
            "offset": found.base,
            "size": found.geometry.capacity,
            "version": found.version,
            "fill": self.fill(),
            "health": health,
            "damage": report.damage.iter().map(finding).collect::<Value>(),
            "notes": report.notes,
            "details": report.details,
        })
    }
}

impl Unsupported {
    fn columns(&self) -> [String; 6] {
        let (address, version) = (format!("{:#010x}", self.address), self.version.to_string());
        [self.kind.name.into(), address, "-".into(), version, "-".into(), "unsupported".into()]
    }

    fn json(&self) -> Value {
        json!({
            "kind": self.kind.name,
            "offset": self.address,
            "size": null,
            "version": self.version,
            "fill": null,
            "health": "unsupported",
            "damage": [],
            "notes": [],
            "details": null,
        })
    }
}

/// Notes which stores overlap. One that starts inside a healthy store, and does not
/// read as healthy itself, is that store's data.
fn untangle(mut stores: Vec<Store>) -> Vec<Store> {
    let places: Vec<_> =
        stores.iter().map(|it| (it.kind, it.found, it.health == HEALTHY)).collect();
    stores.retain(|store| {
        let holds = |&(_, outer, healthy): &(_, Found, bool)| {
            healthy && outer.base < store.found.base && outer.owns(store.found.base.into())
        };
        store.health == HEALTHY || !places.iter().any(holds)
    });
    for Store { found, report, .. } in &mut stores {
        let overlaps =
            |other: &Found| other != found && found.parts().iter().any(|part| other.meets(part));
        report.notes.extend(places.iter().find(|(_, other, _)| overlaps(other)).map(
            |(kind, other, _)| {
                format!(
                    "it overlaps the {} at {:#x}: one is left over, or is a file in the other",
                    kind.noun, other.base
                )
            },
        ));
    }
    stores
}

const HEADINGS: [&str; 6] = ["kind", "offset", "size", "version", "fill", "health"];

impl Survey {
    fn take(target: &Target) -> anyhow::Result<Self> {
        let image = target.open(Access::Read)?;
        let window = target.window(&image)?;
        let (found, unsupported) = stores(&image, window.clone());
        let asked = if target.size.is_some() { window.clone() } else { 0..0 };
        let truncation = target.truncation(&image, "partition", asked);
        let name = printable(target.path.as_os_str().as_encoded_bytes());
        let mut survey = Self { name, image, window, stores: Vec::new(), unsupported, truncation };
        let bar = output::progress(found.len() as u64);
        let examine = |&(kind, store): &(_, Found)| survey.examine(target, kind, store);
        let stores = bar.wrap_iter(found.iter()).map(examine).collect();
        bar.finish_and_clear();
        survey.stores = untangle(stores);
        let first_cut = survey.stores.iter().find_map(|store| store.truncation.clone());
        survey.truncation = survey.truncation.take().or(first_cut).or(survey.ragged_end());
        Ok(survey)
    }

    fn examine(&self, target: &Target, kind: &'static Kind, found: Found) -> Store {
        let unreadable = |error: anyhow::Error| {
            let what = printable(error.root_cause().to_string().as_bytes());
            let damage = vec![Finding { address: found.base.into(), what }];
            Report { summary: "it cannot be read".into(), damage, ..Report::default() }
        };
        let located = match target.at(&self.image, kind, found) {
            Ok(located) => located,
            Err(error) => {
                return Store {
                    kind,
                    found,
                    health: "damaged",
                    report: unreadable(error),
                    truncation: None,
                };
            }
        };
        let mut report = (kind.examine)(&located).unwrap_or_else(unreadable);
        report.notes.extend(located.assumption.iter().map(|note| printable(note.as_bytes())));
        Store {
            kind,
            found,
            health: report.health(&located),
            report,
            truncation: located.truncation,
        }
    }

    /// The stores' sector: the largest up to 4 KiB, or else the smallest. An FDS page
    /// may be several sectors, so only its power of two counts.
    fn sector(&self) -> u64 {
        let unit = |store: &Store| 1 << store.found.geometry.erase_size.trailing_zeros().min(20);
        let units = || self.stores.iter().map(unit);
        units().filter(|&unit| unit <= 4096).max().or(units().min()).unwrap_or(4096)
    }

    /// No chip ends inside a sector, so a raw dump that does is truncated.
    fn ragged_end(&self) -> Option<String> {
        let end = self.image.end();
        let applies = !self.image.is_hex() && !self.stores.is_empty() && self.window.end > end;
        (applies && !(end - self.window.start).is_multiple_of(self.sector().min(4096)))
            .then(|| format!("{} is truncated: it ends at {end:#x}, inside a sector", self.name))
    }

    fn title(&self) -> String {
        let Range { start, end } = self.image.extent();
        match self.image.is_hex() {
            true => format!("{}: Intel HEX, {start:#x} to {end:#x}", self.name),
            false => format!("{}: raw, {}", self.name, show_size(end)),
        }
    }

    fn json(&self) -> Value {
        let Range { start, end } = self.image.extent();
        let stores = self.stores.iter().map(Store::json);
        json!({
            "format": if self.image.is_hex() { "ihex" } else { "raw" },
            "start": start,
            "end": end,
            "truncated": self.truncation.is_some(),
            "stores": stores.chain(self.unsupported.iter().map(Unsupported::json)).collect::<Value>(),
        })
    }

    /// The table of stores, line by line, each with the kind that it introduces.
    fn table(&self) -> Vec<(Option<&'static Kind>, String)> {
        let row = |[kind, offset, size, version, fill, health]: [String; 6], contents: &str| {
            let line =
                format!("{kind:<10}{offset:<10}{size:>10}{version:>9}{fill:>8}  {health:<13}");
            (line + contents).trim_end().to_owned()
        };
        let mut lines = vec![(None, row(HEADINGS.map(String::from), "contents"))];
        for store in &self.stores {
            lines.push((Some(store.kind), row(store.columns(), &store.report.summary)));
            lines.extend(store.remarks().map(|remark| (None, format!("  {remark}"))));
        }
        lines.extend(self.unsupported.iter().map(|it| (None, row(it.columns(), ""))));
        lines
    }

    fn verdict(self) -> anyhow::Result<()> {
        let complaint = || self.stores.iter().find_map(|store| store.report.complaint(store.kind));
        if let Some(cause) = self.truncation.clone().or_else(complaint) {
            bail!(Damaged(cause));
        }
        if let Some(Unsupported { kind, address, version }) = self.unsupported.first() {
            bail!(
                "the {} at {address:#x} has format version {version}, which this norkit cannot read",
                kind.noun
            );
        }
        anyhow::ensure!(!self.stores.is_empty(), "no store found in {}: {NOT_FOUND}", self.name);
        Ok(())
    }
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let survey = Survey::take(&options.target)?;
    let map = Map::new(&survey);
    if let Some(path) = &options.svg {
        let replace = options.force || hex::has_extension(path, &["svg"]);
        save(path, &options.target, replace, |out| Ok(svg::draw(out, &survey, &map)?))?;
    }
    output::print(|out| {
        if options.format.json {
            return Ok(writeln!(out, "{}", output::json(format_args!("{:#}", survey.json())))?);
        }
        writeln!(out, "{}\n", survey.title())?;
        for (_, line) in survey.table() {
            writeln!(out, "{line}")?;
        }
        Ok(write!(out, "\n{map}")?)
    })?;
    survey.verdict()
}

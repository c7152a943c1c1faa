//! Examines every store in an image, and presents the result as a table or as JSON.

use std::ops::Range;

use anyhow::bail;
use serde_json::{Value, json};

use crate::image::{Access, Image, Target};
use crate::number::show_size;
use crate::output::{self, Damaged, printable};
use crate::store::{
    Catalog, Contents, Finding, Found, Health, Labels, Located, NOT_FOUND, Report, StoreKind,
    Unsupported,
};

/// A store, and what reading it showed.
pub struct ExaminedStore {
    pub labels: Labels,
    pub found: Found,
    health: Health,
    pub report: Report,
    truncation: Option<String>,
}

/// Everything that `inspect` found in an image.
pub struct Survey {
    /// The image's name, made printable.
    name: String,
    pub image: Image,
    /// The addresses looked at.
    pub window: Range<u64>,
    pub stores: Vec<ExaminedStore>,
    unsupported: Vec<Unsupported>,
    truncation: Option<String>,
}

impl ExaminedStore {
    fn fill(&self) -> Option<f64> {
        let Report { used, capacity, .. } = self.report;
        (capacity > 0).then(|| (used as f64 / capacity as f64).min(1.0))
    }

    /// The store's row in the table, in the order of [`HEADINGS`].
    fn columns(&self) -> [String; 6] {
        [
            self.labels.name.into(),
            format!("{:#010x}", self.found.base),
            show_size(self.found.geometry.capacity),
            self.found.version.map_or("-".into(), |version| version.to_string()),
            self.fill().map_or("-".into(), |fill| format!("{:.1}%", 100.0 * fill)),
            self.health.name().into(),
        ]
    }

    /// The damage and the notes, which are printed under the store's row.
    fn remarks(&self) -> impl Iterator<Item = String> {
        let damage =
            self.report.damage.iter().map(|it| format!("{:#010x}: {}", it.address, it.what));
        damage.chain(self.report.notes.iter().map(|note| format!("note: {note}")))
    }

    fn json(&self) -> Value {
        let Self { labels, found, health, report, .. } = self;
        let finding = |it: &Finding| json!({ "address": it.address, "what": it.what });
        json!({
            "kind": labels.name,
            "offset": found.base,
            "size": found.geometry.capacity,
            "version": found.version,
            "fill": self.fill(),
            "health": health.name(),
            "damage": report.damage.iter().map(finding).collect::<Value>(),
            "notes": report.notes,
            "details": report.details,
        })
    }
}

fn unsupported_columns(header: &Unsupported) -> [String; 6] {
    let (address, version) = (format!("{:#010x}", header.address), header.version.to_string());
    let name = header.kind.labels().name;
    [name.into(), address, "-".into(), version, "-".into(), "unsupported".into()]
}

fn unsupported_json(header: &Unsupported) -> Value {
    json!({
        "kind": header.kind.labels().name,
        "offset": header.address,
        "size": null,
        "version": header.version,
        "fill": null,
        "health": "unsupported",
        "damage": [],
        "notes": [],
        "details": null,
    })
}

/// Adds a note to each store that overlaps another. An unhealthy store that starts inside a
/// healthy one is dropped from the list, because it is probably data, such as an image in a file.
fn resolve_overlaps(mut stores: Vec<ExaminedStore>) -> Vec<ExaminedStore> {
    let places: Vec<_> =
        stores.iter().map(|it| (it.labels, it.found, it.health == Health::Healthy)).collect();
    stores.retain(|store| {
        let holds = |&(_, outer, healthy): &(_, Found, bool)| {
            healthy && outer.base < store.found.base && outer.owns(store.found.base.into())
        };
        store.health == Health::Healthy || !places.iter().any(holds)
    });
    for ExaminedStore { found, report, .. } in &mut stores {
        let overlaps =
            |other: &Found| other != found && found.parts().iter().any(|part| other.overlaps(part));
        report.notes.extend(places.iter().find(|(_, other, _)| overlaps(other)).map(
            |(labels, other, _)| {
                format!(
                    "it overlaps the {} at {:#x}: one is left over, or is a file in the other",
                    labels.noun, other.base
                )
            },
        ));
    }
    stores
}

const HEADINGS: [&str; 6] = ["kind", "offset", "size", "version", "fill", "health"];

impl Survey {
    /// Opens the image, and examines every store in it.
    pub fn new(target: &Target, catalog: Catalog) -> anyhow::Result<Self> {
        let image = target.open(Access::Read)?;
        let window = target.window(&image)?;
        let Contents { stores: found, unsupported } = catalog.find_all(&image, window.clone());
        let asked = if target.size.is_some() { window.clone() } else { 0..0 };
        let truncation = target.truncation(&image, "partition", asked);
        let name = printable(target.path.as_os_str().as_encoded_bytes());
        let mut survey = Self { name, image, window, stores: Vec::new(), unsupported, truncation };
        let bar = output::progress(found.len() as u64);
        let examine = |&(kind, store): &(_, Found)| survey.examine(target, kind, store);
        let stores = bar.wrap_iter(found.iter()).map(examine).collect();
        bar.finish_and_clear();
        survey.stores = resolve_overlaps(stores);
        let store_truncation = survey.stores.iter().find_map(|store| store.truncation.clone());
        survey.truncation =
            survey.truncation.take().or(store_truncation).or(survey.partial_sector_message());
        Ok(survey)
    }

    fn examine(&self, target: &Target, kind: &dyn StoreKind, found: Found) -> ExaminedStore {
        let labels = kind.labels();
        let unreadable = |error: anyhow::Error| {
            let what = printable(error.root_cause().to_string().as_bytes());
            let damage = vec![Finding { address: found.base.into(), what }];
            Report { summary: "it cannot be read".into(), damage, ..Report::default() }
        };
        let located = match Located::new(target, &self.image, labels, found) {
            Ok(located) => located,
            Err(error) => {
                return ExaminedStore {
                    labels,
                    found,
                    health: Health::Damaged,
                    report: unreadable(error),
                    truncation: None,
                };
            }
        };
        let mut report = kind.examine(&located).unwrap_or_else(unreadable);
        report.notes.extend(located.assumption.iter().map(|note| printable(note.as_bytes())));
        ExaminedStore {
            labels,
            found,
            health: report.health(&located),
            report,
            truncation: located.truncation,
        }
    }

    /// A guess at the chip's sector size: the largest erase size of any store up to 4 KiB, or else
    /// the smallest. An FDS page may be several sectors, so each size is first reduced to the
    /// largest power of two that divides it.
    pub fn sector_size(&self) -> u64 {
        let unit =
            |store: &ExaminedStore| 1 << store.found.geometry.erase_size.trailing_zeros().min(20);
        let units = || self.stores.iter().map(unit);
        units().filter(|&unit| unit <= 4096).max().or(units().min()).unwrap_or(4096)
    }

    /// No chip ends inside a sector, so a raw dump that does is truncated.
    fn partial_sector_message(&self) -> Option<String> {
        let end = self.image.end();
        let applies = !self.image.is_hex() && !self.stores.is_empty() && self.window.end > end;
        (applies && !(end - self.window.start).is_multiple_of(self.sector_size().min(4096)))
            .then(|| format!("{} is truncated: it ends at {end:#x}, inside a sector", self.name))
    }

    pub fn title(&self) -> String {
        let Range { start, end } = self.image.extent();
        match self.image.is_hex() {
            true => format!("{}: Intel HEX, {start:#x} to {end:#x}", self.name),
            false => format!("{}: raw, {}", self.name, show_size(end)),
        }
    }

    pub fn json(&self) -> Value {
        let Range { start, end } = self.image.extent();
        let stores = self.stores.iter().map(ExaminedStore::json);
        json!({
            "format": if self.image.is_hex() { "ihex" } else { "raw" },
            "start": start,
            "end": end,
            "truncated": self.truncation.is_some(),
            "stores": stores.chain(self.unsupported.iter().map(unsupported_json)).collect::<Value>(),
        })
    }

    /// The table of stores, line by line, each store's own row with its labels.
    pub fn table(&self) -> Vec<(Option<Labels>, String)> {
        let row = |[kind, offset, size, version, fill, health]: [String; 6], contents: &str| {
            let line =
                format!("{kind:<10}{offset:<10}{size:>10}{version:>9}{fill:>8}  {health:<13}");
            (line + contents).trim_end().to_owned()
        };
        let mut lines = vec![(None, row(HEADINGS.map(String::from), "contents"))];
        for store in &self.stores {
            lines.push((Some(store.labels), row(store.columns(), &store.report.summary)));
            lines.extend(store.remarks().map(|remark| (None, format!("  {remark}"))));
        }
        lines.extend(self.unsupported.iter().map(|it| (None, row(unsupported_columns(it), ""))));
        lines
    }

    /// The command's result: an error unless there are stores and all of them are healthy.
    pub fn verdict(self) -> anyhow::Result<()> {
        let damage =
            || self.stores.iter().find_map(|store| store.report.damage_message(store.labels));
        if let Some(cause) = self.truncation.clone().or_else(damage) {
            bail!(Damaged(cause));
        }
        if let Some(Unsupported { kind, address, version }) = self.unsupported.first() {
            bail!(
                "the {} at {address:#x} has format version {version}, which this norkit cannot read",
                kind.labels().noun
            );
        }
        anyhow::ensure!(!self.stores.is_empty(), "no store found in {}: {NOT_FOUND}", self.name);
        Ok(())
    }
}

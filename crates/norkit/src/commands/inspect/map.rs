//! The sector map, and its drawing in a terminal.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;

use super::survey::Survey;
use crate::number::show_size;
use crate::store::{Catalog, Labels};

pub const COLUMNS: u64 = 64;
/// Beyond this many rows, a cell stands for several sectors.
const MAX_ROWS: usize = 32;

/// What one cell of the map shows.
#[derive(Clone, Copy)]
pub enum MapCell {
    /// Written, in a store.
    Written(Labels),
    /// Blank, in a store.
    Free(Labels),
    Damaged,
    /// Written, in no store.
    Other,
    /// Blank, and in no store.
    Blank,
    /// In a store, past the end of a truncated dump.
    Missing,
    /// Not in the dump.
    Absent,
}

impl MapCell {
    pub fn symbol(self) -> char {
        match self {
            Self::Written(labels) => labels.letter,
            Self::Free(labels) => labels.letter.to_ascii_lowercase(),
            Self::Damaged => '!',
            Self::Other => '#',
            Self::Blank => '.',
            Self::Missing => '?',
            Self::Absent => ' ',
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Written(labels) | Self::Free(labels) => labels.name,
            Self::Damaged => "damage",
            Self::Other => "other data",
            Self::Blank => "erased",
            Self::Missing => "missing",
            Self::Absent => "",
        }
    }
}

pub struct Map {
    /// The bytes in a cell.
    pub cell_size: u64,
    /// Each row's address and cells. Rows that the dump has nothing of are left out.
    pub rows: Vec<(u64, Vec<MapCell>)>,
    /// Gives the order of the stores in the legend.
    catalog: Catalog,
}

/// The numbers of the rows that `ranges` touch, unless they are too many.
fn rows_of(ranges: &[Range<u64>], cell: u64) -> Option<BTreeSet<u64>> {
    let (width, mut rows) = (cell * COLUMNS, BTreeSet::new());
    let mut touched =
        ranges.iter().flat_map(|range| range.start / width..range.end.div_ceil(width));
    let fit = touched.all(|row| {
        rows.insert(row);
        rows.len() <= MAX_ROWS
    });
    fit.then_some(rows)
}

fn classify(survey: &Survey, cell: Range<u64>) -> MapCell {
    let Survey { image, window, stores, .. } = survey;
    let overlaps = |range: &Range<u64>| range.start < cell.end && cell.start < range.end;
    let mut here = stores.iter().filter(|store| store.found.parts().iter().any(overlaps));
    let mut damage = stores.iter().flat_map(|store| &store.report.damage);
    // If stores share the cell, show the one that starts last. Otherwise a small store would be
    // hidden by the end of the store before it.
    match here.next_back() {
        Some(_) if cell.start >= image.end() => MapCell::Missing,
        Some(_) if damage.any(|finding| cell.contains(&finding.address)) => MapCell::Damaged,
        Some(store) if image.is_blank(cell.clone()) => MapCell::Free(store.labels),
        Some(store) => MapCell::Written(store.labels),
        None if !overlaps(window) || !overlaps(&image.extent()) => MapCell::Absent,
        None if image.is_blank(cell.clone()) => MapCell::Blank,
        None => MapCell::Other,
    }
}

impl Map {
    pub fn new(survey: &Survey, catalog: Catalog) -> Self {
        let mut ranges = survey.image.runs(survey.window.clone());
        ranges.extend(survey.stores.iter().flat_map(|store| store.found.parts()));
        let mut cell = survey.sector_size();
        let rows = loop {
            match rows_of(&ranges, cell) {
                Some(rows) => break rows,
                None => cell *= 2,
            }
        };
        let row = |number: u64| {
            let start = number * cell * COLUMNS;
            let at = |column: u64| start + column * cell;
            (start, (0..COLUMNS).map(|n| classify(survey, at(n)..at(n + 1))).collect())
        };
        Self { cell_size: cell, rows: rows.into_iter().map(row).collect(), catalog }
    }

    /// The kinds of cell that the map has.
    pub fn legend(&self) -> Vec<MapCell> {
        let cells = || self.rows.iter().flat_map(|(_, cells)| cells);
        let others = [MapCell::Damaged, MapCell::Other, MapCell::Blank, MapCell::Missing];
        let all = self.catalog.0.iter().map(|kind| MapCell::Written(kind.labels())).chain(others);
        all.filter(|entry| cells().any(|cell| cell.meaning() == entry.meaning())).collect()
    }

    /// Whether rows were left out before row `index`.
    pub fn skips_before(&self, index: usize) -> bool {
        index > 0 && self.rows[index].0 != self.rows[index - 1].0 + self.cell_size * COLUMNS
    }
}

impl fmt::Display for Map {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Sector map, {} a cell. Lower case is erased space in a store.",
            show_size(self.cell_size)
        )?;
        for (index, (address, cells)) in self.rows.iter().enumerate() {
            if self.skips_before(index) {
                writeln!(f, "       ...")?;
            }
            let symbols: String = cells.iter().map(|cell| cell.symbol()).collect();
            writeln!(f, "{address:#010x}  {}", symbols.trim_end())?;
        }
        let entry = |cell: MapCell| format!("{} {}", cell.symbol(), cell.meaning());
        writeln!(f, "{}", self.legend().into_iter().map(entry).collect::<Vec<_>>().join("   "))
    }
}

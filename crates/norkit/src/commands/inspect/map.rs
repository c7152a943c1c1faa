//! The sector map, and its drawing in a terminal.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;

use super::Survey;
use crate::kind::{KINDS, Kind};
use crate::number::show_size;

pub const COLUMNS: u64 = 64;
/// Beyond this many rows, a cell stands for several sectors.
const MAX_ROWS: usize = 32;

#[derive(Clone, Copy)]
pub enum Cell {
    Written(&'static Kind),
    /// Erased, in a store.
    Free(&'static Kind),
    Damaged,
    /// Written, in no store.
    Other,
    Erased,
    /// In a store, past the end of a truncated dump.
    Missing,
    /// Not in the dump.
    Absent,
}

impl Cell {
    pub fn mark(self) -> char {
        match self {
            Self::Written(kind) => kind.letter,
            Self::Free(kind) => kind.letter.to_ascii_lowercase(),
            Self::Damaged => '!',
            Self::Other => '#',
            Self::Erased => '.',
            Self::Missing => '?',
            Self::Absent => ' ',
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Written(kind) | Self::Free(kind) => kind.name,
            Self::Damaged => "damage",
            Self::Other => "other data",
            Self::Erased => "erased",
            Self::Missing => "missing",
            Self::Absent => "",
        }
    }
}

pub struct Map {
    /// The bytes in a cell.
    pub cell: u64,
    /// Each row's address and cells. Rows that the dump has nothing of are left out.
    pub rows: Vec<(u64, Vec<Cell>)>,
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

fn classify(survey: &Survey, cell: Range<u64>) -> Cell {
    let Survey { image, window, stores, .. } = survey;
    let meets = |range: &Range<u64>| range.start < cell.end && cell.start < range.end;
    let mut here = stores.iter().filter(|store| store.found.parts().iter().any(meets));
    let mut damage = stores.iter().flat_map(|store| &store.report.damage);
    // The last has the latest start, so a small store is not hidden by one that ends in its cell.
    match here.next_back() {
        Some(_) if cell.start >= image.end() => Cell::Missing,
        Some(_) if damage.any(|finding| cell.contains(&finding.address)) => Cell::Damaged,
        Some(store) if image.is_erased(cell.clone()) => Cell::Free(store.kind),
        Some(store) => Cell::Written(store.kind),
        None if !meets(window) || !meets(&image.extent()) => Cell::Absent,
        None if image.is_erased(cell.clone()) => Cell::Erased,
        None => Cell::Other,
    }
}

impl Map {
    pub(super) fn new(survey: &Survey) -> Self {
        let mut ranges = survey.image.runs(survey.window.clone());
        ranges.extend(survey.stores.iter().flat_map(|store| store.found.parts()));
        let mut cell = survey.sector();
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
        Self { cell, rows: rows.into_iter().map(row).collect() }
    }

    /// The kinds of cell that the map has.
    pub fn legend(&self) -> Vec<Cell> {
        let cells = || self.rows.iter().flat_map(|(_, cells)| cells);
        let others = [Cell::Damaged, Cell::Other, Cell::Erased, Cell::Missing];
        let all = KINDS.into_iter().map(Cell::Written).chain(others);
        all.filter(|entry| cells().any(|cell| cell.meaning() == entry.meaning())).collect()
    }

    /// Whether rows were left out before row `index`.
    pub fn skips_before(&self, index: usize) -> bool {
        index > 0 && self.rows[index].0 != self.rows[index - 1].0 + self.cell * COLUMNS
    }
}

impl fmt::Display for Map {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Sector map, {} a cell. Lower case is erased space in a store.",
            show_size(self.cell)
        )?;
        for (index, (address, cells)) in self.rows.iter().enumerate() {
            if self.skips_before(index) {
                writeln!(f, "       ...")?;
            }
            let marks: String = cells.iter().map(|cell| cell.mark()).collect();
            writeln!(f, "{address:#010x}  {}", marks.trim_end())?;
        }
        let entry = |cell: Cell| format!("{} {}", cell.mark(), cell.meaning());
        writeln!(f, "{}", self.legend().into_iter().map(entry).collect::<Vec<_>>().join("   "))
    }
}

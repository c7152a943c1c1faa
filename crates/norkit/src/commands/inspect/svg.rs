//! The sector map as a picture.

use std::io::{self, Write};

use super::map::{COLUMNS, Map, MapCell};
use super::survey::Survey;
use crate::number::show_size;

const MARGIN: usize = 16;
/// The pitch of cells, and of lines of text.
const CELL: usize = 14;
const LINE: usize = 18;
/// The width of a character, rounded up.
const CHARACTER: usize = 8;
/// Where the cells start, after the addresses.
const LEFT: usize = MARGIN + 11 * CHARACTER;

/// `text`, which has no control characters, as XML character data.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(c)),
        // Not every viewer keeps a run of ordinary spaces.
        ' ' => "\u{a0}".into(),
        c => c.into(),
    };
    text.chars().map(escape).collect()
}

fn text(out: &mut impl Write, x: usize, y: usize, text: &str) -> io::Result<()> {
    writeln!(out, r#"<text x="{x}" y="{}">{}</text>"#, y + 11, escaped(text))
}

fn square(out: &mut impl Write, x: usize, y: usize, cell: MapCell, tip: &str) -> io::Result<()> {
    let (colour, opacity) = match cell {
        MapCell::Written(labels) => (labels.colour, 1.0),
        MapCell::Free(labels) => (labels.colour, 0.25),
        MapCell::Damaged => ("#d01c1c", 1.0),
        MapCell::Other => ("#777777", 1.0),
        MapCell::Blank => ("#eeeeee", 1.0),
        MapCell::Missing => ("#222222", 1.0),
        MapCell::Absent => return Ok(()),
    };
    let (side, tip) = (CELL - 2, escaped(tip));
    writeln!(
        out,
        r#"<rect x="{x}" y="{y}" width="{side}" height="{side}" fill="{colour}" fill-opacity="{opacity}"><title>{tip}</title></rect>"#
    )?;
    // Show a loss with a symbol too, for readers who cannot tell the colours apart.
    if matches!(cell, MapCell::Damaged | MapCell::Missing) {
        writeln!(
            out,
            r#"<text x="{}" y="{}" fill="white">{}</text>"#,
            x + 2,
            y + 10,
            cell.symbol()
        )?;
    }
    Ok(())
}

pub fn draw(out: &mut dyn Write, survey: &Survey, map: &Map) -> io::Result<()> {
    let (mut body, mut y) = (Vec::new(), MARGIN);
    let title =
        format!("{}. {} a cell; pale cells are erased.", survey.title(), show_size(map.cell_size));
    text(&mut body, MARGIN, y, &title)?;
    y += LINE + CELL / 2;
    for (index, (address, cells)) in map.rows.iter().enumerate() {
        y += if map.skips_before(index) { CELL } else { 0 };
        text(&mut body, MARGIN, y, &format!("{address:#010x}"))?;
        for (column, &cell) in cells.iter().enumerate() {
            let tip = format!("{:#x} {}", address + column as u64 * map.cell_size, cell.meaning());
            square(&mut body, LEFT + column * CELL, y, cell, &tip)?;
        }
        y += CELL;
    }
    y += CELL / 2;
    let mut x = LEFT;
    for cell in map.legend() {
        square(&mut body, x, y, cell, cell.meaning())?;
        text(&mut body, x + LINE, y, cell.meaning())?;
        x += LINE + (cell.meaning().len() + 1) * CHARACTER;
    }
    y += 2 * LINE;
    let mut longest = title.chars().count();
    for (labels, line) in survey.table() {
        if let Some(labels) = labels {
            square(&mut body, MARGIN, y, MapCell::Written(labels), labels.name)?;
        }
        text(&mut body, MARGIN + LINE, y, &line)?;
        longest = longest.max(line.chars().count());
        y += LINE;
    }
    let width = (LEFT + COLUMNS as usize * CELL).max(MARGIN + LINE + longest * CHARACTER) + MARGIN;
    let height = y + MARGIN;
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="monospace" font-size="12">"#
    )?;
    writeln!(out, r#"<rect width="{width}" height="{height}" fill="white"/>"#)?;
    out.write_all(&body)?;
    writeln!(out, "</svg>")
}

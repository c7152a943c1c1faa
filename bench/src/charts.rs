//! The two charts of the benchmarks page.

use std::path::Path;

use anyhow::Context;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::report::{OURS_AT_1X, Row, Target};

const OURS: RGBColor = RGBColor(0x1F, 0x6F, 0xB2);
const OTHER: RGBColor = RGBColor(0xD9, 0x6B, 0x1C);
const GREY: RGBColor = RGBColor(0x55, 0x55, 0x55);
const GRID: RGBColor = RGBColor(0xDD, 0xDD, 0xDD);
const FONT: (&str, u32) = ("sans-serif", 15);

/// Where the parts of the ratio chart lie, in pixels.
const WIDTH: i32 = 1180;
const LINE: i32 = 20;
const PEER_COLUMN: i32 = 590;
const EQUAL: i32 = 950;
/// A bar grows by this much for each factor of ten, to either side.
const DECADE: f64 = 72.0;
/// A bar for a larger factor than this is cut short. Its label still gives the factor.
const LONGEST: f64 = 100.0;

/// One bar: a row, against one of its peers.
struct Comparison<'a> {
    row: &'a Row,
    peer: &'static str,
    /// Whether this is the row's first peer, which the target is set against.
    is_first: bool,
    /// How many times better we are. It is below 1 for a loss.
    gain: f64,
}

impl Comparison<'_> {
    fn label(&self) -> String {
        let (factor, word) =
            if self.gain < 1.0 { (1.0 / self.gain, "worse") } else { (self.gain, "better") };
        match factor {
            f64::INFINITY => "none at all".into(),
            ..1.005 => "equal".into(),
            ..10.0 => format!("{factor:.2}× {word}"),
            _ => format!("{factor:.0}× {word}"),
        }
    }
}

/// Every comparison with a peer. Those with ourselves, or with the time of an erase, are left out.
fn comparisons(rows: &[Row]) -> Vec<Comparison<'_>> {
    let mut all = Vec::new();
    for row in rows {
        for (at, &(name, value)) in row.peers.iter().enumerate() {
            let peer = match name {
                "ss" => "sequential-storage",
                "the application note, by its text" => "application note",
                OURS_AT_1X | "one erase" => continue,
                _ => name,
            };
            let gain = match row.target {
                Target::RatioAtLeast(_) => row.ours / value,
                _ => value / row.ours,
            };
            all.push(Comparison { row, peer, is_first: at == 0, gain });
        }
    }
    all
}

fn bar_end(gain: f64) -> i32 {
    EQUAL + (gain.clamp(1.0 / LONGEST, LONGEST).log10() * DECADE).round() as i32
}

/// One bar for each peer of each row. Wins go right and losses left, on the same scale.
pub fn ratios(path: &Path, rows: &[Row]) -> anyhow::Result<()> {
    let bars = comparisons(rows);
    let (top, losses) = (4 * LINE, bars.iter().filter(|bar| bar.gain < 1.0).count());
    let bottom = top + LINE * bars.len() as i32;
    let area = SVGBackend::new(path, (WIDTH as u32, (bottom + LINE) as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let text = |text: &str, at: (i32, i32), side: HPos, color: &RGBColor| {
        let style = TextStyle::from(FONT).color(color).pos(Pos::new(side, VPos::Center));
        area.draw_text(text, &style, at)
    };
    let title = format!(
        "norkit against each peer: behind in {losses} of {} comparisons (orange), level or ahead in the rest (blue)",
        bars.len()
    );
    text(&title, (LINE / 2, LINE), HPos::Left, &BLACK)?;
    text("Workload", (LINE / 2, top - LINE / 2), HPos::Left, &GREY)?;
    text("Peer", (PEER_COLUMN, top - LINE / 2), HPos::Left, &GREY)?;
    text("← norkit is worse", (EQUAL - LINE, top - 3 * LINE / 2), HPos::Right, &OTHER)?;
    text("norkit is better →", (EQUAL + LINE, top - 3 * LINE / 2), HPos::Left, &OURS)?;
    for (at, _) in (0..).zip(&bars).filter(|(_, bar)| bar.gain < 1.0) {
        let y = top + LINE * at;
        area.draw(&Rectangle::new([(0, y), (WIDTH, y + LINE)], OTHER.mix(0.12).filled()))?;
    }
    for power in -2..=2 {
        let (x, color) = (bar_end(10f64.powi(power)), if power == 0 { BLACK } else { GRID });
        area.draw(&PathElement::new([(x, top), (x, bottom)], color))?;
        text(
            &format!("{}×", 10i32.pow(power.unsigned_abs())),
            (x, top - LINE / 2),
            HPos::Center,
            &GREY,
        )?;
    }
    for (at, bar) in (0..).zip(&bars) {
        let (y, end, Row { store, workload, unit, .. }) =
            (top + LINE * at + LINE / 2, bar_end(bar.gain), bar.row);
        let (color, side, gap) =
            if bar.gain < 1.0 { (OTHER, HPos::Right, -6) } else { (OURS, HPos::Left, 6) };
        if bar.is_first {
            text(&format!("{store}: {workload} ({unit})"), (LINE / 2, y), HPos::Left, &BLACK)?;
        }
        text(bar.peer, (PEER_COLUMN, y), HPos::Left, &BLACK)?;
        area.draw(&Rectangle::new([(EQUAL, y - 6), (end, y + 6)], color.filled()))?;
        text(&bar.label(), (end + gap, y), side, &color)?;
    }
    Ok(area.present()?)
}

/// The erases of each sector after the static-data workload.
pub fn wear(path: &Path, rows: &[Row]) -> anyhow::Result<()> {
    let [ours, peer] =
        rows.iter().find_map(|row| row.wear.as_ref()).context("no row has wear counts")?;
    let most = ours.iter().chain(peer).copied().max().unwrap_or(0);
    let area = SVGBackend::new(path, (1000, 380)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .caption("48 static files of 64 KiB, and one of 1,000 B replaced 100,000 times", FONT)
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(56)
        .build_cartesian_2d(0..ours.len(), 0..most + most / 10)?;
    chart
        .configure_mesh()
        .light_line_style(WHITE)
        .x_desc("sector")
        .y_desc("erases")
        .label_style(FONT)
        .draw()?;
    for (name, wear, color) in [("littlefs", peer, OTHER), ("norfat", ours, OURS)] {
        let series = chart.draw_series(LineSeries::new(wear.iter().copied().enumerate(), color))?;
        series
            .label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], color.stroke_width(3)));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::MiddleMiddle)
        .background_style(WHITE)
        .label_font(FONT)
        .draw()?;
    Ok(area.present()?)
}

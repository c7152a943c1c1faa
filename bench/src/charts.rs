//! The two charts of the benchmarks page.

use std::path::Path;

use anyhow::Context;
use plotters::prelude::*;

use crate::report::{OURS_AT_1X, Row, Target};

const OURS: RGBColor = RGBColor(0x1F, 0x6F, 0xB2);
const OTHER: RGBColor = RGBColor(0xD9, 0x6B, 0x1C);
const FONT: (&str, u32) = ("sans-serif", 15);

/// One bar a row: how many times better than the peer, with the target as a tick.
pub fn ratios(path: &Path, rows: &[Row]) -> anyhow::Result<()> {
    let rows: Vec<&Row> =
        rows.iter().rev().filter(|row| row.peers[0].0 != OURS_AT_1X && row.ours > 0.0).collect();
    let gain = |row: &Row, ratio: f64| {
        if let Target::RatioAtLeast(_) = row.target { ratio } else { 1.0 / ratio }
    };
    let area = SVGBackend::new(path, (1000, 110 + 22 * rows.len() as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .caption("Times better than the peer. Ticks are targets; orange is a miss.", FONT)
        .margin(16)
        .x_label_area_size(30)
        .y_label_area_size(520)
        .build_cartesian_2d((0.5..200.0).log_scale(), (0..rows.len() - 1).into_segmented())?;
    let label = |at: &SegmentValue<usize>| match at {
        SegmentValue::CenterOf(at) => {
            format!("{}: {} ({})", rows[*at].store, rows[*at].workload, rows[*at].unit)
        }
        _ => String::new(),
    };
    chart
        .configure_mesh()
        .disable_y_mesh()
        .y_labels(rows.len())
        .y_label_formatter(&label)
        .x_label_formatter(&|x| format!("{x}×"))
        .label_style(FONT)
        .draw()?;
    for (at, row) in rows.iter().enumerate() {
        let span = |from, to| [(from, SegmentValue::Exact(at)), (to, SegmentValue::Exact(at + 1))];
        let mut bar = Rectangle::new(
            span(1.0, gain(row, row.ratio())),
            if row.is_met() { OURS } else { OTHER }.filled(),
        );
        bar.set_margin(4, 4, 0, 0);
        let target = gain(row, row.target_ratio());
        chart.draw_series([bar, Rectangle::new(span(target, target * 1.02), BLACK.filled())])?;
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

//! Recall against distances, hops and speed, as SVG.

use alpha_cng::eval::Measurement;
use anyhow::Result;
use plotters::prelude::*;
use std::path::Path;

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 9] = [
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(0, 158, 115),
    RGBColor(153, 153, 153),
    RGBColor(0, 0, 0),
    RGBColor(204, 121, 167),
    RGBColor(200, 190, 40),
];

type Panel = (&'static str, fn(&Measurement) -> f64);

const PANELS: [Panel; 3] = [
    ("distances per query", |point| point.distances),
    ("hops per query", |point| point.hops),
    ("queries per second", |point| point.queries_per_second),
];

/// Recall as a count of nines, which spreads out the part that matters.
fn nines(point: &Measurement) -> f64 {
    -(1.0 - point.recall).max(1e-4).log10()
}

pub fn draw(path: &Path, k: usize, curves: &[(String, Vec<Measurement>)]) -> Result<()> {
    let range = |value: fn(&Measurement) -> f64| {
        let values = curves.iter().flat_map(|(_, curve)| curve).map(value);
        values.fold((f64::INFINITY, 0.0f64), |(low, high), value| (low.min(value), high.max(value)))
    };
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (1320, 420)).into_drawing_area();
    page.fill(&WHITE)?;
    for (at, (area, (name, value))) in page.split_evenly((1, 3)).into_iter().zip(PANELS).enumerate() {
        let ((left, right), top) = (range(nines), range(value).1.clamp(1.0, 1e12));
        let mut chart = ChartBuilder::on(&area)
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(left - 0.05..right + 0.05, 0.0..top * 1.05)?;
        chart
            .configure_mesh()
            .x_desc(format!("recall@{k}"))
            .y_desc(name)
            .x_labels(6)
            .x_label_formatter(&|nines| format!("{:.4}", 1.0 - 10f64.powf(-nines)).trim_end_matches('0').to_string())
            .y_label_formatter(&|value| format!("{value:.0}"))
            .label_style(("sans-serif", 15))
            .light_line_style(TRANSPARENT)
            .draw()?;
        for ((label, curve), colour) in curves.iter().zip(COLOURS.into_iter().cycle()) {
            let line = LineSeries::new(
                curve.iter().map(|point| (nines(point), value(point))),
                colour.filled().stroke_width(2),
            );
            let sample = move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2));
            chart.draw_series(line.point_size(2))?.label(label).legend(sample);
        }
        // Hops start low, which leaves that corner free.
        if at == 1 {
            let mut legend = chart.configure_series_labels();
            legend
                .position(SeriesLabelPosition::UpperLeft)
                .label_font(("sans-serif", 15))
                .background_style(WHITE)
                .draw()?;
        }
    }
    page.present()?;
    drop(page);
    Ok(std::fs::write(path, svg)?)
}

//! Line charts as SVG text.

use crate::BenchError;
use plotters::{coord::Shift, prelude::*};

const CHART_SIZE: (u32, u32) = (520, 380);
/// Told apart with any kind of colour vision.
const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];
const MAX_MARKED_POINTS: usize = 40;
/// Keeps a figure from a damaged report within what can be scaled.
const LARGEST: f64 = 1e12;

pub struct Series {
    label: &'static str,
    points: Vec<(f64, f64)>,
}

impl Series {
    pub fn new(label: &'static str, points: impl Iterator<Item = (f64, f64)>) -> Self {
        Self {
            label,
            points: points.filter(|(x, y)| (0.0..LARGEST).contains(x) && (0.0..LARGEST).contains(y)).collect(),
        }
    }
}

pub struct Chart {
    pub title: &'static str,
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub logarithmic: bool,
    pub series: Vec<Series>,
}

/// The charts side by side, in one image.
pub fn draw(charts: &[Chart]) -> Result<String, BenchError> {
    let mut svg = String::new();
    let root =
        SVGBackend::with_string(&mut svg, (CHART_SIZE.0 * charts.len() as u32, CHART_SIZE.1)).into_drawing_area();
    let drawn = root.fill(&WHITE).and_then(|()| {
        charts.iter().zip(root.split_evenly((1, charts.len()))).try_for_each(|(chart, area)| chart.draw(&area))?;
        root.present()
    });
    drawn.map_err(|error| BenchError::Report(format!("cannot draw the plot: {error}")))?;
    drop(root);
    Ok(svg)
}

impl Chart {
    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let scaled = |series: &Series| -> Vec<(f64, f64)> {
            let points = series.points.iter().filter(|(_, y)| !self.logarithmic || *y > 0.0);
            points.map(|&(x, y)| (x, if self.logarithmic { y.log10() } else { y })).collect()
        };
        let all: Vec<_> = self.series.iter().flat_map(scaled).collect();
        let (right, top) = all.iter().fold((1.0f64, 1.0f64), |(right, top), (x, y)| (right.max(*x), top.max(*y)));
        let bottom =
            if self.logarithmic { all.iter().map(|(_, y)| y.floor()).fold(top.ceil() - 1.0, f64::min) } else { 0.0 };
        // The space at the top is for the legend.
        let top = (top + 0.35 * (top - bottom)).max(bottom + 1.0);

        let mut chart = ChartBuilder::on(area)
            .caption(self.title, ("sans-serif", 20))
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d(0.0..right * 1.02, bottom..top)?;
        let y_text = |y: &f64| match self.logarithmic {
            true if (y - y.round()).abs() > 1e-6 => String::new(),
            true => number(10f64.powf(*y)),
            false => number(*y),
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 14))
            .x_labels(8)
            .y_labels(if self.logarithmic { (top - bottom) as usize + 2 } else { 8 })
            .x_label_formatter(&|x| number(*x))
            .y_label_formatter(&y_text)
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .draw()?;
        for (series, colour) in self.series.iter().zip(COLOURS.into_iter().cycle()) {
            let (points, stroke) = (scaled(series), colour.filled().stroke_width(2));
            let marker = if points.len() <= MAX_MARKED_POINTS { 3 } else { 0 };
            let line = chart.draw_series(LineSeries::new(points, stroke).point_size(marker))?;
            line.label(series.label).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], stroke));
        }
        chart.configure_series_labels().position(SeriesLabelPosition::UpperLeft).label_font(("sans-serif", 14)).draw()
    }
}

fn number(value: f64) -> String {
    ((value * 1e3).round() / 1e3).to_string()
}

//! Charts as SVG text.

use super::axis::Axis;
use crate::BenchError;
use cuttlefish_protocol::document::printable;
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

const WIDTH: u32 = 640;
const HEIGHT: u32 = 380;
const LEGEND_ROW: u32 = 20;
/// About that of a character of a label.
const CHARACTER_WIDTH: u32 = 7;
const MAX_LABEL_CHARACTERS: usize = 78;
const MAX_CATEGORY_CHARACTERS: usize = 36;
const FONT: (&str, u32) = ("sans-serif", 16);
/// Told apart with any kind of colour vision.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
const GREY: RGBColor = RGBColor(90, 90, 90);
const MAX_MARKED_POINTS: usize = 40;
/// Labels of marks take turns on this many lines.
const MARK_ROWS: usize = 3;
/// Keeps a figure from a damaged report within what can be scaled.
const LARGEST: f64 = 1e12;
const DOUBT: &str = "a lower bound, or some repetitions are missing";

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// A value, with the least and the most that were seen.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span {
    pub value: f64,
    pub min: f64,
    pub max: f64,
}

impl From<f64> for Span {
    fn from(value: f64) -> Self {
        Self { value, min: value, max: value }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Dot {
    pub x: Span,
    pub y: Span,
    /// It is drawn hollow.
    pub in_doubt: bool,
}

impl Dot {
    pub fn at(x: f64, y: f64) -> Self {
        Self { x: x.into(), y: y.into(), in_doubt: false }
    }
}

pub struct Series {
    pub label: String,
    pub dots: Vec<Dot>,
}

impl Series {
    pub fn new(label: impl Into<String>, dots: impl IntoIterator<Item = Dot>) -> Self {
        Self { label: label.into(), dots: dots.into_iter().collect() }
    }
}

#[derive(Default)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub logarithmic: bool,
    pub series: Vec<Series>,
    /// If there are any, each x is an index into them. They become rows, so that long names fit.
    pub categories: Vec<String>,
    /// Events, each with its x.
    pub marks: Vec<(f64, String)>,
}

/// The charts side by side, in one image.
pub fn draw(charts: &[Chart]) -> Result<String, BenchError> {
    let mut svg = String::new();
    let legend = charts.iter().map(|chart| chart.legend_rows()).max().unwrap_or(0) * LEGEND_ROW;
    let root =
        SVGBackend::with_string(&mut svg, (WIDTH * charts.len() as u32, HEIGHT + legend + 8)).into_drawing_area();
    let drawn = root.fill(&WHITE).and_then(|()| {
        for (chart, area) in charts.iter().zip(root.split_evenly((1, charts.len()))) {
            let (above, below) = area.split_vertically(HEIGHT);
            chart.draw(&above)?;
            chart.draw_legend(&below)?;
        }
        root.present()
    });
    drawn.map_err(|error| BenchError::Report(format!("cannot draw the plot: {error}")))?;
    drop(root);
    Ok(svg)
}

impl Chart {
    pub fn new(title: &str, x_label: &str, y_label: &str, series: Vec<Series>) -> Self {
        Self { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), series, ..Self::default() }
    }

    pub fn logarithmic(self) -> Self {
        Self { logarithmic: true, ..self }
    }

    fn can_show(&self, dot: &Dot) -> bool {
        let values = [dot.x, dot.y].into_iter().flat_map(|span| [span.min, span.value, span.max]);
        values.into_iter().all(|value| (0.0..LARGEST).contains(&value)) && (!self.logarithmic || dot.y.min > 0.0)
    }

    fn dots(&self) -> impl Iterator<Item = &Dot> {
        self.series.iter().flat_map(|series| &series.dots).filter(|dot| self.can_show(dot))
    }

    /// The horizontal one and the vertical one.
    fn axes(&self) -> (Axis, Axis) {
        let right = self.dots().map(|dot| dot.x.max).chain(self.marks.iter().map(|(x, _)| *x)).fold(0.0, f64::max);
        let bottom = self.dots().map(|dot| dot.y.min).reduce(f64::min).unwrap_or(1.0);
        let top = self.dots().map(|dot| dot.y.max).reduce(f64::max).unwrap_or(1.0);
        // The labels of marks go above the data.
        let headroom = 0.06 + 0.08 * self.marks.len().min(MARK_ROWS) as f64;
        let y = if self.logarithmic { Axis::logarithmic(bottom, top, headroom) } else { Axis::linear(top, headroom) };
        if self.categories.is_empty() { (Axis::linear(right, 0.03), y) } else { (y, Axis::rows(self.categories.len())) }
    }

    fn draw(&self, area: &Area) -> Drawn {
        let (across, up) = self.axes();
        let (bottom, top, right) = (up.from, up.to, across.to);
        let names: Vec<_> = self.categories.iter().map(|name| shortened(name, MAX_CATEGORY_CHARACTERS)).collect();
        let widest = names.iter().map(|name| name.chars().count() as u32 * CHARACTER_WIDTH + 16).max();
        let (x_label, y_label) =
            if names.is_empty() { (self.x_label.as_str(), self.y_label.as_str()) } else { (self.y_label.as_str(), "") };
        let mut chart = ChartBuilder::on(area)
            .caption(shortened(&self.title, MAX_LABEL_CHARACTERS - 8), ("sans-serif", 20))
            .margin(12)
            .margin_right(24)
            .x_label_area_size(44)
            .y_label_area_size(widest.unwrap_or(68))
            .build_cartesian_2d(across, up)?;
        let y_text =
            |y: &f64| if names.is_empty() { number(*y) } else { names.get(*y as usize).cloned().unwrap_or_default() };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .light_line_style(TRANSPARENT)
            .label_style(FONT)
            .x_label_formatter(&|x| number(*x))
            .y_label_formatter(&y_text)
            .x_desc(printable(x_label))
            .y_desc(printable(y_label))
            .draw()?;

        for (position, (x, label)) in self.marks.iter().enumerate() {
            chart.draw_series(DashedLineSeries::new([(*x, bottom), (*x, top)], 4, 4, GREY.into()))?;
            let (side, gap) = if *x < 0.7 * right { (HPos::Left, 4) } else { (HPos::Right, -4) };
            let style = FONT.into_font().color(&GREY).pos(Pos::new(side, VPos::Top));
            let text =
                Text::new(shortened(label, MAX_CATEGORY_CHARACTERS), (gap, 16 * (position % MARK_ROWS) as i32), style);
            chart.draw_series([EmptyElement::at((*x, top)) + text])?;
        }
        for (position, (series, colour)) in self.series.iter().zip(COLOURS.into_iter().cycle()).enumerate() {
            // Series share a row, a little apart.
            let shift = 0.6 * ((position as f64 + 0.5) / self.series.len() as f64 - 0.5);
            let place = |x: f64, y: f64| if names.is_empty() { (x, y) } else { (y, x + shift) };
            let middle = |dot: &Dot| place(dot.x.value, dot.y.value);
            // A line does not cross what cannot be shown, such as a second in which nothing ended.
            for stretch in series.dots.split(|dot| !self.can_show(dot)).filter(|_| names.is_empty()) {
                chart.draw_series(LineSeries::new(stretch.iter().map(middle), colour.stroke_width(2)))?;
            }
            let is_sparse = series.dots.len() <= MAX_MARKED_POINTS;
            for dot in series.dots.iter().filter(|dot| self.can_show(dot) && (is_sparse || dot.in_doubt)) {
                let Dot { x, y, in_doubt } = *dot;
                let bars = [
                    ([place(x.value, y.min), place(x.value, y.max)], names.is_empty()),
                    ([place(x.min, y.value), place(x.max, y.value)], false),
                ];
                for (ends, is_upright) in bars.into_iter().filter(|([from, to], _)| from != to) {
                    let cap = if is_upright { [(-4, 0), (4, 0)] } else { [(0, -4), (0, 4)] };
                    chart.draw_series([PathElement::new(ends, colour)])?;
                    chart.draw_series(ends.map(|end| EmptyElement::at(end) + PathElement::new(cap, colour)))?;
                }
                chart.draw_series([Circle::new(middle(dot), if in_doubt { 5 } else { 3 }, colour.filled())])?;
                if in_doubt {
                    chart.draw_series([Circle::new(middle(dot), 3, WHITE.filled())])?;
                }
            }
        }
        Ok(())
    }

    /// Each entry's label and colour. The one without a colour explains hollow dots.
    fn legend(&self) -> Vec<(String, Option<RGBColor>)> {
        let named = self.series.iter().zip(COLOURS.into_iter().cycle()).filter(|(series, _)| !series.label.is_empty());
        let mut entries: Vec<_> =
            named.map(|(series, colour)| (shortened(&series.label, MAX_LABEL_CHARACTERS), Some(colour))).collect();
        if self.dots().any(|dot| dot.in_doubt) {
            entries.push((DOUBT.into(), None));
        }
        entries
    }

    /// Where each entry of the legend goes: they flow as words do.
    fn legend_places(&self) -> Vec<(u32, u32)> {
        const LEFT: u32 = 40;
        let (mut places, mut x, mut row) = (Vec::new(), LEFT, 0);
        for (label, _) in self.legend() {
            let width = 44 + label.chars().count() as u32 * CHARACTER_WIDTH;
            if x > LEFT && x + width > WIDTH {
                (x, row) = (LEFT, row + 1);
            }
            places.push((x, row));
            x += width;
        }
        places
    }

    fn legend_rows(&self) -> u32 {
        self.legend_places().last().map_or(0, |(_, row)| row + 1)
    }

    fn draw_legend(&self, area: &Area) -> Drawn {
        let style = FONT.into_font().color(&BLACK).pos(Pos::new(HPos::Left, VPos::Center));
        for ((label, colour), (x, row)) in self.legend().into_iter().zip(self.legend_places()) {
            let (x, y) = (x as i32, (row * LEGEND_ROW + LEGEND_ROW / 2) as i32);
            match colour {
                Some(colour) => area.draw(&PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(3)))?,
                None => area.draw(&Circle::new((x + 9, y), 4, GREY.stroke_width(2)))?,
            }
            area.draw_text(&label, &style, (x + 24, y))?;
        }
        Ok(())
    }
}

fn shortened(text: &str, most: usize) -> String {
    let text = printable(text);
    if text.chars().count() <= most { text } else { text.chars().take(most - 1).chain(['…']).collect() }
}

fn number(value: f64) -> String {
    ((value * 1e3).round() / 1e3).to_string()
}

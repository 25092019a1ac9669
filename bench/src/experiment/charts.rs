//! An experiment's plots. A dot is the mean of a case's repetitions, and its bars reach the least and the most.

use super::{Case, Measure, Results, measure::Summary, plain};
use crate::{
    BenchError,
    report::plots::{self, Chart, Dot, Series},
};
use humantime_serde::re::humantime;
use serde_json::{Value, json};
use std::collections::BTreeMap;

#[derive(Debug, Clone)]
pub struct Plot {
    pub title: Option<String>,
    pub x: Abscissa,
    pub x_label: Option<String>,
    pub y: Measure,
    pub logarithmic: bool,
    /// Their indices.
    pub cases: Vec<usize>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Abscissa {
    /// A swept flag.
    Setting(String),
    /// A row for each case.
    Case,
    /// A line joins the values of the first swept flag.
    Measure(Measure),
    /// The timeline, with its faults.
    Second,
}

impl Abscissa {
    /// The first flag that all these cases sweep.
    pub fn default_for<'a>(mut cases: impl Iterator<Item = &'a Case> + Clone) -> Self {
        let all = cases.clone();
        let is_common = |name: &&String| all.clone().all(|case| case.swept.iter().any(|(swept, _)| swept == *name));
        let first = cases.next().and_then(|case| case.swept.iter().map(|(name, _)| name).find(is_common));
        first.cloned().map_or(Self::Case, Self::Setting)
    }
}

impl Results {
    /// Each plot's file name and SVG text.
    pub fn plots(&self) -> Result<Vec<(String, String)>, BenchError> {
        let draw = |(index, plot)| Ok((file_name(index), plots::draw(&[self.chart(&plot)])?));
        self.planned_plots().into_iter().enumerate().map(draw).collect()
    }

    pub(super) fn plot_list(&self) -> Vec<Value> {
        let entry = |(index, plot)| json!({"file": file_name(index), "title": self.chart(&plot).title});
        self.planned_plots().into_iter().enumerate().map(entry).collect()
    }

    fn planned_plots(&self) -> Vec<Plot> {
        if !self.design.plots.is_empty() {
            return self.design.plots.clone();
        }
        let (x, cases) = (Abscissa::default_for(self.design.cases.iter()), Vec::from_iter(0..self.design.cases.len()));
        let plot = |y| Plot { title: None, x: x.clone(), x_label: None, y, logarithmic: false, cases: cases.clone() };
        [Measure::P50Ms, Measure::P99Ms, Measure::FinalizedPerS].map(plot).into()
    }

    pub(super) fn chart(&self, plot: &Plot) -> Chart {
        let chart = match &plot.x {
            Abscissa::Setting(name) => self.against_setting(plot, name),
            Abscissa::Case => {
                let categories = plot.cases.iter().map(|case| self.design.cases[*case].name()).collect();
                let dots = plot.cases.iter().enumerate().filter_map(|(row, case)| self.dot(*case, row as f64, plot.y));
                Chart { categories, ..Chart::new("", "", "", vec![Series::new("", dots)]) }
            }
            Abscissa::Measure(x) => {
                let along = self.design.cases[plot.cases[0]].swept.first().map(|(name, _)| name.as_str());
                let dot = |case| Some(Dot { x: self.summary(case, *x)?.span(), ..self.dot(case, 0.0, plot.y)? });
                Chart::new("", x.label(), "", self.series(&plot.cases, along, dot))
            }
            Abscissa::Second => {
                let series = |case: &usize| self.timeline(*case, plot.y, self.design.cases[*case].name_without(None));
                Chart {
                    marks: self.marks(&plot.cases),
                    ..Chart::new("", "seconds", "", plot.cases.iter().map(series).collect())
                }
            }
        };
        let y_label = plot.y.label().to_owned();
        Chart {
            title: plot.title.clone().unwrap_or_else(|| y_label[..1].to_uppercase() + &y_label[1..]),
            x_label: plot.x_label.clone().unwrap_or(chart.x_label),
            y_label,
            // Without a logarithm, a second in which nothing ended would be drawn as the quickest of all.
            logarithmic: plot.logarithmic || (plot.x == Abscissa::Second && plot.y.is_latency()),
            ..chart
        }
    }

    /// Throughput and latency over time.
    pub(super) fn timeline_charts(&self, case: usize) -> [Chart; 2] {
        let chart = |title, y_label, lines: &[(Measure, &str)]| {
            let series = lines.iter().map(|(measure, label)| self.timeline(case, *measure, (*label).into())).collect();
            Chart { marks: self.marks(&[case]), ..Chart::new(title, "seconds", y_label, series) }
        };
        let mut rates = vec![(Measure::FinalizedPerS, "finalized"), (Measure::CheckpointedPerS, "checkpointed")];
        let losses = [(Measure::Errors, "failed"), (Measure::Unsent, "never sent")];
        rates.extend(
            losses.into_iter().filter(|(loss, _)| self.summary(case, *loss).is_some_and(|seen| seen.max > 0.0)),
        );
        let latencies = [(Measure::P50Ms, "p50"), (Measure::P99Ms, "p99")];
        [chart("Throughput over time", "a second", &rates), chart("Latency over time", "ms", &latencies).logarithmic()]
    }

    fn against_setting(&self, plot: &Plot, name: &str) -> Chart {
        let value = |case: usize| self.design.cases[case].value_of(name).map(|value| plain(&value)).unwrap_or_default();
        let mut categories = Vec::new();
        for value in plot.cases.iter().map(|case| value(*case)) {
            if !categories.contains(&value) {
                categories.push(value);
            }
        }
        let Some(numbers) = categories.iter().map(|value| as_number(value)).collect::<Option<Vec<_>>>() else {
            let dot = |case| self.dot(case, categories.iter().position(|one| *one == value(case))? as f64, plot.y);
            let series = self.series(&plot.cases, Some(name), dot);
            let categories = categories.iter().map(|value| format!("{name} {value}")).collect();
            return Chart { categories, ..Chart::new("", name, "", series) };
        };
        let mut series =
            self.series(&plot.cases, Some(name), |case| self.dot(case, as_number(&value(case))?.0, plot.y));
        for series in &mut series {
            series.dots.sort_by(|left, right| left.x.value.total_cmp(&right.x.value));
        }
        let unit = numbers.iter().map(|(_, unit)| *unit).max().unwrap_or_default();
        Chart::new("", &format!("{name}{unit}"), "", series)
    }

    /// Cases that differ only in the flag `along` form one series.
    fn series(&self, cases: &[usize], along: Option<&str>, dot: impl Fn(usize) -> Option<Dot>) -> Vec<Series> {
        let mut all: Vec<Series> = Vec::new();
        for &case in cases {
            let label = self.design.cases[case].name_without(along);
            match all.iter_mut().find(|series| series.label == label) {
                Some(series) => series.dots.extend(dot(case)),
                None => all.push(Series::new(label, dot(case))),
            }
        }
        all
    }

    fn dot(&self, case: usize, x: f64, y: Measure) -> Option<Dot> {
        let summary = self.summary(case, y)?;
        Some(Dot { x: x.into(), y: summary.span(), in_doubt: summary.lower_bound || self.lacks_runs(case) })
    }

    fn lacks_runs(&self, case: usize) -> bool {
        self.whole_records(case).count() < self.design.repetitions as usize
    }

    fn timeline(&self, case: usize, measure: Measure, label: String) -> Series {
        let mut seconds = BTreeMap::<u64, Vec<_>>::new();
        for point in self.whole_records(case).flat_map(|(_, report)| &report.headline.timeline) {
            seconds.entry(point.second).or_default().extend(measure.of_second(point));
        }
        let dot = |(second, readings): (u64, Vec<_>)| {
            let summary = Summary::of(readings.into_iter())?;
            // In the middle of the second that it covers, so that it lies on the right side of a fault.
            let x = (second as f64 - 0.5).into();
            Some(Dot { x, y: summary.span(), in_doubt: summary.lower_bound || self.lacks_runs(case) })
        };
        Series::new(label, seconds.into_iter().filter_map(dot))
    }

    /// Each timed fault, at the mean of the times at which it began.
    fn marks(&self, cases: &[usize]) -> Vec<(f64, String)> {
        let mut times = BTreeMap::<_, Vec<f64>>::new();
        for fault in cases.iter().flat_map(|case| self.whole_records(*case)).flat_map(|(record, _)| &record.faults) {
            if let Some((planned, at)) = fault.planned_s.zip(fault.at_s) {
                times.entry(((planned * 1e3) as u64, &fault.action)).or_default().push(at);
            }
        }
        let mean = |times: Vec<f64>| times.iter().sum::<f64>() / times.len() as f64;
        times.into_iter().map(|((_, action), times)| (mean(times), action.clone())).collect()
    }
}

fn file_name(index: usize) -> String {
    format!("plot-{}.svg", index + 1)
}

/// With the unit for its axis.
fn as_number(text: &str) -> Option<(f64, &'static str)> {
    match (text.strip_suffix('%'), text.parse()) {
        (Some(percent), _) => Some((percent.trim().parse().ok()?, " (%)")),
        (None, Ok(number)) => Some((number, "")),
        (None, Err(_)) => Some((humantime::parse_duration(text).ok()?.as_secs_f64() * 1e3, " (ms)")),
    }
}

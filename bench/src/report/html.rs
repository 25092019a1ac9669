//! A report as one page that loads nothing and runs nothing.

use super::{
    Point, Report, Run,
    plots::{self, Chart, Dot, Series},
    text::Table,
};
use crate::BenchError;

pub(crate) const HEAD: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse; display: block; overflow-x: auto; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #d8dee4 }
th:first-child, td:first-child { text-align: left }
svg { max-width: 100%; height: auto }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 32rem), 1fr)); gap: 1rem; align-items: start }
.passed, .failed { font-weight: 600; padding: .5rem .8rem } .passed { background: #dafbe1 } .failed { background: #ffebe9 }
summary { cursor: pointer; font-weight: 600; margin: .5rem 0 } p { overflow-wrap: anywhere }
</style>
"#;

impl Report {
    /// With `earlier`, the page compares the two.
    pub fn to_html(&self, earlier: Option<&Self>) -> Result<String, BenchError> {
        let title = escape(&self.title());
        let mut page = format!("{HEAD}<title>{title}</title>\n<h1>{title}</h1>\n{}", paragraphs(&self.remarks()));
        page +=
            &format!("<h2>Runs</h2>\n{}{}\n", table(&self.runs_table()), plots::draw(&[self.latency_chart(earlier)])?);
        page += &format!("<h2>At {} a second</h2>\n{}", self.headline.rate, table(&self.workloads_table()));
        for chart in timeline_charts(&self.headline.timeline) {
            page += &plots::draw(&[chart])?;
        }
        if let Some(comparison) = earlier.map(|earlier| self.compared_with(earlier)) {
            page += "\n<h2>Against the earlier report</h2>\n";
            page += &(table(&comparison.table()) + &paragraphs(&comparison.remarks()));
        }
        page += &format!("\n<h2>How it was measured</h2>\n{}", paragraphs(&self.provenance()));
        Ok(page + "\n</html>\n")
    }

    fn latency_chart(&self, earlier: Option<&Self>) -> Chart {
        let series = |label, report: &Self, name, latency: fn(&Run) -> f64| {
            let mut runs: Vec<_> = report.all_runs().iter().filter(|run| !run.cut_short).collect();
            runs.sort_by(|left, right| left.rate.total_cmp(&right.rate));
            let dot =
                |run: &Run| Dot { in_doubt: run.is_lower_bound(name), ..Dot::at(run.finalized_per_s, latency(run)) };
            Series::new(label, runs.into_iter().map(dot))
        };
        let mut all = vec![
            series("p50", self, "p50", |run| run.latency_ms.p50),
            series("p99", self, "p99", |run| run.latency_ms.p99),
        ];
        all.extend(earlier.map(|earlier| series("p50, earlier", earlier, "p50", |run| run.latency_ms.p50)));
        Chart::new("Latency against throughput", "finalized a second", "ms", all).logarithmic()
    }
}

fn timeline_charts(timeline: &[Point]) -> [Chart; 2] {
    let series = |label, value: fn(&Point) -> f64| {
        Series::new(label, timeline.iter().map(|point| Dot::at(point.second as f64, value(point))))
    };
    let rates = vec![
        series("finalized", |point| point.finalized_per_s),
        series("checkpointed", |point| point.checkpointed_per_s),
        series("failed or unsent", |point| point.errors.saturating_add(point.unsent) as f64),
    ];
    let latencies = vec![series("p50", |point| point.p50_ms), series("p99", |point| point.p99_ms)];
    [
        Chart::new("Throughput over time", "seconds", "a second", rates),
        Chart::new("Latency over time", "seconds", "ms", latencies).logarithmic(),
    ]
}

pub(crate) fn table(Table(rows): &Table) -> String {
    let row = |(position, cells): (usize, &Vec<String>)| {
        let tag = if position == 0 { "th" } else { "td" };
        let cells: Vec<_> = cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
        format!("<tr>{}</tr>\n", cells.concat())
    };
    format!("<table>\n{}</table>\n", rows.iter().enumerate().map(row).collect::<String>())
}

pub(crate) fn paragraphs(texts: &[String]) -> String {
    texts.iter().map(|text| ["<p>", &escape(text), "</p>\n"].concat()).collect()
}

pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

//! An experiment as one page that loads nothing and runs nothing.

use super::{Results, plain};
use crate::{
    BenchError,
    report::{
        html::{HEAD, escape, paragraphs, table},
        plots,
        text::Table,
    },
};

/// With more cases than this, only those with faults show their timelines at first.
const MOST_OPEN_CASES: usize = 4;

impl Results {
    pub fn to_html(&self) -> Result<String, BenchError> {
        let (title, [failures, gaps, warnings]) = (escape(&self.design.title), self.remarks());
        let mut page = format!("{HEAD}<title>{title}</title>\n<h1>{title}</h1>\n");
        let class = if self.passed() { "passed" } else { "failed" };
        page += &format!("<p class=\"{class}\">{}</p>\n{}", self.verdict(), paragraphs(&failures));
        page += &paragraphs(&self.design.description.split_terminator("\n\n").map(String::from).collect::<Vec<_>>());
        page += &figures(self.plots()?.into_iter().map(|(_, svg)| svg));
        page += &paragraphs(&[self.method()]);
        page += &table(&self.cases_table());
        if !self.design.expectations.is_empty() {
            let row = |judgement: super::Judgement| {
                let outcome = match (judgement.passed, judgement.failures.len()) {
                    (true, _) => "met".into(),
                    (false, 0) => "not known".into(),
                    (false, runs) => format!("NOT met by {runs} of its runs"),
                };
                vec![judgement.expected, judgement.line.to_string(), outcome]
            };
            page += "<h2>Expectations</h2>\n";
            page += &table(&Table::new(&["expected", "line", "outcome"], self.judgements().into_iter().map(row)));
        }
        for (heading, lines) in [("Not measured", gaps), ("Warnings", warnings)] {
            if !lines.is_empty() {
                page += &format!("<h2>{heading}</h2>\n{}", paragraphs(&lines));
            }
        }
        page += "<h2>Each case</h2>\n";
        for case in (0..self.design.cases.len()).filter(|case| self.whole_records(*case).next().is_some()) {
            page += &self.case_section(case)?;
        }
        Ok(page + "</html>\n")
    }

    fn case_section(&self, index: usize) -> Result<String, BenchError> {
        let (case, charts) = (&self.design.cases[index], self.timeline_charts(index));
        let is_open = self.design.cases.len() <= MOST_OPEN_CASES || !charts[0].marks.is_empty();
        let mut lines = Vec::new();
        for (command, flags) in [("Network", &case.network), ("Load", &case.bench)] {
            let flags: Vec<_> = flags.iter().map(|(name, value)| format!("{name} {}", plain(value))).collect();
            lines.push(format!(
                "{command}: {}.",
                if flags.is_empty() { "the defaults".into() } else { flags.join("; ") }
            ));
        }
        for (record, report) in self.whole_records(index) {
            let faults = record.faults.iter().map(|fault| match fault.at_s {
                Some(at) => format!("; {} at {at:.2}s, which took {:.2}s", fault.action, fault.took_s),
                None => format!("; {} before the load", fault.action),
            });
            let (rules, seed) = (report.rules.unwrap_or_default(), report.seed.unwrap_or_default());
            lines.push(format!(
                "Run {} (rules {rules}, seed {seed}): {}{}.",
                record.repetition,
                report.headline,
                faults.collect::<String>()
            ));
        }
        let drawn = charts.map(|chart| plots::draw(&[chart])).into_iter().collect::<Result<Vec<_>, _>>()?;
        let (open, name) = (if is_open { " open" } else { "" }, escape(&case.name()));
        Ok(format!(
            "<details{open}><summary>{name}</summary>\n{}{}</details>\n",
            figures(drawn.into_iter()),
            paragraphs(&lines)
        ))
    }
}

fn figures(svgs: impl Iterator<Item = String>) -> String {
    format!("<div class=\"plots\">\n{}</div>\n", svgs.collect::<String>())
}

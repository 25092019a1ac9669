//! An experiment's runs as tables for a spreadsheet or a plotting program.

use super::{Measure, Record, Results, plain};
use cuttlefish_protocol::document::printable;
use std::collections::BTreeSet;
use strum::VariantArray;

impl Results {
    /// A row for each run that was planned. One that was not whole has no figures.
    pub fn runs_csv(&self) -> String {
        let mut header = self.key_header();
        header.extend(Measure::VARIANTS.iter().map(Measure::to_string));
        header.extend(["lower_bounds", "consistent", "error"].map(String::from));
        let mut runs = self.planned();
        runs.sort_unstable();
        let row = |run| {
            let record = self.records.get(&run);
            let report = record.and_then(Record::whole_report);
            let readings =
                Measure::VARIANTS.iter().map(|measure| (measure, report.map(|report| measure.of_report(report))));
            let bounds = readings.clone().filter(|(_, reading)| reading.is_some_and(|reading| reading.lower_bound));
            let mut cells = self.key_cells(run);
            cells.extend(readings.map(|(_, reading)| reading.map(|reading| number(reading.value)).unwrap_or_default()));
            cells.push(bounds.map(|(measure, _)| measure.to_string()).collect::<Vec<_>>().join(" "));
            cells.push(record.and_then(|record| record.consistent).map(|is| is.to_string()).unwrap_or_default());
            cells.push(record.map_or(Some("not run yet".into()), |record| record.error.clone()).unwrap_or_default());
            cells
        };
        [header].into_iter().chain(runs.into_iter().map(row)).map(line).collect()
    }

    /// A row for each second of each whole run, with the faults that began in it.
    pub fn timeline_csv(&self) -> String {
        let measures = Measure::VARIANTS.iter().filter(|measure| measure.is_on_the_timeline());
        let mut header = self.key_header();
        header.push("second".into());
        header.extend(measures.clone().map(Measure::to_string));
        header.push("faults".into());
        let mut text = line(header);
        for (run, record) in &self.records {
            for point in record.whole_report().into_iter().flat_map(|report| &report.headline.timeline) {
                let mut cells = self.key_cells(*run);
                cells.push(point.second.to_string());
                for measure in measures.clone() {
                    let known = measure.of_second(point).filter(|reading| !measure.is_latency() || reading.value > 0.0);
                    cells.push(known.map(|reading| number(reading.value)).unwrap_or_default());
                }
                let began =
                    record.faults.iter().filter(|fault| fault.at_s.is_some_and(|at| at as u64 + 1 == point.second));
                cells.push(began.map(|fault| fault.action.as_str()).collect::<Vec<_>>().join("; "));
                text += &line(cells);
            }
        }
        text
    }

    fn key_names(&self) -> Vec<&str> {
        let swept = self.design.cases.iter().flat_map(|case| &case.swept).map(|(name, _)| name.as_str());
        ["variant"].into_iter().chain(swept.collect::<BTreeSet<_>>()).collect()
    }

    fn key_header(&self) -> Vec<String> {
        self.key_names().into_iter().chain(["repetition"]).map(String::from).collect()
    }

    fn key_cells(&self, (case, repetition): (usize, u32)) -> Vec<String> {
        let value = |name| self.design.cases[case].value_of(name).map(|value| plain(&value)).unwrap_or_default();
        self.key_names().into_iter().map(value).chain([repetition.to_string()]).collect()
    }
}

fn number(value: f64) -> String {
    ((value * 1e3).round() / 1e3).to_string()
}

fn line(cells: Vec<String>) -> String {
    let field = |cell: &String| {
        // A spreadsheet would run such text as a formula.
        let guard = if cell.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        let text = format!("{guard}{}", printable(cell));
        if text.contains([',', '"', ';']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
    };
    cells.iter().map(field).collect::<Vec<_>>().join(",") + "\n"
}

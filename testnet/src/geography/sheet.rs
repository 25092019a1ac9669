//! Reads a matrix of round trips, as spreadsheets save it and people type it.

use cuttlefish_client::sheet::{DELIMITERS, Record, records, shown, text_of};
use cuttlefish_geography::Matrix;

/// A title and notes may stand above the header.
const RECORDS_SEARCHED: usize = 50;
/// What people put in a cell that has no figure.
const BLANKS: [&str; 9] = ["", "-", "--", "\u{2013}", "\u{2014}", "x", "n/a", "na", "#n/a"];
const MS_PER_UNIT: [(&str, f64); 5] =
    [("ms", 1.0), ("us", 0.001), ("\u{b5}s", 0.001), ("\u{3bc}s", 0.001), ("s", 1000.0)];
const NO_HEADER: &str = "no row names the regions that begin the rows under it; write a first line like \
                         `from,paris,tokyo`, and then a line for each region, like `paris,2,230`";

struct Table {
    header: Record,
    /// The column that names each row's region.
    labels: usize,
    rows: Vec<Record>,
}

/// A blank cell takes the figure of the opposite direction. Within a region, it is 0.
pub fn matrix(bytes: &[u8]) -> Result<Matrix, String> {
    let text = text_of(bytes)?;
    let tables = DELIMITERS.into_iter().filter_map(|delimiter| Table::find(&text, delimiter));
    let table = tables.min_by_key(|table| table.header.line).ok_or(NO_HEADER)?;
    let columns = table.columns()?;
    let regions: Vec<_> = columns.iter().map(|column| table.header.cells[*column].clone()).collect();
    let size = regions.len();
    // The names are judged first, so that those below are few, distinct and printable.
    let names = Matrix::new(regions.clone(), vec![vec![0.0; size]; size.min(Matrix::MAX_REGIONS)]);
    let names = names.map_err(|cause| format!("line {}: {cause}", table.header.line))?;
    let rows = table.row_of_each(&names, &columns)?;

    let decimal_mark = rows.iter().flat_map(|row| &row.cells).find_map(|text| sure_decimal_mark(text));
    let figure = |from: usize, to: usize| {
        let text = cell(rows[from], columns[to]);
        let place = || format!("line {}: {} under `{}`", rows[from].line, shown(text), regions[to]);
        milliseconds(text, decimal_mark).map_err(|cause| format!("{} {cause}", place()))
    };
    let mut round_trips = vec![Vec::new(); size];
    for (from, row) in round_trips.iter_mut().enumerate() {
        for to in 0..size {
            let (line, [one, other]) = (rows[from].line, [&regions[from], &regions[to]]);
            let given = figure(from, to)?.or(figure(to, from)?).or((from == to).then_some(0.0));
            row.push(given.ok_or_else(|| format!("line {line}: there is no figure between `{one}` and `{other}`"))?);
        }
    }
    Matrix::new(regions, round_trips)
}

impl Table {
    /// The header is the record without figures whose names label the most rows under it. A title that ties
    /// with it comes earlier.
    fn find(text: &str, delimiter: u8) -> Option<Self> {
        let mut all: Vec<_> = records(text, delimiter).collect();
        let candidate = |position: usize| {
            let names = &all[position].cells;
            let label_of = |row: &Record| {
                let column = row.cells.iter().position(|text| is_name(text))?;
                let mut others = names.iter().enumerate().filter(|(other, _)| *other != column);
                others.any(|(_, name)| Matrix::is_same_name(name, &row.cells[column])).then_some(column)
            };
            let labels: Vec<_> = all[position + 1..].iter().take(RECORDS_SEARCHED).filter_map(label_of).collect();
            let column = *labels.first().filter(|_| !names.iter().any(|name| is_figure(name)))?;
            Some((labels.len(), position, column))
        };
        let (_, position, labels) = (0..all.len().min(RECORDS_SEARCHED)).filter_map(candidate).max()?;
        let rows = all.split_off(position + 1);
        let header = all.pop()?;
        // What is left out is blank rows, notes, and the header again.
        let is_row = |row: &Record| {
            let is_region =
                header.cells.iter().any(|name| is_name(name) && Matrix::is_same_name(name, cell(row, labels)));
            let has_figures = !cell(row, 0).starts_with('#') && row.cells.iter().skip(1).any(|text| is_figure(text));
            row.cells != header.cells && (is_region || has_figures)
        };
        let rows = rows.into_iter().filter(is_row).collect();
        Some(Self { header, labels, rows })
    }

    /// Those of the regions. One that has neither a row nor a figure holds notes, and a first one without a row numbers them.
    fn columns(&self) -> Result<Vec<usize>, String> {
        let (mut columns, width) = (Vec::new(), self.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0));
        for column in (0..width.max(self.header.cells.len())).filter(|column| *column != self.labels) {
            let name = cell(&self.header, column);
            let has_row = self.rows.iter().any(|row| Matrix::is_same_name(name, cell(row, self.labels)));
            let with_figure = self.rows.iter().find(|row| column > 0 && is_figure(cell(row, column)));
            if let Some(row) = with_figure.filter(|_| name.is_empty()) {
                let (line, figure) = (row.line, shown(cell(row, column)));
                return Err(format!(
                    "line {line}: {figure} is under no region; a comma in a number needs quotation marks"
                ));
            }
            if !name.is_empty() && (has_row || with_figure.is_some()) {
                columns.push(column);
            }
            if columns.len() > Matrix::MAX_REGIONS {
                return Err(format!("it has over {} regions", Matrix::MAX_REGIONS));
            }
        }
        Ok(columns)
    }

    /// In the order of the columns.
    fn row_of_each(&self, names: &Matrix, columns: &[usize]) -> Result<Vec<&Record>, String> {
        let mut found: Vec<Option<&Record>> = vec![None; columns.len()];
        for row in &self.rows {
            let (line, label) = (row.line, cell(row, self.labels));
            let position = names.find(label).map_err(|_| {
                format!(
                    "line {line}: {} is not a region of the header, which has {}",
                    shown(label),
                    names.regions().join(", ")
                )
            })?;
            if let Some(earlier) = found[position].replace(row) {
                return Err(format!("line {line}: {} has a row already, on line {}", shown(label), earlier.line));
            }
            // With a cell left out, the others could be under the wrong regions. Half a matrix ends at the diagonal.
            let length = row.cells.len();
            if columns.last().is_some_and(|last| length <= *last) && !self.is_lower_half(row, position, columns) {
                let (has, needs) = (columns.iter().filter(|column| **column < length).count(), columns.len());
                return Err(format!(
                    "line {line}: it has {has} figures for {needs} regions; leave a cell empty, but not out"
                ));
            }
        }
        let row_of = |(row, name): (Option<_>, &String)| {
            row.ok_or_else(|| {
                format!("line {}: the column `{name}` has no row; add one, or remove the column", self.header.line)
            })
        };
        found.into_iter().zip(names.regions()).map(row_of).collect()
    }

    fn is_lower_half(&self, row: &Record, position: usize, columns: &[usize]) -> bool {
        let is_first_short = self.rows[0].cells.len() <= columns[0] + 1;
        is_first_short && (columns[position]..=columns[position] + 1).contains(&row.cells.len())
    }
}

fn cell(record: &Record, column: usize) -> &str {
    record.cells.get(column).map_or("", String::as_str)
}

fn is_blank(text: &str) -> bool {
    BLANKS.iter().any(|blank| text.eq_ignore_ascii_case(blank))
}

fn is_figure(text: &str) -> bool {
    let (number, _) = without_unit(text);
    number.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite)
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && !is_figure(text) && text.chars().any(char::is_alphanumeric)
}

/// The number, without the spaces or apostrophes that group its digits, and what its unit is in milliseconds.
fn without_unit(text: &str) -> (String, f64) {
    let is_spacer = |c: char| c.is_whitespace() || matches!(c, '\'' | '\u{2019}');
    let text = text.to_lowercase().replace(is_spacer, "");
    let unit = MS_PER_UNIT.iter().find_map(|(unit, ms)| Some((text.strip_suffix(unit)?.to_owned(), *ms)));
    unit.unwrap_or((text, 1.0))
}

/// Whether a figure within the limit could be meant by reading its one mark as a separator of thousands, as in 1,250.
fn may_be_thousands(number: &str) -> bool {
    matches!(number.as_bytes(), [b'1', b'.' | b',', rest @ ..] if rest.len() == 3 && rest.iter().all(u8::is_ascii_digit))
        || matches!(number, "2.000" | "2,000")
}

fn sure_decimal_mark(text: &str) -> Option<char> {
    let (number, _) = without_unit(text);
    number.chars().rfind(|c| matches!(c, '.' | ',')).filter(|_| is_figure(text) && !may_be_thousands(&number))
}

/// The error completes a sentence that begins with the cell. `decimal_mark` is the one that other cells show.
fn milliseconds(text: &str, decimal_mark: Option<char>) -> Result<Option<f64>, String> {
    if is_blank(text) {
        return Ok(None);
    }
    let (mut number, unit) = without_unit(text);
    if may_be_thousands(&number) && unit == 1.0 {
        let Some(mark) = decimal_mark else {
            let [small, large] = [".", ""].map(|mark| number.replace(['.', ','], mark));
            return Err(format!("could be {large} or {small} ms; write {large} or {small}0"));
        };
        number.retain(|c| c.is_ascii_digit() || c == mark);
    }
    // With both marks, the first groups thousands.
    if number.contains('.') && number.contains(',') {
        number = number.replacen(['.', ','], "", 1);
    }
    let ms = number.replace(',', ".").parse::<f64>().map_err(|_| "is not a number of milliseconds")? * unit;
    if !(0.0..=Matrix::LONGEST_MS).contains(&ms) {
        return Err(format!("is not from 0 to {} ms", Matrix::LONGEST_MS));
    }
    Ok(Some(ms))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(regions: &[&str], round_trips: &[&[f64]]) -> Result<Matrix, String> {
        Matrix::new(
            regions.iter().map(|name| name.to_string()).collect(),
            round_trips.iter().map(|row| row.to_vec()).collect(),
        )
    }

    #[test]
    fn the_world_has_ten_cities() {
        let world = matrix(super::super::WORLD).unwrap();
        let [sydney, sao_paulo] = ["Sydney", "Sao Paulo"].map(|name| world.find(name).unwrap());
        assert_eq!(world.regions().len(), 10);
        assert_eq!(
            [world.delay(sydney, sao_paulo), world.delay(sao_paulo, sydney)].map(|way| way.as_micros()),
            [163_500, 164_000]
        );
    }

    #[test]
    fn a_matrix_reads_the_same_however_it_was_saved() {
        let expected = of(&["Oslo", "São Paulo"], &[&[2.5, 1200.0], &[230.0, 0.0]]);
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        for bytes in [
            "from,Oslo,São Paulo\nOslo,2.5,1200\nSão Paulo,230,0".as_bytes(),
            "\u{feff},Oslo,São Paulo,\r\nsão-paulo,230,-,\r\nOSLO,2.5,\"1,200\",\r\n,,,\r\n".as_bytes(),
            b"sep=;\nRound trips;;\n\nRTT;Oslo;S\xe3o Paulo\nOslo;2,5;1.200\nS\xe3o Paulo;230,0;\nSource: ping;;\n",
            "# Oslo, São Paulo\n,,Oslo,São Paulo,Notes\n0,Oslo,2500us,1.2 s,new\n1,São Paulo,230 ms,n/a,\n# 1,2,3"
                .as_bytes(),
            "Ping from Oslo,Oslo\nOslo,,São Paulo,from\n2.5,,1200,Oslo\n230,,0,São Paulo".as_bytes(),
            "| | Oslo | São Paulo |\n|---|---|---|\n| Oslo | 2.5 | 1 200 |\n| São Paulo | 2.3E+2 | 0 |\n".as_bytes(),
            &utf16("\u{feff}\tOslo\tSão Paulo\r\nOslo\t2.50\t1,200.00\r\nSão Paulo\t230\t0\r\n"),
        ] {
            assert_eq!(matrix(bytes), expected, "{}", bytes.escape_ascii());
        }
    }

    #[test]
    fn half_a_matrix_is_mirrored() {
        let expected = of(&["a", "b", "c"], &[&[0.0, 10.0, 20.0], &[10.0, 0.0, 30.0], &[20.0, 30.0, 0.0]]);
        for text in [",a,b,c\na,,10,20\nb,,,30\nc,,,", ",a,b,c\na\nb,10\nc,20,30", ",a,b,c\na,0\nb,10,0\nc,20,30,0"] {
            assert_eq!(matrix(text.as_bytes()), expected, "{text}");
        }
    }

    #[test]
    fn a_mistake_is_named_by_its_line() {
        for (text, cause) in [
            ("", "no row names the regions"),
            ("2,30\n30,2", "no row names the regions"),
            ("from,to,ms\na,b,30\nb,a,30", "no row names the regions"),
            ("PK\x03\x04", "workbook"),
            (",a,b\na,2,30\nbb,30,2", "line 3: `bb` is not a region"),
            (",a,b\na,2,30", "line 1: the column `b` has no row"),
            (",a,b\na,2,30\nb,30,2\na,2,40", "line 4: `a` has a row already, on line 2"),
            (",a,A\na,2,30", "line 1: it names the region `A` twice"),
            (",a,b\na,2,\nb,,2", "line 2: there is no figure between `a` and `b`"),
            (",a,b\na,2,30\nb,2", "line 3: it has 1 figures for 2 regions"),
            (",a,b\na,2,30,5\nb,30,2", "line 2: `5` is under no region"),
            (",a,b\na,2,fast\nb,30,2", "line 2: `fast` under `b` is not a number"),
            (",a,b\na,2,30\nb,-30,2", "line 3: `-30` under `a` is not from 0 to 2000"),
            (",a,b\na,2,NaN\nb,30,2", "line 2: `NaN` under `b` is not from 0"),
            (";a;b\na;2;1.250\nb;30;2", "line 2: `1.250` under `b` could be 1250 or 1.250"),
        ] {
            let found = matrix(text.as_bytes());
            assert!(found.as_ref().is_err_and(|error| error.contains(cause)), "{text}: {found:?}");
        }
    }
}

//! Reads the rows of a payment file, as spreadsheets save it and people type it.

use super::amount;
use cuttlefish_client::sheet::{DELIMITERS, Record, records, shown, text_of};
use cuttlefish_protocol::Amount;

/// A title and notes may stand above the header.
const RECORDS_SEARCHED: usize = 50;
/// Columns that would change a payment's meaning, and that the command line has options for.
const UNREAD_COLUMNS: [&str; 2] = ["currency", "from"];
/// Goes after the text. If it does not come back as a record, a quotation that was never closed has swallowed it.
const LAST_RECORD: &str = "\u{0}end";

#[derive(Debug, PartialEq, Eq)]
pub struct Row {
    pub line: u64,
    pub to: String,
    pub amount: Amount,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Fault {
    pub line: Option<u64>,
    pub cause: String,
}

struct Header {
    delimiter: u8,
    line: u64,
    names: Vec<String>,
    to: usize,
    amount: usize,
    /// The column after the amounts has a number in each of several rows, so it is not the rest of an amount.
    next_holds_numbers: bool,
}

/// Every row, or else every fault.
pub fn rows(bytes: &[u8]) -> Result<Vec<Row>, Vec<Fault>> {
    let text = format!("{}\n{LAST_RECORD}\n", text_of(bytes).map_err(|cause| vec![Fault { line: None, cause }])?);
    let header = Header::find(&text).map_err(|fault| vec![fault])?;
    let (mut rows, mut faults) = (Vec::new(), Vec::new());
    let mut records = records(&text, header.delimiter).peekable();
    while let Some(record) = records.next() {
        let read = match records.peek() {
            Some(_) => header.read(&record),
            None if record.cells == [LAST_RECORD] => Ok(None),
            None => Err("a quotation mark opens a cell, and none closes it".into()),
        };
        match read {
            Ok(row) => rows.extend(row),
            Err(cause) => faults.push(Fault { line: Some(record.line), cause }),
        }
    }
    if rows.is_empty() && faults.is_empty() {
        faults.push(Fault { line: None, cause: "it has no rows under its header".into() });
    }
    if faults.is_empty() { Ok(rows) } else { Err(faults) }
}

impl Header {
    fn find(text: &str) -> Result<Self, Fault> {
        let with = |delimiter| {
            records(text, delimiter).take(RECORDS_SEARCHED).find_map(|Record { line, cells }| {
                let names: Vec<_> = cells.iter().map(|name| name.to_lowercase()).collect();
                let [to, amount] = ["to", "amount"].map(|wanted| names.iter().position(|name| name == wanted));
                Some(Self { delimiter, line, to: to?, amount: amount?, names, next_holds_numbers: false })
            })
        };
        let Some(mut header) = DELIMITERS.into_iter().filter_map(with).min_by_key(|header| header.line) else {
            let cause = "it has no header row with the columns `to` and `amount`; begin it with the line `to,amount`";
            return Err(Fault { line: None, cause: cause.into() });
        };
        let count = |wanted: &str| header.names.iter().filter(|name| *name == wanted).count();
        let unfit = |cause| Err(Fault { line: Some(header.line), cause });
        if let Some(twice) = ["to", "amount"].into_iter().find(|name| count(name) > 1) {
            return unfit(format!("there are two columns named `{twice}`"));
        }
        if let Some(name) = UNREAD_COLUMNS.into_iter().find(|name| count(name) > 0) {
            return unfit(format!(
                "all rows have one --{name}, so the column `{name}` would be ignored; remove or rename it"
            ));
        }
        let rows = records(text, header.delimiter).filter(|row| row.line > header.line && row.cells.len() > 1);
        let rows = rows.filter(|row| row.cells.iter().any(|cell| !cell.is_empty()));
        let is_number = |row: Record| row.cells.get(header.amount + 1).is_some_and(|cell| is_digits(cell));
        let numbers: Vec<_> = rows.map(is_number).collect();
        header.next_holds_numbers = numbers.len() > 1 && !numbers.contains(&false);
        Ok(header)
    }

    /// `None` for a record that is no payment: the title, a blank row, or the header again.
    fn read(&self, Record { line, cells }: &Record) -> Result<Option<Row>, String> {
        let cell = |column: usize| cells.get(column).map_or("", String::as_str);
        let (to, amount) = (cell(self.to), cell(self.amount));
        let is_header = to.eq_ignore_ascii_case("to") && amount.eq_ignore_ascii_case("amount");
        if is_header || cells.iter().all(String::is_empty) {
            return Ok(None);
        }
        if *line < self.line {
            let is_payment = !to.is_empty() && !to.contains([' ', ':']) && amount::parse(amount).is_ok();
            return if is_payment { Err("it looks like a payment, but is above the header".into()) } else { Ok(None) };
        }
        let (next, is_long) = (cell(self.amount + 1), cells.len() > self.names.len());
        let has_no_column = is_long || self.names.get(self.amount + 1).is_none_or(String::is_empty);
        let thousands = next.split('.').next().unwrap_or_default();
        let looks_cut = is_digits(amount) && amount.len() <= 3 && is_digits(thousands) && thousands.len() == 3;
        let is_cut = if has_no_column { is_digits(thousands) } else { looks_cut && !self.next_holds_numbers };
        if self.delimiter == b',' && is_cut {
            let whole = shown(&format!("{amount},{next}"));
            return Err(format!(
                "the amount {whole} is ambiguous, since the comma also ends a cell; write digits alone, or move the next column"
            ));
        }
        if cells.iter().skip(self.names.len()).any(|cell| !cell.is_empty()) {
            return Err(format!("it has {} cells, and the header has {}", cells.len(), self.names.len()));
        }
        match (to, amount) {
            ("", _) => Err("it names no account under `to`".into()),
            (_, "") => Err("it has no amount".into()),
            _ => {
                let amount = amount::parse(amount).map_err(|cause| format!("the amount {} {cause}", shown(amount)))?;
                Ok(Some(Row { line: *line, to: to.to_owned(), amount }))
            }
        }
    }
}

fn is_digits(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn payments(bytes: &[u8]) -> Vec<(String, u64)> {
        rows(bytes).unwrap().into_iter().map(|row| (row.to, row.amount.0)).collect()
    }

    #[test]
    fn a_file_reads_the_same_however_it_was_saved() {
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        for bytes in [
            &b"to,amount\nbob,1500\ncarol,20"[..],
            b"\xef\xbb\xbfto,amount\r\nbob,1500\r\ncarol,20\r\n\r\n,\r\n\x1a",
            b"to,amount,invoice\nbob,1500,101\ncarol,20,102\n",
            b"to,amount\rbob,1500\rcarol,20\r",
            b"sep=;\nAmount ; To ;\n1.500,00;bob;\n;;\n20,00;carol;\n",
            b"Payroll, June\n\nName,TO,Amount\n\"M\xfcller, B.\",bob,1\xa0500\n\"two\nlines\",carol,\"20\"\n",
            b"to, amount\n \"bob\", =\"1500\"\nto,amount\n'carol,20,,\n",
            &utf16("\u{feff}to\tamount\r\nbob\t1,500.00\r\ncarol\t20\r\n"),
        ] {
            assert_eq!(payments(bytes), [("bob".into(), 1500), ("carol".into(), 20)], "{}", bytes.escape_ascii());
        }
    }

    #[test]
    fn each_bad_row_is_named_by_its_line() {
        let text = "to,amount,memo\nbob,1,\"a\nb\"\n\n\nbob,\"1,000\"\nbob,1,000,rent\n,5\nbob\nbob,5,x,y\nbob,5,\"open\nbob,6\n";
        let faults = rows(text.as_bytes()).unwrap_err();
        let causes =
            ["could be 1000 or 1", "`1,000` is ambiguous", "no account", "no amount", "4 cells", "none closes"];
        assert_eq!(faults.len(), causes.len(), "{faults:?}");
        for ((line, cause), fault) in (6..).zip(causes).zip(faults) {
            assert!(fault.line == Some(line) && fault.cause.contains(cause), "{fault:?} is not line {line}: {cause}");
        }
    }

    #[test]
    fn a_file_that_is_no_list_of_payments_is_refused_whole() {
        for (bytes, cause) in [
            (&b""[..], "no header"),
            (b"bob,5\n", "no header"),
            (b"to,amount\n", "no rows"),
            (b"to,amount\nbob,1,000\n", "ambiguous"),
            (b"to,amount,memo\nbob,1,500\n", "ambiguous"),
            (b"to,amount,memo\ncarol,7,rent\nbob,12,500.00\n", "ambiguous"),
            (b"bob,5\nto,amount\ncarol,6\n", "above the header"),
            (b"to,amount,amount\nbob,5,6\n", "two columns"),
            (b"to,amount,currency\nbob,5,usd\n", "--currency"),
            (b"PK\x03\x04", "workbook"),
        ] {
            assert!(rows(bytes).is_err_and(|faults| faults[0].cause.contains(cause)), "{cause}: {:?}", rows(bytes));
        }
    }
}

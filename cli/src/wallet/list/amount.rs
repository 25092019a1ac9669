//! A whole number as a spreadsheet of any country shows it. What could be read in two ways is refused.

use cuttlefish_protocol::Amount;

/// These group digits, and are never a decimal mark.
const SPACERS: [char; 7] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}', '_'];
const MARKS: [char; 2] = ['.', ','];
const NOT_A_NUMBER: &str = "is not a whole number; write digits alone, in the currency's smallest unit";

/// The error completes a sentence that begins with the text.
pub fn parse(text: &str) -> Result<Amount, String> {
    let text = text.strip_prefix('+').unwrap_or(text);
    if text.starts_with(['-', '\u{2212}', '(']) || text.ends_with('-') {
        return Err("is negative".into());
    }
    if text.contains(['e', 'E']) && text.replace(',', ".").parse::<f64>().is_ok() {
        return Err(
            "is in scientific notation, which drops digits; format the column as a number and save it again".into()
        );
    }
    if !text.starts_with(|c: char| c.is_ascii_digit()) {
        return Err(NOT_A_NUMBER.into());
    }
    let (whole, fraction) = split_at_decimal_mark(text)?;
    let digits = ungrouped(whole).filter(|_| fraction.bytes().all(|byte| byte.is_ascii_digit())).ok_or(NOT_A_NUMBER)?;
    if fraction.bytes().any(|digit| digit != b'0') {
        return Err("has a fraction; amounts are whole numbers of the currency's smallest unit".into());
    }
    match digits.parse() {
        Ok(0) => Err("is zero; remove the row".into()),
        Ok(amount) => Ok(Amount(amount)),
        Err(_) => Err(format!("is over the largest amount, {}", u64::MAX)),
    }
}

fn split_at_decimal_mark(text: &str) -> Result<(&str, &str), String> {
    let Some(position) = text.rfind(MARKS) else { return Ok((text, "")) };
    let (before, mark, after) = (&text[..position], &text[position..=position], &text[position + 1..]);
    if before.contains(mark) {
        return Ok((text, ""));
    }
    let is_plain = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit());
    if before.len() <= 3 && after.len() == 3 && is_plain(before) && is_plain(after) && !before.starts_with('0') {
        let fraction = after.trim_end_matches('0');
        let small = if fraction.is_empty() { before.to_owned() } else { format!("{before} and a fraction") };
        return Err(format!("is ambiguous: it could be {before}{after} or {small}; write digits alone"));
    }
    Ok((before, after))
}

/// The digits, if they are plain or in thousands, lakhs and crores with one kind of separator.
fn ungrouped(whole: &str) -> Option<String> {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) else { return Some(whole.to_owned()) };
    let groups: Vec<_> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return None };
    let is_regular = (SPACERS.contains(&separator) || MARKS.contains(&separator))
        && groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&first.len())
        && [2, 3].iter().any(|length| middle.iter().all(|group| group.len() == *length))
        && last.len() == 3;
    is_regular.then(|| groups.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_has_one_meaning_is_read() {
        let million =
            ["1000000", "+1000000", "1,000,000", "1.000.000", "1 000 000", "1'000'000", "10,00,000", "01000000"];
        let decimals =
            ["1000000.0", "1000000,00", "1000000.000", "1,000,000.00", "1.000.000,00", "1\u{202f}000\u{202f}000,0"];
        for text in million.into_iter().chain(decimals) {
            assert_eq!(parse(text), Ok(Amount(1_000_000)), "{text}");
        }
        assert_eq!(
            [parse("1 500"), parse("1,500.00"), parse("1.500,000")],
            [Ok(Amount(1500)), Ok(Amount(1500)), Ok(Amount(1500))]
        );
        assert_eq!(parse("18446744073709551615"), Ok(Amount(u64::MAX)));
    }

    #[test]
    fn the_rest_is_refused_with_its_reason() {
        for (texts, reason) in [
            (&["1,000", "1.000"][..], "could be 1000 or 1;"),
            (&["12.345"], "could be 12345 or 12 and a fraction"),
            (&["1.5", "0,500", "1,000.50", "1234.567"], "has a fraction"),
            (&["1.23457E+11", "1,2E+11", "1e3"], "scientific"),
            (&["-5", "(5)", "5-"], "negative"),
            (&["0", "0.00"], "zero"),
            (&["18446744073709551616"], "over the largest"),
            (
                &["", "$5", "5 €", "5k", "all", "1,0,0", "1 2", "1.000.00", "12/05/2024", "50%", "1,000 000.0", "５"],
                "not a whole number",
            ),
        ] {
            for text in texts {
                assert!(parse(text).is_err_and(|cause| cause.contains(reason)), "{text}: {:?}", parse(text));
            }
        }
    }
}

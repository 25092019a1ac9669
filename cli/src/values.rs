//! Parsers for the kinds of value that several commands take.

use crate::error::usage;
use anyhow::Result;
use cuttlefish_protocol::Amount;
use std::time::Duration;

const LONGEST_DURATION: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

pub fn duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text.trim()) {
        Ok(duration) if duration <= LONGEST_DURATION => Ok(duration),
        Ok(_) => Err("it is longer than 100 years".into()),
        Err(error) => Err(format!("{error}; write it like 50ms, 10s or 5m")),
    }
}

/// Reads `20` or `20%` as 0.2.
pub fn percentage(text: &str) -> Result<f64, String> {
    let percent = text.trim().trim_end_matches('%').parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
    percent.map(|percent: f64| percent / 100.0).ok_or_else(|| "write a percentage from 0 to 100".into())
}

/// One of a list with commas between, in which `1,000` would be read as 1 and 0.
pub fn listed_rate(text: &str) -> Result<f64, &'static str> {
    let is_a_group = text.len() == 3 && text.starts_with('0') && text.bytes().all(|byte| byte.is_ascii_digit());
    let rate = text.trim().parse().ok().filter(|_| !is_a_group);
    rate.ok_or("write each rate in plain digits, with commas only between rates, like 500,1000")
}

pub fn positive(text: &str) -> Result<Amount> {
    let amount = text.parse().ok().filter(|amount| *amount > Amount::ZERO);
    amount.ok_or_else(|| usage(format!("an amount is a whole number from 1 to {}", u64::MAX)))
}

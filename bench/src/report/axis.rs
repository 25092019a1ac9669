//! The axes of a chart: one type for linear, logarithmic and named ones, so that one routine draws them all.

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use std::ops::Range;

const MOST_TICKS: usize = 8;
const ROUND: [f64; 3] = [1.0, 2.0, 5.0];

#[derive(Clone)]
pub struct Axis {
    pub from: f64,
    pub to: f64,
    logarithmic: bool,
    ticks: Vec<f64>,
}

impl Axis {
    /// From zero. `headroom` is the part of it that is left free above `top`.
    pub fn linear(top: f64, headroom: f64) -> Self {
        let to = if top > 0.0 { top.max(0.01) / (1.0 - headroom) } else { 1.0 };
        let step = round_numbers(&ROUND).find(|step| to / step < MOST_TICKS as f64).unwrap_or(to);
        let ticks = (0..MOST_TICKS).map(|tick| tick as f64 * step).take_while(|tick| *tick <= to).collect();
        Self { from: 0.0, to, logarithmic: false, ticks }
    }

    pub fn logarithmic(bottom: f64, top: f64, headroom: f64) -> Self {
        let from = round_numbers(&ROUND).take_while(|tick| *tick < bottom).last().unwrap_or(bottom);
        let to = from * (top / from).max(3.0).powf(1.0 / (1.0 - headroom));
        let within = |digits| round_numbers(digits).filter(|tick| (from..=to).contains(tick)).collect::<Vec<_>>();
        let ticks =
            Some(within(&ROUND)).filter(|ticks| ticks.len() <= MOST_TICKS + 2).unwrap_or_else(|| within(&[1.0]));
        Self { from, to, logarithmic: true, ticks }
    }

    /// Row 0 is at the top.
    pub fn rows(count: usize) -> Self {
        Self {
            from: count as f64 - 0.5,
            to: -0.5,
            logarithmic: false,
            ticks: (0..count).map(|row| row as f64).collect(),
        }
    }
}

fn round_numbers(digits: &[f64]) -> impl Iterator<Item = f64> {
    (-3..=13).flat_map(move |power| digits.iter().map(move |digit| digit * 10f64.powi(power)))
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let scaled = |value: f64| if self.logarithmic { value.ln() } else { value };
        let part = (scaled(*value) - scaled(self.from)) / (scaled(self.to) - scaled(self.from));
        first + (part.clamp(0.0, 1.0) * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.from..self.to
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_a_narrow_logarithmic_axis_still_has_some() {
        assert_eq!(Axis::linear(2400.0, 0.05).ticks, [0.0, 500.0, 1000.0, 1500.0, 2000.0, 2500.0]);
        assert_eq!(Axis::logarithmic(210.0, 430.0, 0.05).ticks, [200.0, 500.0]);
        assert_eq!(Axis::logarithmic(3.0, 30_000.0, 0.05).ticks, [10.0, 100.0, 1000.0, 10_000.0]);
    }
}

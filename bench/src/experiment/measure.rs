//! The figures that an experiment can draw, and set expectations for.

use crate::{Point, Report, report::plots::Span};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, strum::Display, strum::EnumString, strum::VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Measure {
    FinalizedPerS,
    CheckpointedPerS,
    PaymentsPerS,
    /// The rate that was offered if it was sustained, and otherwise 0. After a search, the highest such.
    SustainedPerS,
    P50Ms,
    P90Ms,
    P99Ms,
    MeanMs,
    MaxMs,
    Finalized,
    Errors,
    Unsent,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Reading {
    pub value: f64,
    /// The truth may be higher.
    pub lower_bound: bool,
}

/// Over the repetitions of a case.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(super) struct Summary {
    pub mean: f64,
    pub min: f64,
    pub max: f64,
    pub lower_bound: bool,
}

impl Measure {
    pub(super) fn of_report(self, report: &Report) -> Reading {
        let run = &report.headline;
        let exact = |value| Reading { value, lower_bound: false };
        let latency = |value, name| Reading { value, lower_bound: run.is_lower_bound(name) };
        match self {
            Self::FinalizedPerS => exact(run.finalized_per_s),
            Self::CheckpointedPerS => exact(run.checkpointed_per_s),
            Self::PaymentsPerS => exact(run.payments_per_s),
            Self::SustainedPerS if !run.sustained => exact(0.0),
            Self::SustainedPerS => Reading { value: run.rate, lower_bound: !report.saturated },
            Self::P50Ms => latency(run.latency_ms.p50, "p50"),
            Self::P90Ms => latency(run.latency_ms.p90, "p90"),
            Self::P99Ms => latency(run.latency_ms.p99, "p99"),
            Self::MeanMs => latency(run.latency_ms.mean, "mean"),
            Self::MaxMs => latency(run.latency_ms.max, "max"),
            Self::Finalized => exact(run.finalized as f64),
            Self::Errors => exact(run.errors as f64),
            Self::Unsent => exact(run.unsent as f64),
        }
    }

    pub fn is_on_the_timeline(self) -> bool {
        self.of_second(&Point::default()).is_some()
    }

    /// A second in which nothing ended has a latency of zero, which is only a lower bound.
    pub(super) fn of_second(self, point: &Point) -> Option<Reading> {
        let exact = |value| Some(Reading { value, lower_bound: false });
        let latency =
            |value| Some(Reading { value, lower_bound: value == 0.0 || point.errors > 0 || point.unsent > 0 });
        match self {
            Self::FinalizedPerS => exact(point.finalized_per_s),
            Self::CheckpointedPerS => exact(point.checkpointed_per_s),
            Self::P50Ms => latency(point.p50_ms),
            Self::P99Ms => latency(point.p99_ms),
            Self::Errors => exact(point.errors as f64),
            Self::Unsent => exact(point.unsent as f64),
            _ => None,
        }
    }

    /// The mean of a rate, the sum of a count, and the latency of the worst second.
    pub(super) fn of_seconds<'a>(self, points: impl Iterator<Item = &'a Point>) -> Option<Reading> {
        let readings: Vec<_> = points.filter_map(|point| self.of_second(point)).collect();
        let Summary { mean, max, lower_bound, .. } = Summary::of(readings.iter().copied())?;
        let value = match self {
            Self::Errors | Self::Unsent => readings.iter().map(|reading| reading.value).sum(),
            _ if self.is_latency() => max,
            _ => mean,
        };
        Some(Reading { value, lower_bound })
    }

    pub(super) fn is_latency(self) -> bool {
        matches!(self, Self::P50Ms | Self::P90Ms | Self::P99Ms | Self::MeanMs | Self::MaxMs)
    }

    pub(super) fn label(self) -> &'static str {
        match self {
            Self::FinalizedPerS => "finalized a second",
            Self::CheckpointedPerS => "checkpointed a second",
            Self::PaymentsPerS => "payments a second",
            Self::SustainedPerS => "sustained a second",
            Self::P50Ms => "median latency (ms)",
            Self::P90Ms => "p90 latency (ms)",
            Self::P99Ms => "p99 latency (ms)",
            Self::MeanMs => "mean latency (ms)",
            Self::MaxMs => "longest latency (ms)",
            Self::Finalized => "operations finalized",
            Self::Errors => "operations that failed",
            Self::Unsent => "operations never sent",
        }
    }
}

impl Summary {
    pub fn of(readings: impl Iterator<Item = Reading>) -> Option<Self> {
        let readings: Vec<_> = readings.collect();
        let values = || readings.iter().map(|reading| reading.value);
        Some(Self {
            min: values().reduce(f64::min)?,
            max: values().reduce(f64::max)?,
            mean: values().sum::<f64>() / readings.len() as f64,
            lower_bound: readings.iter().any(|reading| reading.lower_bound),
        })
    }

    pub fn span(self) -> Span {
        Span { value: self.mean, min: self.min, max: self.max }
    }
}

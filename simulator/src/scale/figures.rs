//! What a run measured.

use super::{Plan, Workload};
use serde::Serialize;
use std::{collections::BTreeMap, time::Duration};
use strum::IntoEnumIterator;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::EnumIter, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Traffic {
    /// From the client.
    Requests,
    /// To the client.
    Responses,
    /// Between validators, on the fast path.
    Votes,
    Consensus,
    /// Their signatures, and validators' reads from each other.
    Checkpoints,
}

/// Frames and their bytes, without QUIC's own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Volume {
    pub messages: f64,
    pub bytes: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Latencies {
    pub p50: f64,
    pub p99: f64,
    pub mean: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Figures {
    pub validators: usize,
    pub workload: Workload,
    pub relay: bool,
    /// How many began in the time that counts. All of them became final.
    pub operations: usize,
    /// In that time, at the mean validator. Far below the rate, it means that consensus was not yet in a steady state.
    pub settled_per_s: f64,
    pub latency_ms: Latencies,
    /// All that anybody sent in that time, for each operation.
    pub per_transaction: Volume,
    pub per_transaction_by_kind: BTreeMap<Traffic, Volume>,
}

/// What happened in the time that counts.
#[derive(Default)]
pub(super) struct Tally {
    traffic: BTreeMap<Traffic, Volume>,
    /// Summed over the validators.
    pub settled: u64,
}

impl Tally {
    pub fn add(&mut self, traffic: Traffic, messages: u64, bytes: u64) {
        let volume = self.traffic.entry(traffic).or_default();
        volume.messages += messages as f64;
        volume.bytes += bytes as f64;
    }
}

impl Figures {
    pub(super) fn new(plan: &Plan, mut latencies: Vec<Duration>, tally: &Tally) -> Result<Self, String> {
        let operations = latencies.len();
        if operations == 0 {
            return Err("no operation began in the time that counts; raise the rate or the duration".into());
        }
        latencies.sort();
        let ms = |latency: Duration| latency.as_micros() as f64 / 1000.0;
        let percentile = |percent: usize| ms(latencies[(operations * percent).div_ceil(100) - 1]);
        let mean = ms(latencies.iter().sum::<Duration>() / operations as u32);
        let share = |kind| {
            let Volume { messages, bytes } = tally.traffic.get(&kind).copied().unwrap_or_default();
            (kind, Volume { messages: messages / operations as f64, bytes: bytes / operations as f64 })
        };
        let by_kind: BTreeMap<_, _> = Traffic::iter().map(share).collect();
        Ok(Self {
            validators: plan.validators,
            workload: plan.workload,
            relay: plan.relay,
            operations,
            settled_per_s: tally.settled as f64 / plan.validators as f64 / plan.duration.as_secs_f64(),
            latency_ms: Latencies { p50: percentile(50), p99: percentile(99), mean },
            per_transaction: Volume {
                messages: by_kind.values().map(|volume| volume.messages).sum(),
                bytes: by_kind.values().map(|volume| volume.bytes).sum(),
            },
            per_transaction_by_kind: by_kind,
        })
    }
}

//! What the cores count, named after their [`Counter`] and [`Gauge`] variants.

use super::Registrar;
use cuttlefish_cores::{Counter, Fault, Gauge};
use prometheus::{IntCounter, IntGauge};
use strum::{EnumMessage, IntoEnumIterator};

pub(crate) struct CoreMetrics {
    /// In the order of their variants.
    counters: Vec<IntCounter>,
    gauges: Vec<IntGauge>,
    checkpoint_lag: IntGauge,
    mismatch: IntGauge,
    unknown_rules: IntGauge,
    other_fault: IntGauge,
}

impl CoreMetrics {
    pub(super) fn new(add: &Registrar) -> Self {
        let unlocks = add.counters("unlocks_total", "Unlocks settled, by outcome.", &["outcome"]);
        let counter = |counter: Counter| {
            let name: &str = counter.into();
            match name.strip_prefix("unlocks_") {
                Some(outcome) => unlocks.with_label_values(&[outcome]),
                None => add.counter(&format!("{name}_total"), counter.get_documentation().unwrap_or(name)),
            }
        };
        let gauge = |gauge: Gauge| add.gauge(gauge.into(), gauge.get_documentation().unwrap_or(gauge.into()));
        let faults = add.gauges("fault", "1 once this validator has stopped for this cause.", &["cause"]);
        Self {
            counters: Counter::iter().map(counter).collect(),
            gauges: Gauge::iter().map(gauge).collect(),
            checkpoint_lag: add.gauge("checkpoint_lag", "Checkpoints built here and not certified yet."),
            mismatch: faults.with_label_values(&["checkpoint_mismatch"]),
            unknown_rules: faults.with_label_values(&["unknown_rules"]),
            other_fault: faults.with_label_values(&["broken_invariant"]),
        }
    }

    pub fn count(&self, counter: Counter, amount: u64) {
        self.counters[counter as usize].inc_by(amount);
    }

    pub fn set(&self, gauge: Gauge, value: u64) {
        self.gauges[gauge as usize].set(i64::try_from(value).unwrap_or(i64::MAX));
    }

    pub fn get(&self, gauge: Gauge) -> i64 {
        self.gauges[gauge as usize].get()
    }

    pub fn fault(&self, fault: &Fault) {
        match fault {
            Fault::CheckpointMismatch { .. } | Fault::CheckpointUnfit { .. } => self.mismatch.set(1),
            Fault::UnknownRules(_) => self.unknown_rules.set(1),
            _ => self.other_fault.set(1),
        }
    }

    pub(super) fn derive(&self) {
        self.checkpoint_lag.set((self.get(Gauge::BuiltCheckpoint) - self.get(Gauge::CertifiedCheckpoint)).max(0));
    }
}

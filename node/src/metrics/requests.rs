use super::Registrar;
use cuttlefish_protocol::{
    Refusal,
    wire::{Request, Response},
};
use prometheus::{Histogram, IntCounter, IntCounterVec, IntGaugeVec};
use std::time::Duration;
use strum::VariantNames;

/// Labels are looked up in short lists, which is cheaper than hashing them for every request.
pub(crate) struct RequestMetrics {
    arrivals: Vec<(&'static str, IntCounter)>,
    latencies: Vec<((&'static str, &'static str), Histogram)>,
    refusals: IntCounterVec,
    /// It has one series at a time, whatever clients send.
    last_conflict: IntGaugeVec,
    bundles: Histogram,
}

impl RequestMetrics {
    pub(super) fn new(add: &Registrar) -> Self {
        let arrivals = add.counters("requests_total", "Requests received, by kind.", &["kind"]);
        let latencies = add.durations(
            "request_duration_seconds",
            "From a request's arrival to its response, by kind and path. Refusals are left out.",
            &["kind", "path"],
        );
        let refusals = add.counters("refusals_total", "Requests refused, by cause.", &["cause"]);
        Refusal::VARIANTS.iter().for_each(|cause| _ = refusals.with_label_values(&[cause]));
        let help = "Always 1, labelled with the object that a transaction was last refused for, as locked to a rival.";
        let last_conflict = add.gauges("last_conflict_info", help, &["object"]);
        last_conflict.with_label_values(&[""]).set(1);
        let kinds = || Request::VARIANTS.iter().copied().filter(|kind| !kind.starts_with("relayed_"));
        let labels = kinds().flat_map(|kind| [false, true].map(|ordered| (kind, path(kind, ordered))));
        Self {
            arrivals: kinds().map(|kind| (kind, arrivals.with_label_values(&[kind]))).collect(),
            latencies: labels.map(|(kind, path)| ((kind, path), latencies.with_label_values(&[kind, path]))).collect(),
            refusals,
            last_conflict,
            bundles: add.sizes("bundle_transactions", "How many transactions each bundle from a client held."),
        }
    }

    pub fn arrived(&self, kind: &str) {
        self.arrivals.iter().find(|(known, _)| *known == kind).inspect(|(_, arrivals)| arrivals.inc());
    }

    pub fn bundle_arrived(&self, transactions: usize) {
        if transactions > 0 {
            self.bundles.observe(transactions as f64);
        }
    }

    pub fn answered(&self, kind: &'static str, response: &Response, after: Duration) {
        if let Response::Refused(refusal) = response {
            if let Refusal::Locked { keys, .. } = refusal
                && let Some(key) = keys.first()
            {
                self.last_conflict.reset();
                self.last_conflict.with_label_values(&[key.id.to_string()]).set(1);
            }
            return self.refused(refusal, 1);
        }
        let ordered = matches!(
            response,
            Response::Effects { ordered: true, .. }
                | Response::Certified { ordered: true, .. }
                | Response::Receipt { .. }
        );
        let labels = (kind, path(kind, ordered));
        let histogram = self.latencies.iter().find(|(known, _)| *known == labels);
        histogram.inspect(|(_, histogram)| histogram.observe(after.as_secs_f64()));
    }

    pub fn refused(&self, refusal: &Refusal, requests: usize) {
        if requests > 0 {
            self.refusals.with_label_values(&[<&str>::from(refusal)]).inc_by(requests as u64);
        }
    }
}

/// A transaction or an unlock is of the same kind, whoever carries its votes.
pub(crate) fn kind_of(request: &Request) -> &'static str {
    let name: &'static str = request.into();
    name.strip_prefix("relayed_").unwrap_or(name)
}

fn path(kind: &str, ordered: bool) -> &'static str {
    match (kind, ordered) {
        ("transaction" | "certificate" | "unlock", true) | ("unlock_certificate", _) => "consensus",
        ("transaction" | "certificate" | "unlock", _) => "fast",
        _ => "none",
    }
}

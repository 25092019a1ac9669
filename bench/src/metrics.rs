use crate::{BenchError, Mix, Workload};
use cuttlefish_client::ErrorCode;
use prometheus::{
    Gauge, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder,
    core::Collector,
};

const LATENCY_BUCKETS: [f64; 20] = [
    0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 0.75, 1., 2.5, 5., 10.,
    30.,
];

/// The seconds that an operation counts for if it never becomes final.
pub(crate) const BEYOND_EVERY_BUCKET: f64 = 60.0;

/// A generator's Prometheus metrics, warm-up included. Clones share them.
#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    offered: IntCounterVec,
    finalized: IntCounterVec,
    unsent: IntCounterVec,
    errors: IntCounterVec,
    latency: HistogramVec,
    pub(crate) send_lag: Histogram,
    pub(crate) checkpointed: IntCounter,
    pub(crate) target_rate: Gauge,
    pub(crate) in_flight: IntGauge,
    pub(crate) backlog: IntGauge,
}

/// Looked up once, since that costs more than counting.
pub(crate) struct WorkloadMetrics {
    pub offered: IntCounter,
    pub finalized: IntCounter,
    pub unsent: IntCounter,
    pub latency: Histogram,
}

impl Metrics {
    pub(crate) fn new(mix: &Mix) -> Self {
        let registry = Registry::new();
        let options = |name, help| Opts::new(name, help).namespace("cuttlefish_bench");
        let buckets = |name, help| HistogramOpts::from(options(name, help)).buckets(LATENCY_BUCKETS.into());
        let counters = |name, help, labels| register(&registry, IntCounterVec::new(options(name, help), labels));
        let gauge = |name, help| register(&registry, IntGauge::with_opts(options(name, help)));
        let latency = buckets("latency_seconds", "From the intended send time to finality; 60 s if it never came");
        let send_lag = buckets("send_lag_seconds", "How late the generator itself was");
        let checkpointed = options("checkpointed_total", "Transactions of any sender in certified checkpoints");
        let metrics = Self {
            offered: counters("offered_total", "Operations whose time has come", &["workload"]),
            finalized: counters("finalized_total", "Operations that are final", &["workload"]),
            unsent: counters("unsent_total", "Operations dropped for want of an idle account", &["workload"]),
            errors: counters("errors_total", "Operations that failed", &["workload", "cause"]),
            latency: register(&registry, HistogramVec::new(latency, &["workload"])),
            send_lag: register(&registry, Histogram::with_opts(send_lag)),
            checkpointed: register(&registry, IntCounter::with_opts(checkpointed)),
            target_rate: register(&registry, Gauge::with_opts(options("target_rate", "Operations offered a second"))),
            in_flight: gauge("in_flight", "Operations sent and not yet final"),
            backlog: gauge("backlog", "Operations that wait for an idle account"),
            registry,
        };
        for (workload, _) in mix.shares() {
            metrics.of(workload);
            BenchError::CAUSES.into_iter().for_each(|cause| metrics.errors(workload, cause).reset());
        }
        metrics
    }

    /// In Prometheus's text format.
    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }

    pub(crate) fn of(&self, workload: Workload) -> WorkloadMetrics {
        let label = [workload.to_string()];
        WorkloadMetrics {
            offered: self.offered.with_label_values(&label),
            finalized: self.finalized.with_label_values(&label),
            unsent: self.unsent.with_label_values(&label),
            latency: self.latency.with_label_values(&label),
        }
    }

    pub(crate) fn errors(&self, workload: Workload, cause: ErrorCode) -> IntCounter {
        let cause = if BenchError::CAUSES.contains(&cause) { cause } else { ErrorCode::Failed };
        self.errors.with_label_values(&[workload.to_string(), cause.to_string()])
    }
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, made: prometheus::Result<C>) -> C {
    let collector = made.expect("the names are valid constants");
    registry.register(Box::new(collector.clone())).expect("no two metrics share a name");
    collector
}

use actix_web::http::StatusCode;
use prometheus::{
    HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder, core::Collector,
};
use std::{collections::BTreeSet, time::Duration};

/// The explorer's files, and paths that do not exist.
const OTHER_ROUTE: &str = "other";
const CLASSES: [&str; 3] = ["2xx", "4xx", "5xx"];
const BUCKETS: [f64; 9] = [0.002, 0.01, 0.025, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0];

pub struct Metrics {
    registry: Registry,
    routes: BTreeSet<String>,
    requests: IntCounterVec,
    durations: HistogramVec,
    pub in_flight: IntGauge,
    pub streams: IntGauge,
    pub faucet_coins: IntCounter,
    pub faucet_failures: IntCounter,
}

impl Metrics {
    pub fn new(routes: impl IntoIterator<Item = String>) -> prometheus::Result<Self> {
        let registry = Registry::new_custom(Some("cuttlefish_gateway".into()), None)?;
        let requests = IntCounterVec::new(Opts::new("requests_total", "Requests answered"), &["route", "status"])?;
        let durations = HistogramOpts::new("request_seconds", "The time to answer").buckets(BUCKETS.into());
        let metrics = Self {
            routes: routes.into_iter().chain([OTHER_ROUTE.into()]).collect(),
            requests: registered(&registry, requests)?,
            durations: registered(&registry, HistogramVec::new(durations, &["route"])?)?,
            in_flight: registered(&registry, IntGauge::new("requests_in_flight", "Requests under way")?)?,
            streams: registered(&registry, IntGauge::new("streams", "Open event streams")?)?,
            faucet_coins: registered(&registry, IntCounter::new("faucet_coins_total", "Coins given out")?)?,
            faucet_failures: registered(&registry, IntCounter::new("faucet_failures_total", "Coins not given out")?)?,
            registry,
        };
        for route in &metrics.routes {
            metrics.durations.with_label_values(&[route]);
            for class in CLASSES {
                metrics.requests.with_label_values(&[route.as_str(), class]);
            }
        }
        Ok(metrics)
    }

    pub fn answered(&self, route: Option<&str>, status: StatusCode, took: Duration) {
        let route = route.filter(|route| self.routes.contains(*route)).unwrap_or(OTHER_ROUTE);
        let class = CLASSES[usize::from(status.is_client_error()) + 2 * usize::from(status.is_server_error())];
        self.requests.with_label_values(&[route, class]).inc();
        self.durations.with_label_values(&[route]).observe(took.as_secs_f64());
    }

    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}

fn registered<C: Collector + Clone + 'static>(registry: &Registry, collector: C) -> prometheus::Result<C> {
    registry.register(Box::new(collector.clone())).map(|()| collector)
}

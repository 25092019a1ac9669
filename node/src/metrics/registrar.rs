use prometheus::{
    GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    core::Collector,
};

const BUCKETS: [f64; 16] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

/// Makes and registers metrics, under the prefix `cuttlefish_`.
pub(super) struct Registrar(Registry);

impl Registrar {
    pub fn new() -> Self {
        let registrar = Self(Registry::new_custom(Some("cuttlefish".into()), None).expect("the prefix is valid"));
        #[cfg(target_os = "linux")]
        registrar.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()));
        registrar
    }

    pub fn finish(self) -> Registry {
        self.0
    }

    pub fn counter(&self, name: &str, help: &str) -> IntCounter {
        self.add(IntCounter::new(name, help))
    }

    pub fn gauge(&self, name: &str, help: &str) -> IntGauge {
        self.add(IntGauge::new(name, help))
    }

    pub fn counters(&self, name: &str, help: &str, labels: &[&str]) -> IntCounterVec {
        self.add(IntCounterVec::new(Opts::new(name, help), labels))
    }

    pub fn gauges(&self, name: &str, help: &str, labels: &[&str]) -> IntGaugeVec {
        self.add(IntGaugeVec::new(Opts::new(name, help), labels))
    }

    pub fn float_gauges(&self, name: &str, help: &str, labels: &[&str]) -> GaugeVec {
        self.add(GaugeVec::new(Opts::new(name, help), labels))
    }

    pub fn durations(&self, name: &str, help: &str, labels: &[&str]) -> HistogramVec {
        self.add(HistogramVec::new(HistogramOpts::new(name, help).buckets(BUCKETS.into()), labels))
    }

    /// For counts from 1 to 256.
    pub fn sizes(&self, name: &str, help: &str) -> Histogram {
        let buckets = (0..=8).map(|power| f64::from(1 << power)).collect();
        self.add(Histogram::with_opts(HistogramOpts::new(name, help).buckets(buckets)))
    }

    fn add<M: Collector + Clone + 'static>(&self, metric: prometheus::Result<M>) -> M {
        let metric = metric.expect("names, help and labels are constants");
        self.register(Box::new(metric.clone()));
        metric
    }

    fn register(&self, collector: Box<dyn Collector>) {
        self.0.register(collector).expect("no two metrics share a name");
    }
}

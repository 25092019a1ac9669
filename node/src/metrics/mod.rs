//! Everything on `/metrics`. Labels take a bounded set of values, and each series starts at zero.

mod cores;
mod members;
mod registrar;
mod requests;
mod sampled;

pub(crate) use requests::kind_of;

use cuttlefish_cores::Role;
use prometheus::{Gauge, Histogram, IntCounter, IntGauge, Registry, TextEncoder};
use registrar::Registrar;
use strum::IntoEnumIterator;

pub(crate) struct Metrics {
    registry: Registry,
    pub cores: cores::CoreMetrics,
    pub members: members::MemberMetrics,
    pub requests: requests::RequestMetrics,
    pub network: NetworkMetrics,
    pub sampled: sampled::SampledMetrics,
    /// In the order of [`Role`].
    actors: Vec<ActorMetrics>,
}

#[derive(Clone)]
pub(crate) struct ActorMetrics {
    pub inputs: IntCounter,
    pub read_bytes: IntCounter,
    pub written_bytes: IntCounter,
    pub step_seconds: Histogram,
    pub sync_seconds: Histogram,
    pub spacing_seconds: Gauge,
}

pub(crate) struct NetworkMetrics {
    pub peers: IntGauge,
    pub peers_connected: IntGauge,
    pub link_queue_bytes: IntGauge,
    pub sent_bytes: IntCounter,
    pub received_bytes: IntCounter,
    pub received_frames: IntCounter,
    pub dropped_frames: IntCounter,
    pub malformed_frames: IntCounter,
}

impl Metrics {
    pub fn new() -> Self {
        let add = Registrar::new();
        let build = add.gauges("build_info", "Always 1, labelled with the release.", &["version"]);
        build.with_label_values(&[env!("CARGO_PKG_VERSION")]).set(1);
        Self {
            cores: cores::CoreMetrics::new(&add),
            members: members::MemberMetrics::new(&add),
            requests: requests::RequestMetrics::new(&add),
            network: NetworkMetrics::new(&add),
            sampled: sampled::SampledMetrics::new(&add),
            actors: ActorMetrics::for_each_role(&add),
            registry: add.finish(),
        }
    }

    pub fn actor(&self, role: Role) -> ActorMetrics {
        self.actors[role as usize].clone()
    }

    pub fn render(&self) -> String {
        self.cores.derive();
        TextEncoder::new().encode_to_string(&self.registry.gather()).expect("every family has a name and a member")
    }
}

impl ActorMetrics {
    fn for_each_role(add: &Registrar) -> Vec<Self> {
        let inputs = add.counters("actor_inputs_total", "Inputs that an actor's core has handled.", &["actor"]);
        let read = add.counters("actor_read_bytes_total", "Bytes that an actor has read from the store.", &["actor"]);
        let written = add.counters("actor_written_bytes_total", "Bytes that an actor has stored.", &["actor"]);
        let steps = add.durations("actor_step_seconds", "The time of one step, with its sync.", &["actor"]);
        let syncs = add.durations("actor_sync_seconds", "The time that a step waits for the disk.", &["actor"]);
        let spacing =
            add.float_gauges("actor_spacing_seconds", "The least time between steps, as last set.", &["actor"]);
        let of = |role: Role| {
            let label: &[&str] = &[role.into()];
            Self {
                inputs: inputs.with_label_values(label),
                read_bytes: read.with_label_values(label),
                written_bytes: written.with_label_values(label),
                step_seconds: steps.with_label_values(label),
                sync_seconds: syncs.with_label_values(label),
                spacing_seconds: spacing.with_label_values(label),
            }
        };
        Role::iter().map(of).collect()
    }
}

impl NetworkMetrics {
    fn new(add: &Registrar) -> Self {
        Self {
            peers: add.gauge("peers", "Validators that this one keeps links to."),
            peers_connected: add.gauge("peers_connected", "Links to validators that are up."),
            link_queue_bytes: add
                .gauge("link_queue_bytes", "Bytes that peers had yet to acknowledge at the last send."),
            sent_bytes: add.counter("network_sent_bytes_total", "Bytes of frames to clients and peers."),
            received_bytes: add.counter("network_received_bytes_total", "Bytes of frames from clients and peers."),
            received_frames: add.counter("network_received_frames_total", "Frames from clients and peers."),
            dropped_frames: add.counter("dropped_frames_total", "Frames not sent because a peer's link was full."),
            malformed_frames: add.counter("malformed_frames_total", "Frames that did not decode or were out of place."),
        }
    }
}

//! Gauges that are read when somebody asks, so that they cost nothing otherwise.

use super::Registrar;
use crate::{RocksStore, admission::Lane, hub::Hub, store::BLOB_BYTES};
use cuttlefish_cores::{Role, store::Table};
use cuttlefish_crypto::PublicKey;
use cuttlefish_network::{PeerKey, Usage};
use prometheus::{GaugeVec, IntGauge, IntGaugeVec};
use std::{collections::BTreeMap, time::Duration};
use strum::IntoEnumIterator;

/// A metric's name, its help, and RocksDB's properties that add up to it for each table.
const TABLE_PROPERTIES: [(&str, &str, &[&str]); 4] = [
    ("rocksdb_file_bytes", "The size of a table's files.", &["rocksdb.total-sst-files-size", BLOB_BYTES]),
    ("rocksdb_memtable_bytes", "The size of a table's write buffers.", &["rocksdb.size-all-mem-tables"]),
    ("rocksdb_keys", "An estimate of a table's keys.", &["rocksdb.estimate-num-keys"]),
    (
        "rocksdb_compaction_debt_bytes",
        "What compaction has yet to rewrite.",
        &["rocksdb.estimate-pending-compaction-bytes"],
    ),
];

pub(crate) struct SampledMetrics {
    unanswered: IntGauge,
    lanes: IntGaugeVec,
    mailbox_messages: IntGaugeVec,
    mailbox_bytes: IntGaugeVec,
    outgoing: IntGauge,
    connections: IntGaugeVec,
    connection_bytes: IntGaugeVec,
    region: IntGaugeVec,
    round_trips: GaugeVec,
    tables: Vec<(IntGaugeVec, &'static [&'static str])>,
    cache: IntGauge,
    log: IntGauge,
    throttled: IntGauge,
}

impl SampledMetrics {
    pub(super) fn new(add: &Registrar) -> Self {
        let metrics = Self {
            unanswered: add.gauge("unanswered_requests", "Requests admitted and not answered yet."),
            lanes: add.gauges("admission_bytes", "What unanswered requests are charged, by lane.", &["lane"]),
            mailbox_messages: add.gauges("mailbox_messages", "Inputs waiting for an actor's next step.", &["actor"]),
            mailbox_bytes: add.gauges("mailbox_bytes", "The size of those from clients and peers.", &["actor"]),
            outgoing: add.gauge("outgoing_bytes", "Answers and frames that the main thread has yet to send."),
            connections: add.gauges("connections", "Accepted connections.", &["from"]),
            connection_bytes: add.gauges(
                "connection_queue_bytes",
                "Frames that accepted connections hold.",
                &["from", "direction"],
            ),
            region: add.gauges("region_info", "Always 1, labelled with the region that it imitates.", &["region"]),
            round_trips: add.float_gauges(
                "peer_round_trip_seconds",
                "QUIC's estimate of the round trip to a connected peer.",
                &["peer", "peer_region"],
            ),
            tables: TABLE_PROPERTIES
                .map(|(name, help, property)| (add.gauges(name, help, &["table"]), property))
                .into(),
            cache: add.gauge("rocksdb_block_cache_bytes", "The size of the block cache."),
            log: add.gauge("rocksdb_wal_bytes", "The size of the write-ahead log."),
            throttled: add.gauge("rocksdb_writes_throttled", "1 while RocksDB slows or stops writes to catch up."),
        };
        metrics.connections(&Usage::default());
        metrics.tables(|_, _| 0);
        metrics
    }

    pub fn queues(&self, hub: &Hub) {
        let admission = hub.admission.lock();
        self.unanswered.set(admission.unanswered() as i64);
        Lane::iter().for_each(|lane| set(&self.lanes, &[lane.into()], admission.held(lane)));
        drop(admission);
        self.outgoing.set(hub.backlog.bytes() as i64);
        for role in Role::iter() {
            let (messages, bytes) = hub.mailboxes.depth(role);
            set(&self.mailbox_messages, &[role.into()], messages);
            set(&self.mailbox_bytes, &[role.into()], bytes);
        }
    }

    pub fn connections(&self, usage: &Usage) {
        for (from, connections, received, to_send) in [
            ("client", usage.client_connections, usage.client_receive_bytes, usage.client_send_bytes),
            ("peer", usage.peer_connections, usage.peer_receive_bytes, usage.peer_send_bytes),
        ] {
            set(&self.connections, &[from], connections);
            set(&self.connection_bytes, &[from, "in"], received);
            set(&self.connection_bytes, &[from, "out"], to_send);
        }
    }

    /// Its own key is listed too, so that the metric is there before any link is.
    pub fn distances(
        &self,
        own: PublicKey,
        round_trips: BTreeMap<PeerKey, Duration>,
        region_of: impl Fn(&PublicKey) -> Option<String>,
    ) {
        self.region.reset();
        set(&self.region, &[&region_of(&own).unwrap_or_default()], 1);
        self.round_trips.reset();
        for (peer, round_trip) in round_trips.into_iter().chain([(own.0, Duration::ZERO)]) {
            let labels = [PublicKey(peer).to_string(), region_of(&PublicKey(peer)).unwrap_or_default()];
            self.round_trips.with_label_values(&labels).set(round_trip.as_secs_f64());
        }
    }

    pub fn store(&self, store: &RocksStore) {
        self.tables(|table, property| store.property(table, property));
        self.cache.set(store.cache_bytes() as i64);
        self.log.set(store.log_bytes() as i64);
        let signs = ["rocksdb.is-write-stopped", "rocksdb.actual-delayed-write-rate"];
        self.throttled.set(signs.iter().any(|sign| store.property(Table::Meta, sign) > 0).into());
    }

    fn tables(&self, read: impl Fn(Table, &str) -> u64) {
        for (gauges, properties) in &self.tables {
            let sum = |table| properties.iter().map(|property| read(table, property) as usize).sum();
            Table::iter().for_each(|table| set(gauges, &[table.into()], sum(table)));
        }
    }
}

fn set(gauges: &IntGaugeVec, labels: &[&str], value: usize) {
    gauges.with_label_values(labels).set(value as i64);
}

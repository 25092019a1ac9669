//! Measures consensus alone: a throw-away committee in this process orders opaque items.

mod replica;

use anyhow::{Result, anyhow};
use cuttlefish_crypto::{ChainId, Committee, Epoch, Roster, Scheme, Stake};
use cuttlefish_network::{Endpoint, Identity, Options};
use cuttlefish_node::{RocksStore, generate_keys};
use cuttlefish_protocol::wire::{MAX_FRAME_BYTES, WIRE_FORMAT};
use replica::{Load, Measured, Replica};
use std::{
    net::Ipv4Addr,
    sync::Arc,
    time::{Duration, Instant},
};

const WARM_UP: Duration = Duration::from_secs(2);

#[derive(Debug, Clone)]
pub struct Settings {
    /// Items a second, over all validators.
    pub rate: u32,
    /// How long to measure, after the warm-up.
    pub duration: Duration,
    /// At least 8, since an item starts with its number.
    pub item_bytes: u32,
    pub validators: u8,
    pub signatures: Scheme,
    /// One-way, on every link.
    pub delay: Duration,
}

#[derive(Debug, Clone)]
pub struct Outcome {
    pub ordered_per_s: f64,
    pub p50_ms: f64,
    pub mean_ms: f64,
    pub p99_ms: f64,
    /// Items that a validator was too busy to take.
    pub refused: u64,
    /// Items of the window that were refused or stuck. They count as waiting until the end, so latencies are lower bounds.
    pub lost: u64,
    /// Whether every validator saw the same order.
    pub consistent: bool,
}

pub async fn measure(settings: &Settings) -> Result<Outcome> {
    let folder = tempfile::Builder::new().prefix("cuttlefish-consensus-").tempdir()?;
    let chain = ChainId(rand::random());
    let (mut seats, mut members) = (Vec::new(), Vec::new());
    for index in 0..settings.validators {
        let keys = generate_keys();
        let options =
            Options { delay: settings.delay, max_frame_bytes: MAX_FRAME_BYTES, ..Options::new(WIRE_FORMAT, chain.0) };
        let identity = Identity::from_seed(keys.identity().seed());
        let (endpoint, listener) = Endpoint::listen((Ipv4Addr::LOCALHOST, 0).into(), identity, options)?;
        members.push(keys.member(endpoint.local_address().to_string(), Stake(1)));
        seats.push((keys, endpoint, listener, Arc::new(RocksStore::open(folder.path().join(index.to_string()))?)));
    }
    let committee = Committee::new(chain, Epoch(0), settings.signatures, Roster::new(members)?);
    seats.iter().for_each(|seat| seat.1.set_privileged(committee.roster().members().iter().map(|peer| peer.key.0)));

    let load = Load {
        per_second: f64::from(settings.rate) / f64::from(settings.validators),
        item_bytes: settings.item_bytes as usize,
        start: Instant::now(),
        window: WARM_UP..WARM_UP + settings.duration,
    };
    let replicas = seats.into_iter().map(|(keys, endpoint, listener, store)| {
        Replica::connect(&committee, keys, endpoint, listener, store, load.clone()).run()
    });
    let measured = futures_util::future::try_join_all(replicas).await?;
    sum_up(measured, settings.duration)
}

fn sum_up(measured: Vec<Measured>, duration: Duration) -> Result<Outcome> {
    let longest = measured.iter().map(|each| &each.commits).max_by_key(|commits| commits.len());
    let consistent = measured.iter().all(|each| longest.is_some_and(|longest| longest.starts_with(&each.commits)));
    let refused: u64 = measured.iter().map(|each| each.refused).sum();
    let latency = measured.iter().map(|each| each.latency_us.clone()).reduce(|all, one| all + one);
    let latency = latency.filter(|latency| !latency.is_empty());
    let mut latency = latency.ok_or_else(|| anyhow!("nothing was ordered in time; try a longer --duration"))?;

    let ordered_per_s = latency.len() as f64 / duration.as_secs_f64();
    let (slowest, mut lost) = (latency.max(), 0);
    for step in measured.iter().flat_map(|each| each.lost_us.iter_recorded()) {
        latency.record_n(step.value_iterated_to().max(slowest), step.count_at_value())?;
        lost += step.count_at_value();
    }
    let [p50_ms, p99_ms] = [0.5, 0.99].map(|quantile| latency.value_at_quantile(quantile) as f64 / 1000.0);
    Ok(Outcome { ordered_per_s, p50_ms, mean_ms: latency.mean() / 1000.0, p99_ms, refused, lost, consistent })
}

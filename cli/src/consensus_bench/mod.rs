//! `cuttlefish bench-consensus`.

mod replica;

use crate::{context::Context, help::examples, output::Report, values::duration};
use anyhow::{Result, anyhow, ensure};
use cuttlefish_client::ErrorCode;
use cuttlefish_crypto::{ChainId, Committee, Epoch, Roster, Scheme, Stake};
use cuttlefish_network::{Endpoint, Identity, Options};
use cuttlefish_node::{RocksStore, generate_keys};
use cuttlefish_protocol::wire::{MAX_FRAME_BYTES, WIRE_FORMAT};
use replica::{Load, Measured, Replica};
use serde_json::json;
use std::{
    net::Ipv4Addr,
    sync::Arc,
    time::{Duration, Instant},
};

const WARM_UP: Duration = Duration::from_secs(2);

/// Measure consensus alone, on opaque items
///
/// Runs a throw-away committee in this process, over QUIC on loopback and on RocksDB with syncing. Each validator
/// makes its share of the items on a fixed schedule. Latency runs from an item's due time until that validator has read
/// it back from a commit. The first 2 seconds are warm-up, on top of --duration.
#[derive(clap::Args)]
#[command(after_help = examples(&["bench-consensus --rate 1000", "bench-consensus --rate 80000 --duration 10s"]))]
pub struct Command {
    /// Items a second, over all validators
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// How long to measure
    #[arg(long, default_value = "20s", value_parser = duration)]
    duration: Duration,
    /// The size of an item
    #[arg(long, default_value_t = 512, value_parser = clap::value_parser!(u32).range(8..=1 << 20))]
    item_bytes: u32,
    /// The size of the committee
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..=32))]
    validators: u8,
    /// What headers are signed with: ed25519 or bls
    #[arg(long, default_value_t)]
    signatures: Scheme,
    /// One-way, on every link
    #[arg(long, default_value = "0ms", value_parser = duration)]
    delay: Duration,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        ensure!(!self.duration.is_zero(), "--duration must be more than zero");
        let folder = tempfile::Builder::new().prefix("cuttlefish-consensus-").tempdir()?;
        let chain = ChainId(rand::random());
        let (mut seats, mut members) = (Vec::new(), Vec::new());
        for index in 0..self.validators {
            let keys = generate_keys();
            let options =
                Options { delay: self.delay, max_frame_bytes: MAX_FRAME_BYTES, ..Options::new(WIRE_FORMAT, chain.0) };
            let identity = Identity::from_seed(keys.identity().seed());
            let (endpoint, listener) = Endpoint::listen((Ipv4Addr::LOCALHOST, 0).into(), identity, options)?;
            members.push(keys.member(endpoint.local_address().to_string(), Stake(1)));
            seats.push((keys, endpoint, listener, Arc::new(RocksStore::open(folder.path().join(index.to_string()))?)));
        }
        let committee = Committee::new(chain, Epoch(0), self.signatures, Roster::new(members)?);
        seats.iter().for_each(|seat| seat.1.set_privileged(committee.roster().members().iter().map(|peer| peer.key.0)));

        context.progress(format_args!("ordering {} items a second among {} validators", self.rate, self.validators));
        let load = Load {
            per_second: f64::from(self.rate) / f64::from(self.validators),
            item_bytes: self.item_bytes as usize,
            start: Instant::now(),
            window: WARM_UP..WARM_UP + self.duration,
        };
        let replicas = seats.into_iter().map(|(keys, endpoint, listener, store)| {
            Replica::connect(&committee, keys, endpoint, listener, store, load.clone()).run()
        });
        let measured = futures_util::future::try_join_all(replicas).await?;
        self.report(measured)
    }

    fn report(&self, measured: Vec<Measured>) -> Result<Report> {
        let longest = measured.iter().map(|each| &each.commits).max_by_key(|commits| commits.len());
        let consistent = measured.iter().all(|each| longest.is_some_and(|longest| longest.starts_with(&each.commits)));
        let refused: u64 = measured.iter().map(|each| each.refused).sum();
        let latency = measured.into_iter().map(|each| each.latency_us).reduce(|all, one| all + one);
        let latency = latency.filter(|latency| !latency.is_empty());
        let latency = latency.ok_or_else(|| anyhow!("nothing was ordered in time; try a longer --duration"))?;

        let ordered_per_s = latency.len() as f64 / self.duration.as_secs_f64();
        let [p50, p99] = [0.5, 0.99].map(|quantile| latency.value_at_quantile(quantile) as f64 / 1000.0);
        let mean = latency.mean() / 1000.0;
        let text = format!(
            "ordered  {ordered_per_s:.0} items/s, with {refused} refused as busy\n\
             latency  p50 {p50:.1} ms, mean {mean:.1} ms, p99 {p99:.1} ms\n\
             order    {}",
            if consistent { "the same at every validator" } else { "DIFFERS between validators" }
        );
        let latency_ms = json!({ "p50": p50, "mean": mean, "p99": p99 });
        let json = json!({ "ordered_per_s": ordered_per_s, "latency_ms": latency_ms, "refused": refused, "consistent": consistent });
        let report = Report::new(json, text);
        Ok(if consistent { report } else { report.failing(ErrorCode::Inconsistent) })
    }
}

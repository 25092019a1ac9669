//! `/metrics`, `/health` and `/links`. They have a thread of their own, and are up while the store is still opening.

use crate::{Health, LinkProbe, NodeError, RocksStore, hub::Hub};
use actix_web::{App, HttpResponse, HttpServer, dev::ServerHandle, web};
use cuttlefish_cores::Gauge;
use cuttlefish_crypto::{ChainId, Epoch, PublicKey};
use cuttlefish_geography::Follower;
use cuttlefish_network::{Echoes, Endpoint};
use cuttlefish_protocol::rules::Rules;
use std::{
    net::SocketAddr,
    sync::{Arc, OnceLock, Weak},
    time::Duration,
};
use tokio::sync::oneshot;

/// Cores that take longer than this to give their status are not serving.
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Monitor {
    pub hub: Arc<Hub>,
    pub chain: ChainId,
    pub key: PublicKey,
    pub geography: Option<Arc<Follower>>,
    /// Set once the cores run. A slow scrape must not keep the store open.
    pub running: OnceLock<(Weak<RocksStore>, Endpoint)>,
}

pub(crate) fn serve(address: SocketAddr, monitor: Arc<Monitor>) -> Result<ServerHandle, NodeError> {
    let monitor = web::Data::from(monitor);
    let app = move || {
        App::new()
            .app_data(monitor.clone())
            .service(web::resource("/health").get(health).route(web::head().to(health)))
            .service(web::resource("/links").get(links))
            .service(web::resource("/metrics").get(metrics).route(web::head().to(metrics)))
    };
    let server = HttpServer::new(app).workers(1).max_connections(256).disable_signals();
    let server = server.bind(address).map_err(|cause| NodeError::Http { address, cause })?.run();
    let handle = server.handle();
    actix::spawn(server);
    Ok(handle)
}

async fn metrics(monitor: web::Data<Monitor>) -> HttpResponse {
    let metrics = &monitor.hub.metrics;
    metrics.sampled.queues(&monitor.hub);
    if let Some((store, endpoint)) = monitor.running.get() {
        metrics.sampled.connections(&endpoint.usage());
        store.upgrade().inspect(|store| metrics.sampled.store(store));
    }
    let round_trips = monitor.running.get().map(|(_, endpoint)| endpoint.round_trips()).unwrap_or_default();
    metrics.sampled.distances(monitor.key, round_trips, |key| monitor.geography.as_ref()?.region_of(key));
    HttpResponse::Ok().content_type(prometheus::TEXT_FORMAT).body(metrics.render())
}

async fn links(monitor: web::Data<Monitor>) -> HttpResponse {
    let Some((_, endpoint)) = monitor.running.get() else { return HttpResponse::ServiceUnavailable().finish() };
    let probe = |(peer, Echoes { sent, round_trips })| LinkProbe {
        peer: PublicKey(peer),
        sent,
        round_trips_ms: round_trips.iter().map(|trip| trip.as_micros() as f64 / 1000.0).collect(),
    };
    HttpResponse::Ok().json(endpoint.probe_links().await.into_iter().map(probe).collect::<Vec<_>>())
}

async fn health(monitor: web::Data<Monitor>) -> HttpResponse {
    let Monitor { hub, chain, key, running, .. } = &**monitor;
    let status = if hub.halt.is_raised() {
        Err("stopped")
    } else if running.get().is_none() {
        Err("opening")
    } else {
        let (asker, status) = oneshot::channel();
        hub.probe(asker);
        tokio::time::timeout(PROBE_TIMEOUT, status).await.ok().and_then(Result::ok).ok_or("stalled")
    };
    let (mut response, phase, (epoch, round, checkpoint)) = match status {
        Ok(status) => (HttpResponse::Ok(), status.phase.to_string(), (status.epoch, status.round, status.certified)),
        Err(phase) => (HttpResponse::ServiceUnavailable(), phase.to_owned(), (Epoch(0), 0, 0)),
    };
    let network = &hub.metrics.network;
    let (peers, peers_connected) = (network.peers.get() as u64, network.peers_connected.get() as u64);
    let (rules, newest_rules) = (hub.metrics.cores.get(Gauge::Rules) as u32, Rules::NEWEST.number);
    response.json(Health {
        chain: *chain,
        key: *key,
        phase,
        epoch,
        rules,
        newest_rules,
        round,
        checkpoint,
        peers,
        peers_connected,
    })
}

use crate::{
    archive::Archive, faucet::Faucet, links::Links, metrics::Metrics, naming::Modules, proxies::Proxies, rate::Limiter,
    recent::Recent, sites::Sites,
};
use cuttlefish_client::wallet::{Recipients, Reservations};
use cuttlefish_crypto::SecretKey;
use cuttlefish_protocol::Address;
use std::sync::{Arc, atomic::AtomicBool};
use tokio::sync::{Mutex, Semaphore};

/// What all requests share.
pub struct State {
    pub links: Links,
    pub archive: Archive,
    pub modules: Modules,
    pub recent: Recent,
    pub recipients: Recipients,
    pub faucet: Option<Faucet>,
    /// The coins that recent builds have taken.
    pub reservations: Reservations,
    /// The account that the explorer plays with. Clicks take turns with its key.
    pub stage: Option<(Address, Mutex<SecretKey>)>,
    pub sites: Sites,
    pub proxies: Proxies,
    pub requests: Limiter,
    pub in_flight: Semaphore,
    pub large_uploads: Semaphore,
    /// Closed when the gateway stops, which ends the streams.
    pub streams: Arc<Semaphore>,
    /// Somebody has found no place for a stream.
    pub stream_wanted: AtomicBool,
    pub metrics: Metrics,
}

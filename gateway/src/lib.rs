//! The HTTP API, faucet and explorer of a Cuttlefish network. It is a client of the validators and holds no authority:
//! it verifies what they say, and passes the proofs on.

mod admission;
mod api;
mod archive;
mod connection;
mod error;
mod explorer;
mod faucet;
mod json;
mod limits;
mod links;
mod metrics;
mod naming;
mod proxies;
mod rate;
mod recent;
mod sites;
mod state;
mod upload;

use actix_web::{App, dev::Server, middleware::from_fn, web::Data};
use cuttlefish_client::{
    ConfigError, NetworkConfig,
    wallet::{Recipients, Wallet},
};
use cuttlefish_crypto::{Digest, SecretKey};
use cuttlefish_protocol::{Address, Amount};
use faucet::{Faucet, Teller};
use state::State;
use std::{
    io,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::Duration,
};
use tokio::sync::Semaphore;

/// For requests under way when the gateway is told to stop.
const GRACE: Duration = Duration::from_secs(5);

/// How to run a gateway.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The folder with the network's `genesis.toml` and `network.toml`.
    pub dir: PathBuf,
    pub listen: SocketAddr,
    /// How long one request waits for validators.
    pub timeout: Duration,
    /// The key that the faucet pays with, and how much each coin holds. One key serves one gateway.
    pub faucet: Option<(SecretKey, Amount)>,
    /// Where the faucet keeps its journal and idempotency keys. Without one, they last until the gateway stops.
    pub journal: Option<Wallet>,
    /// Lets the explorer pay with, lock and unlock a coin of its own. It needs the faucet.
    pub staging: bool,
    /// Names that the gateway answers to, besides `localhost` and any IP address.
    pub hosts: Vec<String>,
    /// Other sites whose pages may call the API, such as `http://localhost:3000`.
    pub origins: Vec<String>,
    /// Reverse proxies whose `X-Forwarded-For` says which client a rate limit applies to.
    pub proxies: Vec<IpAddr>,
    /// Where it is, on a testnet that has regions. The default is where that puts clients.
    pub region: Option<String>,
}

impl Options {
    /// No faucet, and no other names or sites.
    pub fn new(dir: impl Into<PathBuf>, listen: SocketAddr) -> Self {
        let (timeout, hosts, origins) = (Duration::from_secs(30), Vec::new(), Vec::new());
        Self {
            dir: dir.into(),
            listen,
            timeout,
            faucet: None,
            journal: None,
            staging: false,
            hosts,
            origins,
            proxies: Vec::new(),
            region: None,
        }
    }
}

/// Why a gateway could not start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum GatewayError {
    #[error(transparent)]
    Network(#[from] ConfigError),
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot set up the metrics: {0}")]
    Metrics(String),
}

/// A gateway that has its port.
pub struct Gateway {
    address: SocketAddr,
    server: Server,
    state: Data<State>,
    teller: Option<Teller>,
}

impl Gateway {
    /// Talks to no validator yet. It must be called inside a tokio runtime.
    pub fn bind(options: Options) -> Result<Self, GatewayError> {
        let Options { dir, listen, timeout, faucet, journal, staging, hosts, origins, proxies, region } = options;
        let mut network = NetworkConfig::load(&dir)?;
        if let Some(region) = region {
            network = network.in_region(&region)?;
        }
        let stage = faucet.as_ref().filter(|_| staging).map(|(key, _)| Digest::of_bytes("staging-key", &key.seed()));
        let (faucet, teller) = faucet.map(|(key, amount)| Faucet::new(key, amount, journal)).unzip();
        let metrics = metrics::Metrics::new(api::document().paths.paths.into_keys());
        let state = Data::new(State {
            recipients: Recipients::default().with_genesis(&network.genesis),
            links: links::Links::new(dir, network, timeout),
            archive: archive::Archive::new(),
            modules: naming::Modules::default(),
            recent: recent::Recent::default(),
            faucet,
            reservations: Default::default(),
            stage: stage
                .map(|seed| SecretKey::from_seed(seed.0))
                .map(|key| (Address::of_key(key.public()), key.into())),
            sites: sites::Sites { hosts, origins },
            proxies: proxies::Proxies(proxies),
            large_uploads: Semaphore::new(limits::LARGE_UPLOADS),
            stream_wanted: false.into(),
            requests: rate::Limiter::new(limits::REQUESTS),
            in_flight: Semaphore::new(limits::REQUESTS_IN_FLIGHT),
            streams: Semaphore::new(limits::STREAMS).into(),
            metrics: metrics.map_err(|error| GatewayError::Metrics(error.to_string()))?,
        });
        let shared = state.clone();
        let app = move || {
            let app = App::new().app_data(shared.clone()).wrap(from_fn(admission::admit));
            app.configure(api::routes).configure(explorer::routes)
        };
        let cannot_listen = |cause| GatewayError::Listen { address: listen, cause };
        let listener = connection::listen(listen).map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let server = connection::serve(listener, app).map_err(cannot_listen)?;
        Ok(Self { address, server, state, teller })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop` completes, and then gives requests under way a few seconds to end.
    pub async fn serve(self, stop: impl Future) -> Result<(), GatewayError> {
        let Self { address, server, state, teller } = self;
        let handle = server.handle();
        let stopping = async {
            stop.await;
            state.streams.close();
            let all_places = state.in_flight.acquire_many(limits::REQUESTS_IN_FLIGHT as u32);
            let _quiet = tokio::time::timeout(GRACE, all_places).await;
            // A graceful stop would also wait for browsers' idle connections.
            handle.stop(false).await;
        };
        let faucet = async {
            if let Some(teller) = teller {
                teller.run(&state).await;
            }
        };
        let served = tokio::select! {
            served = server => served,
            _ = async { tokio::join!(stopping, faucet, state.links.drop_when_idle()) } => Ok(()),
        };
        state.links.close().await;
        served.map_err(|cause| GatewayError::Listen { address, cause })
    }
}

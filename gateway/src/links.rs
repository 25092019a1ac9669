//! The gateway's client of the validators, which exists only while somebody is asking.

use crate::error::ApiError;
use cuttlefish_client::{Client, ErrorCode, NetworkConfig};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::Genesis;
use parking_lot::Mutex;
use std::{path::PathBuf, time::Duration};
use tokio::{
    runtime::Handle,
    time::{Instant, sleep},
};

const IDLE_LIFE: Duration = Duration::from_secs(30);
/// For answers that are one validator's word: a silent one must not hold up the picture of the others.
const GLANCE: Duration = Duration::from_secs(2);

pub struct Links {
    pub genesis: Genesis,
    /// As it was when the gateway started.
    network: NetworkConfig,
    dir: PathBuf,
    timeout: Duration,
    /// Not a request handler's, so that a long answer cannot stall the links.
    runtime: Handle,
    current: Mutex<Option<(Client, Instant)>>,
}

impl Links {
    pub fn new(dir: PathBuf, network: NetworkConfig, timeout: Duration) -> Self {
        Self {
            genesis: network.genesis.clone(),
            network,
            dir,
            timeout,
            runtime: Handle::current(),
            current: Mutex::default(),
        }
    }

    /// Its calls together take at most the gateway's timeout.
    pub fn client(&self) -> Result<Client, ApiError> {
        let mut current = self.current.lock();
        let client = current.take().map_or_else(|| self.connect(), |(client, _)| Ok(client))?;
        *current = Some((client.clone(), Instant::now()));
        Ok(client.with_deadline(Instant::now() + client.timeout()))
    }

    /// The settings are read again, since validators may have come and gone meanwhile.
    fn connect(&self) -> Result<Client, ApiError> {
        let network = NetworkConfig::load(&self.dir).map_err(|error| ApiError::new(ErrorCode::BadFile, error))?;
        if self.is_other_history(&network) {
            return Err(ApiError::new(
                ErrorCode::BadFile,
                "the gateway's folder now holds another chain, or was reverted; restart it",
            ));
        }
        // If its region has gone, it is where the network puts clients.
        let placed = self.network.region().and_then(|region| network.clone().in_region(region).ok());
        let network = placed.unwrap_or(network);
        let _entered = self.runtime.enter();
        Ok(Client::connect(network)?.with_timeout(self.timeout))
    }

    /// Whether the folder now holds another history. From then on every request is told so.
    pub fn is_outlived(&self) -> bool {
        let is_outlived = NetworkConfig::load(&self.dir).is_ok_and(|network| self.is_other_history(&network));
        if is_outlived {
            self.current.lock().take();
        }
        is_outlived
    }

    /// What the gateway has cached would not be true of it.
    fn is_other_history(&self, network: &NetworkConfig) -> bool {
        network.genesis != self.genesis || network.timeline().id != self.network.timeline().id
    }

    /// On the clock that stamps checkpoints.
    pub fn now(&self) -> Timestamp {
        self.network.now()
    }

    /// The links close when the last request that uses them ends.
    pub async fn drop_when_idle(&self) {
        loop {
            sleep(IDLE_LIFE).await;
            self.current.lock().take_if(|(_, used)| used.elapsed() >= IDLE_LIFE);
        }
    }

    pub async fn close(&self) {
        let current = self.current.lock().take();
        if let Some((client, _)) = current {
            client.close().await;
        }
    }
}

/// A client that gives up soon.
pub fn glancing(client: &Client) -> Client {
    client.with_timeout(GLANCE + 4 * client.config().longest_delay())
}

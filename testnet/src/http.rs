//! The little that is asked over HTTP.

use crate::error::{Result, failed};
use cuttlefish_crypto::ChainId;
use serde::Deserialize;
use std::time::Duration;
use ureq::Agent;

/// The chain that the gateway at `url` serves.
pub fn chain_at(url: &str, patience: Duration) -> Result<ChainId> {
    #[derive(Deserialize)]
    struct Health {
        chain: ChainId,
    }
    let mut response = agent(patience).get(format!("{url}/health")).call().map_err(failed)?;
    let health = serde_json::from_slice::<Health>(&response.body_mut().read_to_vec().map_err(failed)?);
    Ok(health.map_err(|_| failed(format!("/health gave no chain, with status {}", response.status())))?.chain)
}

/// It takes no proxy and follows no redirect. The caller judges the status.
pub fn agent(patience: Duration) -> Agent {
    let config = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
    config.timeout_global(Some(patience)).build().new_agent()
}

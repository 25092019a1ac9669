//! `cuttlefish faucet`.

use crate::{
    context::Context,
    error::{failure, usage},
    help::examples,
    output::Report,
    wallet::{Book, check_validators, idempotency_key, is_testnet},
};
use anyhow::{Result, anyhow, bail};
use cuttlefish_client::ErrorCode;
use cuttlefish_protocol::{Amount, ObjectId, TxDigest, document::printable};
use cuttlefish_testnet::internal::{agent, chain_at};
use serde::Deserialize;
use serde_json::json;
use std::{
    thread,
    time::{Duration, Instant},
};
use ureq::http::StatusCode;

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// The gateway's own account of a timeout says more than ours, and takes as long by default.
const LAST_WORD: Duration = Duration::from_secs(1);

/// Get a coin from the gateway's faucet
#[derive(clap::Args)]
#[command(after_help = examples(&["faucet alice", "faucet ADDRESS --gateway http://127.0.0.1:8080"]))]
pub struct Command {
    /// A name or an address
    account: String,
    /// The gateway to ask [default: `gateway_url` in DIR/network.toml]
    #[arg(long, value_name = "URL")]
    gateway: Option<String>,
    /// Get one coin, however often the command is repeated with this idempotency key
    #[arg(long, value_name = "TEXT", value_parser = idempotency_key)]
    key: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Answer {
    Grant { digest: TxDigest, coin: Coin, amount: Amount },
    Failure { error: Failure },
}

#[derive(Deserialize)]
struct Coin {
    id: ObjectId,
}

#[derive(Deserialize)]
struct Failure {
    code: ErrorCode,
    message: String,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (network, book) = (context.network()?, Book::open(context)?);
        let address = book.address(&self.account)?;
        // The gateway asks the validators about it, but knows nothing of this wallet.
        if let Some(refusal) = book.recipients(&network.genesis).refusal(address) {
            return Err(failure(ErrorCode::Refused, book.slip(&self.account, refusal)));
        }
        let is_named = self.gateway.is_some();
        let url = self.gateway.or(network.gateway_url);
        let url = url.ok_or_else(|| usage("this network names no gateway; give one with --gateway URL"))?;
        let url = printable(url.trim().trim_end_matches('/'));
        if !url.starts_with("http://") {
            return Err(usage(format!("the gateway's URL must begin with http://, but it is {url}")));
        }
        let deadline = Instant::now() + context.timeout;
        let is_ours = !is_named && is_testnet(context);
        let cure = match is_ours {
            true => format!("start this network's with `{}`", context.command("testnet up --detach")),
            false => format!("start one with `{}`, and name it with --gateway", context.command("gateway")),
        };
        let chain = chain_at(&url, context.timeout);
        let chain = chain.map_err(|cause| anyhow!("no gateway answers at {url} ({cause}); {cure}"))?;
        if chain != network.genesis.chain() {
            bail!("the gateway at {url} serves another chain, {chain:.16}; {cure}");
        }
        let mut request = json!({"address": address});
        if let Some(key) = self.key {
            request["key"] = json!(key);
        }
        match ask(&url, &request.to_string(), deadline) {
            Ok(Answer::Grant { digest, coin, amount }) => Ok(Report::new(
                json!({"digest": digest, "coin": coin.id, "amount": amount, "address": address}),
                format!("Sent {amount} to {} as coin {}, in transaction {digest}", book.name(address), coin.id),
            )),
            Ok(Answer::Failure { error }) => {
                let message = format!("the faucet failed: {}", printable(&error.message));
                Err(match error.code {
                    ErrorCode::NoQuorum | ErrorCode::Timeout => {
                        failure(error.code, format!("{message}; {}", check_validators(context)))
                    }
                    code => failure(code, message),
                })
            }
            Err(cause) => {
                let code = if Instant::now() >= deadline { ErrorCode::Timeout } else { ErrorCode::Failed };
                let look = context.command(format_args!("objects {}", book.name(address)));
                Err(failure(code, format!("the faucet did not answer ({cause}); the coin may yet come, see `{look}`")))
            }
        }
    }
}

/// A busy gateway has done nothing, so asking again cannot give two coins.
fn ask(url: &str, body: &str, deadline: Instant) -> Result<Answer> {
    loop {
        let agent = agent(deadline.saturating_duration_since(Instant::now()) + LAST_WORD);
        let mut response = agent.post(format!("{url}/v1/faucet")).content_type("application/json").send(body)?;
        if response.status() != StatusCode::TOO_MANY_REQUESTS || Instant::now() + RETRY_AFTER >= deadline {
            return Ok(serde_json::from_slice(&response.body_mut().read_to_vec()?)?);
        }
        thread::sleep(RETRY_AFTER);
    }
}

//! One attempt to reach a listener.

use std::{net::SocketAddr, time::Duration};

use tokio::{task::JoinSet, time::timeout};

use crate::{
    Closed, PeerKey,
    config::{self, HANDSHAKE_TIMEOUT},
    endpoint::Shared,
    hello::Wire,
    tls::{self, ExpectedKey},
};

const RESOLVE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ADDRESSES: usize = 16;

pub(crate) async fn dial(shared: &Shared, address: &str, expected: PeerKey) -> Result<Wire, Closed> {
    let candidates = resolve(address).await?;
    let offer = async |version| {
        let attempt =
            async { greet(shared, connect_to_any(shared, candidates.clone(), expected).await?, version).await };
        timeout(HANDSHAKE_TIMEOUT, attempt).await.unwrap_or(Err(Closed::TimedOut))
    };
    // Every dial starts with the newest version, since the listener may have been upgraded since the last.
    match offer(shared.options.wire_version).await {
        Err(Closed::WrongVersion { theirs, .. }) if shared.options.speaks(theirs) => offer(theirs).await,
        outcome => outcome,
    }
}

async fn resolve(address: &str) -> Result<Vec<SocketAddr>, Closed> {
    let cause = match timeout(RESOLVE_TIMEOUT, tokio::net::lookup_host(address)).await {
        Ok(Ok(found)) => return Ok(found.take(MAX_ADDRESSES).collect()),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "the name server does not answer".into(),
    };
    Err(Closed::Unresolved { address: address.into(), cause })
}

/// Tries all the addresses at once: a dead one gives no sign, and waiting it out would take seconds.
pub(crate) async fn connect_to_any(
    shared: &Shared,
    candidates: Vec<SocketAddr>,
    expected: PeerKey,
) -> Result<quinn::Connection, Closed> {
    let mut attempts = JoinSet::new();
    let mut failure = Closed::transport("the name has no address");
    for candidate in candidates {
        shared.faults.learn(candidate, expected);
        let key = ExpectedKey::new(expected);
        let config = config::client(shared.identity.as_ref(), key.clone(), config::Path::to(candidate));
        let socket = shared.socket_for(candidate).map_err(Closed::transport);
        match socket.and_then(|socket| socket.connect_with(config, candidate, tls::PROTOCOL).map_err(Closed::transport))
        {
            Ok(connecting) => drop(attempts.spawn(async move {
                connecting.await.map_err(|error| key.mismatch().unwrap_or_else(|| Closed::of_connection(error)))
            })),
            Err(cause) => failure = cause,
        }
    }
    // An answer says more than silence, and silence more than an address that could not be tried.
    let mut answered = false;
    while let Some(attempt) = attempts.join_next().await {
        match attempt.unwrap_or_else(|_| Err(Closed::shutting_down())) {
            Ok(connection) => return Ok(connection),
            Err(_) if answered => {}
            Err(cause) => (answered, failure) = (cause != Closed::TimedOut, cause),
        }
    }
    Err(failure)
}

async fn greet(shared: &Shared, connection: quinn::Connection, version: u32) -> Result<Wire, Closed> {
    let (send, recv) = connection.open_bi().await.map_err(Closed::of_connection)?;
    let mut wire = Wire { connection, send, recv, version };
    wire.send_hello(&shared.options).await?;
    if let Err(cause) = wire.check_hello(&shared.options, |theirs| theirs == version).await {
        cause.announce(&wire.connection);
        return Err(cause);
    }
    Ok(wire)
}

use super::Reply;
use crate::{
    error::ApiError,
    json::{Checkpoint, Decimal, Hex, Id, Member, indices},
    limits::{self, Rate},
    links::glancing,
    recent::Write,
    state::State,
};
use actix_web::web::{Data, Json, Query};
use cuttlefish_client::{Client, Error, ErrorCode, Validator};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::wire::{self, Answer};
use futures_util::future::{join_all, select_ok};
use serde::{Deserialize, Serialize};
use std::time::Instant;
use utoipa::{IntoParams, ToSchema};

#[derive(Serialize, ToSchema)]
pub struct Network {
    chain: Id,
    /// The scheme of votes, `ed25519` or `bls`. Checkpoints always use BLS.
    signatures: String,
    epoch_ms: u64,
    auto_unlock_after_ms: u64,
    /// The BCS of the `Genesis`, whose hash is `chain`.
    genesis: Hex,
    faucet: Option<FaucetTerms>,
    /// The account that `/v1/staging` uses, if that is on.
    staging: Option<Id>,
    limits: Limits,
}

#[derive(Serialize, ToSchema)]
struct FaucetTerms {
    address: Id,
    amount: Decimal,
}

#[derive(Serialize, ToSchema)]
struct Limits {
    body_bytes: usize,
    page_items: usize,
    requests_in_flight: usize,
    streams: usize,
    requests: Rate,
    faucet: Rate,
}

/// What never changes: the chain, its settings, and this gateway's limits.
#[utoipa::path(get, path = "/v1/network", tag = "network",
    responses((status = 200, description = "The network", body = Network)))]
pub async fn network(state: Data<State>) -> Json<Network> {
    let (genesis, faucet) = (&state.links.genesis, state.faucet.as_ref());
    Json(Network {
        chain: Id(genesis.chain().0),
        signatures: genesis.signatures.to_string(),
        epoch_ms: genesis.epoch_ms,
        auto_unlock_after_ms: genesis.auto_unlock_after_ms,
        genesis: Hex::bcs(genesis),
        faucet: faucet.map(|faucet| FaucetTerms { address: Id(faucet.address.0), amount: faucet.amount.into() }),
        staging: state.stage.as_ref().map(|(address, _)| Id(address.0)),
        limits: Limits {
            body_bytes: limits::BODY_BYTES,
            page_items: limits::PAGE_ITEMS,
            requests_in_flight: limits::REQUESTS_IN_FLIGHT,
            streams: limits::STREAMS,
            requests: limits::REQUESTS,
            faucet: limits::FAUCET,
        },
    })
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct WhichEpoch {
    /// The default is the current one.
    epoch: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct Committee {
    epoch: u64,
    members: Vec<Member>,
    /// The way here from genesis: the last checkpoint of each earlier epoch after which the committee was another.
    changes: Vec<Checkpoint>,
}

/// An epoch's committee, with its proof.
#[utoipa::path(get, path = "/v1/committee", tag = "network", params(WhichEpoch),
    responses((status = 200, description = "The committee", body = Committee)))]
pub async fn committee(state: Data<State>, which: Query<WhichEpoch>) -> Reply<Committee> {
    let client = state.links.client()?;
    let current = client.refresh().await?.epoch();
    let (epoch, committees) = (which.epoch.map_or(current, Epoch), client.committees());
    let committee = committees.of(epoch).ok_or_else(|| ApiError::not_found(format!("this is only epoch {current}")))?;
    let changes = committees.changes_before(epoch).iter().map(Into::into).collect();
    Ok(Json(Committee { epoch: epoch.0, members: Member::all(committee.roster()), changes }))
}

#[derive(Serialize, ToSchema)]
pub struct Validators {
    /// Whether those that answered hold more than 2/3 of the stake.
    quorum: bool,
    /// Where this gateway is, on a testnet that imitates distance.
    region: Option<String>,
    validators: Vec<ValidatorReport>,
}

#[derive(Serialize, ToSchema)]
struct ValidatorReport {
    index: u32,
    key: Id,
    address: String,
    stake: u64,
    /// Where it is, on a testnet that imitates distance.
    region: Option<String>,
    status: Option<ValidatorStatus>,
    /// Why there is no status.
    error: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ValidatorStatus {
    epoch: u64,
    /// `open`, `closing`, `starting` or `following`.
    phase: String,
    round: u64,
    /// Its newest certified checkpoint.
    checkpoint: u64,
    /// Its oldest that is not pruned.
    earliest_checkpoint: u64,
    /// Settled since genesis.
    transactions: u64,
    /// Certificates and unlocks that wait for consensus.
    unsettled: u64,
    /// The time that this answer took.
    round_trip_ms: f64,
}

/// What each validator says of itself. It answers also when no quorum does.
#[utoipa::path(get, path = "/v1/validators", tag = "network",
    responses((status = 200, description = "Each one's word, unverified", body = Validators)))]
pub async fn validators(state: Data<State>) -> Reply<Validators> {
    let client = glancing(&state.links.client()?);
    let committee = client.committee();
    let members: Vec<_> = Validator::all(&committee).collect();
    // The refresh is for the next call: this one must not wait for a quorum.
    let (statuses, _) =
        tokio::join!(join_all(members.iter().map(|member| status_of(&client, member))), client.refresh());
    let answered = members.iter().zip(&statuses).filter(|(_, status)| status.is_ok()).map(|(member, _)| member.index);
    let quorum = committee.is_quorum(answered.collect());
    let geography = client.config().geography().unwrap_or_default();
    let region = client.config().region().or(geography.region(geography.client())).map(Into::into);
    let reports = members.into_iter().zip(statuses).map(|(member, status)| ValidatorReport {
        index: member.index.0.into(),
        key: Id(member.key.0),
        stake: committee.member(member.index).map_or(0, |member| member.stake.0),
        region: geography.region(geography.validator_with(&member.key)).map(Into::into),
        address: member.address,
        error: status.as_ref().err().map(Error::to_string),
        status: status.ok(),
    });
    Ok(Json(Validators { quorum, region, validators: reports.collect() }))
}

async fn status_of(client: &Client, member: &Validator) -> Result<ValidatorStatus, Error> {
    let asked = Instant::now();
    let Answer::Status(status) = client.query(member.key, wire::Query::Status).await? else {
        return Err(Error::BadAnswer);
    };
    Ok(ValidatorStatus {
        epoch: status.epoch.0,
        phase: status.phase.to_string(),
        round: status.round,
        checkpoint: status.certified,
        earliest_checkpoint: status.earliest,
        transactions: status.transactions,
        unsettled: status.unsettled,
        round_trip_ms: asked.elapsed().as_micros() as f64 / 1000.0,
    })
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct WhichValidator {
    /// Its index. The default is the first to answer.
    validator: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct Dag {
    /// Whose view this is.
    validator: u32,
    vertices: Vec<Vertex>,
}

/// A certified header.
#[derive(Serialize, ToSchema)]
struct Vertex {
    round: u64,
    author: u32,
    /// The authors of its parents in the round before.
    parents: Vec<u32>,
    batches: u32,
    /// Whether it was committed as an anchor.
    anchor: bool,
    /// The commit that ordered it.
    commit: Option<u64>,
}

/// The last rounds of the consensus DAG.
#[utoipa::path(get, path = "/v1/dag", tag = "network", params(WhichValidator),
    responses((status = 200, description = "One validator's word, unverified", body = Dag)))]
pub async fn dag(state: Data<State>, which: Query<WhichValidator>) -> Reply<Dag> {
    let client = &state.links.client()?;
    let is_wanted = |member: &Validator| which.validator.is_none_or(|index| index == u32::from(member.index.0));
    let ask = async |member: Validator| match client.query(member.key, wire::Query::Dag).await? {
        Answer::Dag(vertices) => Ok((member.index, vertices)),
        _ => Err(Error::BadAnswer),
    };
    let asked: Vec<_> = Validator::all(&client.committee()).filter(is_wanted).map(ask).map(Box::pin).collect();
    if asked.is_empty() {
        return Err(ApiError::not_found("the committee has no validator of that index"));
    }
    let ((index, vertices), _) = select_ok(asked).await.map_err(|error| ApiError::new(ErrorCode::NoQuorum, error))?;
    let vertices = vertices.into_iter().map(|vertex| Vertex {
        round: vertex.round,
        author: vertex.author.0.into(),
        parents: indices(vertex.parents),
        batches: vertex.batches,
        anchor: vertex.anchor,
        commit: vertex.commit,
    });
    Ok(Json(Dag { validator: index.0.into(), vertices: vertices.collect() }))
}

#[derive(Serialize, ToSchema)]
pub struct Writes {
    /// Oldest first.
    items: Vec<Write>,
}

/// How long this gateway's last 256 transactions and unlocks took.
#[utoipa::path(get, path = "/v1/writes", tag = "network",
    responses((status = 200, description = "Their latencies", body = Writes)))]
pub async fn writes(state: Data<State>) -> Json<Writes> {
    Json(Writes { items: state.recent.writes() })
}

use super::Reply;
use crate::{json::Id, limits, links::glancing, state::State};
use actix_web::{
    HttpResponse,
    web::{Data, Json, Path},
};
use cuttlefish_client::Error;
use cuttlefish_protocol::{ObjectId, TxDigest, UnlockDigest};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct Health {
    chain: Id,
}

/// Whether the gateway serves. It asks no validator.
#[utoipa::path(get, path = "/health", tag = "gateway", responses((status = 200, description = "It serves", body = Health)))]
pub async fn health(state: Data<State>) -> Json<Health> {
    Json(Health { chain: Id(state.links.genesis.chain().0) })
}

/// Metrics in Prometheus's text format.
#[utoipa::path(get, path = "/metrics", tag = "gateway",
    responses((status = 200, description = "The metrics", body = String, content_type = "text/plain")))]
pub async fn metrics(state: Data<State>) -> HttpResponse {
    state.metrics.in_flight.set((limits::REQUESTS_IN_FLIGHT - state.in_flight.available_permits()) as i64);
    state.metrics.streams.set((limits::STREAMS - state.streams.available_permits()) as i64);
    HttpResponse::Ok().content_type(prometheus::TEXT_FORMAT).body(state.metrics.render())
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Object,
    Transaction,
    Unlock,
    /// Any 32 bytes are an address, so this is also the answer when nothing else has that name.
    Account,
}

#[derive(Serialize, ToSchema)]
pub struct Found {
    kind: Kind,
}

/// What 32 bytes name.
#[utoipa::path(get, path = "/v1/search/{id}", tag = "gateway", params(("id" = Id, Path)),
    responses((status = 200, description = "Where to look it up", body = Found)))]
pub async fn search(state: Data<State>, id: Path<Id>) -> Reply<Found> {
    let (client, id) = (state.links.client()?, id.0);
    let brief = glancing(&client);
    let (object, spends, outcome, receipt) = tokio::join!(
        client.object(ObjectId(id)),
        super::objects::spends(&client, ObjectId(id), None),
        brief.outcome(TxDigest(id)),
        brief.receipt(UnlockDigest(id)),
    );
    let kind = if object?.is_some() || !spends?.is_empty() {
        Kind::Object
    } else if is_known(&outcome) || state.recent.transaction(TxDigest(id)).is_some() {
        Kind::Transaction
    } else if is_known(&receipt) {
        Kind::Unlock
    } else {
        Kind::Account
    };
    Ok(Json(Found { kind }))
}

/// A lookup waits for what is under way, so one that runs out of time has found something.
fn is_known<T>(lookup: &Result<Option<T>, Error>) -> bool {
    matches!(lookup, Ok(Some(_)) | Err(Error::TimedOut { .. }))
}

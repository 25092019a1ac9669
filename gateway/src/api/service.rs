use super::{Reply, objects::spends};
use crate::{json::Id, limits, state::State};
use actix_web::{
    HttpResponse,
    web::{Data, Json, Path},
};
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

/// What 32 bytes name. It waits for a transaction or an unlock that is under way.
#[utoipa::path(get, path = "/v1/search/{id}", tag = "gateway", params(("id" = Id, Path)),
    responses((status = 200, description = "Where to look it up", body = Found)))]
pub async fn search(state: Data<State>, id: Path<Id>) -> Reply<Found> {
    let (client, id) = (state.links.client()?, id.0);
    let kind = if state.recent.transaction(TxDigest(id)).is_some() {
        Kind::Transaction
    } else if client.object(ObjectId(id)).await?.is_some() || !spends(&client, ObjectId(id), None).await?.is_empty() {
        Kind::Object
    } else if client.outcome(TxDigest(id)).await?.is_some() {
        Kind::Transaction
    } else if client.receipt(UnlockDigest(id)).await?.is_some() {
        Kind::Unlock
    } else {
        Kind::Account
    };
    Ok(Json(Found { kind }))
}

//! The routes, and the OpenAPI document that is generated from their handlers.

mod accounts;
mod body;
mod building;
mod checkpoints;
mod history;
mod locks;
mod network;
mod objects;
mod paging;
mod recipients;
mod service;
mod stream;
mod testnet;
mod transactions;
mod unlocks;

pub use stream::{come_back_soon, is_from_an_event_source};

use crate::{
    error::{ApiError, ErrorBody},
    limits::BODY_BYTES,
};
use actix_web::{
    HttpResponse,
    error::JsonPayloadError,
    http::StatusCode,
    web::{self, Json, JsonConfig, PathConfig, QueryConfig, ServiceConfig, resource},
};
use utoipa::{
    OpenApi,
    openapi::{Content, Ref, ResponseBuilder},
};

type Reply<T> = Result<Json<T>, ApiError>;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Cuttlefish gateway",
        description = "Build, submit and read transactions of a Cuttlefish network. Ids and bytes are hex, amounts \
            are decimal strings, and each `bcs` is what a digest or a signature is about. Replies may gain fields, \
            and their enums new values.",
    ),
    paths(
        service::health,
        service::metrics,
        service::search,
        network::network,
        network::committee,
        network::validators,
        network::dag,
        network::writes,
        objects::object,
        objects::history,
        locks::locks,
        objects::owned,
        objects::balance,
        accounts::history,
        building::transaction,
        building::dry_run,
        transactions::submit,
        transactions::report,
        history::transactions,
        building::unlock,
        unlocks::submit,
        unlocks::report,
        history::unlocks,
        history::events,
        history::event_proof,
        checkpoints::list,
        checkpoints::one,
        checkpoints::entries,
        stream::stream,
        testnet::faucet,
        testnet::pay,
        testnet::equivocate,
        testnet::unlock,
    ),
    components(schemas(ErrorBody, paging::Cursor))
)]
struct Api;

pub fn document() -> utoipa::openapi::OpenApi {
    let failure = |description| {
        let content = Content::new(Some(Ref::from_schema_name("ErrorBody")));
        ResponseBuilder::new().description(description).content("application/json", content).build().into()
    };
    let mut document = Api::openapi();
    for operation in document.paths.paths.values_mut().flat_map(|path| path.get.iter_mut().chain(&mut path.post)) {
        let responses = &mut operation.responses.responses;
        responses.insert("4XX".into(), failure("The request is malformed, refused or over a limit, or names nothing"));
        responses.insert("5XX".into(), failure("Too few validators answered in time. A write may still take effect"));
    }
    document
}

pub fn routes(config: &mut ServiceConfig) {
    config
        .app_data(JsonConfig::default().limit(BODY_BYTES).error_handler(|error, _| bad_body(error).into()))
        .app_data(QueryConfig::default().error_handler(|error, _| ApiError::usage(error).into()))
        .app_data(PathConfig::default().error_handler(|error, _| ApiError::usage(error).into()))
        .service(resource("/openapi.json").get(async || Json(document())))
        .service(resource("/health").get(service::health))
        .service(resource("/metrics").get(service::metrics))
        .service(resource("/v1/search/{id}").get(service::search))
        .service(resource("/v1/network").get(network::network))
        .service(resource("/v1/committee").get(network::committee))
        .service(resource("/v1/validators").get(network::validators))
        .service(resource("/v1/dag").get(network::dag))
        .service(resource("/v1/writes").get(network::writes))
        .service(resource("/v1/objects/{id}").get(objects::object))
        .service(resource("/v1/objects/{id}/history").get(objects::history))
        .service(resource("/v1/objects/{id}/locks").get(locks::locks))
        .service(resource("/v1/accounts/{address}/objects").get(objects::owned))
        .service(resource("/v1/accounts/{address}/balance").get(objects::balance))
        .service(resource("/v1/accounts/{address}/history").get(accounts::history))
        .service(resource("/v1/transactions").get(history::transactions).post(transactions::submit))
        .service(resource("/v1/transactions/build").post(building::transaction))
        .service(resource("/v1/transactions/dry-run").post(building::dry_run))
        .service(resource("/v1/transactions/{digest}").get(transactions::report))
        .service(resource("/v1/unlocks").get(history::unlocks).post(unlocks::submit))
        .service(resource("/v1/unlocks/build").post(building::unlock))
        .service(resource("/v1/unlocks/{digest}").get(unlocks::report))
        .service(resource("/v1/events").get(history::events))
        .service(resource("/v1/events/{key}").get(history::event_proof))
        .service(resource("/v1/checkpoints").get(checkpoints::list))
        .service(resource("/v1/checkpoints/{sequence}").get(checkpoints::one))
        .service(resource("/v1/checkpoints/{sequence}/entries").get(checkpoints::entries))
        .service(resource("/v1/stream").get(stream::stream))
        .service(resource("/v1/faucet").post(testnet::faucet))
        .service(resource("/v1/staging/pay").post(testnet::pay))
        .service(resource("/v1/staging/equivocate").post(testnet::equivocate))
        .service(resource("/v1/staging/unlock").post(testnet::unlock))
        .default_service(web::to(async || {
            Err::<HttpResponse, _>(ApiError::not_found("there is no such path; /openapi.json lists them"))
        }));
}

fn bad_body(error: JsonPayloadError) -> ApiError {
    match error {
        JsonPayloadError::ContentType => ApiError::usage("send the header `Content-Type: application/json`")
            .with_status(StatusCode::UNSUPPORTED_MEDIA_TYPE),
        JsonPayloadError::Deserialize(cause) => ApiError::usage(format!("bad body: {cause}")),
        other => ApiError::usage(other),
    }
}

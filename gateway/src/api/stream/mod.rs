//! Server-sent events. Each stream reads checkpoints at its own pace, so a slow reader makes no queue.
//!
//! A browser's `EventSource` never comes back after a status other than 200. So only a fault that will last gets one.

mod bookmark;
mod reader;

use crate::{connection::Turn, error::ApiError, json::Id, limits::STREAM_TURN, state::State};
use actix_web::{
    HttpRequest, HttpResponse, HttpResponseBuilder,
    http::header::ACCEPT,
    web::{Bytes, Data, Query},
};
use bookmark::Bookmark;
use cuttlefish_protocol::CheckpointDigest;
use futures_util::{StreamExt, stream};
use reader::Reader;
use serde::Deserialize;
use std::{convert::Infallible, future::ready, sync::atomic::Ordering, time::Duration};
use tokio::time::{Instant, sleep};
use utoipa::IntoParams;

/// A reader that has left is noticed only by writing to it, and proxies end a connection that is quiet.
const HEARTBEAT: Duration = Duration::from_secs(5);
const RETRY: &str = "retry: 1000\n";

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Subscription {
    /// Begin after this checkpoint. The default is the newest; the header `Last-Event-ID` overrides both.
    after: Option<u64>,
    /// The digest of checkpoint `after`. If the chain has another, the stream is refused.
    digest: Option<Id>,
    /// Whether to send transactions and unlocks too. The default is `true`.
    entries: Option<bool>,
}

/// Stream new transactions, unlocks and checkpoints.
///
/// A `transaction` or `unlock` event has an `Entry`. The `checkpoint` event that follows them has a `Checkpoint`, and
/// its sequence as its id, so that a stream that is resumed misses nothing. A `reset` event has an `ErrorBody`, and is
/// the last: the history that the reader knows is not this chain's any more.
#[utoipa::path(get, path = "/v1/stream", tag = "checkpoints", params(Subscription),
    responses((status = 200, description = "Events without end", body = String, content_type = "text/event-stream")))]
pub async fn stream(
    state: Data<State>,
    request: HttpRequest,
    wanted: Query<Subscription>,
) -> Result<HttpResponse, ApiError> {
    let start = start_of(&request, &wanted)?;
    let Ok(place) = state.streams.clone().try_acquire_owned() else {
        state.stream_wanted.store(true, Ordering::Relaxed);
        return Err(ApiError::busy("too many streams are open"));
    };
    let mut reader =
        Reader::new(state.clone(), start, wanted.entries.unwrap_or(true), is_from_an_event_source(&request));
    reader.begin().await?;

    // The stream ends at the first `None` of either.
    let news = stream::unfold(reader, async |mut reader| Some((reader.next().await, reader)));
    let held = (state, place, request.conn_data::<Turn>().map(Turn::serve));
    let opened = Instant::now();
    let heartbeats = stream::unfold(held, move |held| async move {
        sleep(HEARTBEAT).await;
        let gives_way = opened.elapsed() >= STREAM_TURN && is_place_wanted(&held.0);
        Some(((!gives_way).then(|| Bytes::from_static(b":\n\n")), held))
    });
    let events = stream::select(news, heartbeats).scan((), |(), event| ready(event));
    let events = stream::once(ready(Bytes::from(format!("{RETRY}\n")))).chain(events);
    Ok(accepted().streaming(events.map(Ok::<_, Infallible>)))
}

/// Whether it asks for the stream as `EventSource` and its likes do.
pub fn is_from_an_event_source(request: &HttpRequest) -> bool {
    let mut accepted = request.headers().get_all(ACCEPT).filter_map(|types| types.to_str().ok());
    request.path() == "/v1/stream" && accepted.any(|types| types.to_ascii_lowercase().contains("text/event-stream"))
}

/// In place of status 429: a stream that ends at once.
pub fn come_back_soon() -> HttpResponse {
    accepted().body(format!(": the gateway is busy\n{RETRY}\n"))
}

fn accepted() -> HttpResponseBuilder {
    let mut response = HttpResponse::Ok();
    // nginx would hold events back until it has a buffer full.
    response.content_type("text/event-stream").insert_header(("x-accel-buffering", "no"));
    response
}

fn start_of(request: &HttpRequest, wanted: &Subscription) -> Result<Option<Bookmark>, ApiError> {
    if let Some(id) = request.headers().get("last-event-id").filter(|id| !id.is_empty()) {
        let resumed = id.to_str().ok().and_then(Bookmark::parse);
        return resumed.map(Some).ok_or_else(|| ApiError::usage("Last-Event-ID is no id of this stream"));
    }
    match (wanted.after, wanted.digest) {
        (None, Some(_)) => Err(ApiError::usage("`digest` goes with `after`")),
        (after, digest) => {
            Ok(after.map(|sequence| Bookmark { sequence, digest: digest.map(|id| CheckpointDigest(id.0)) }))
        }
    }
}

/// A reader that has stopped looks like any other until its buffers fill, which on a quiet chain is never. So streams
/// take turns when places run out. One that is alive resumes, and misses nothing.
fn is_place_wanted(state: &State) -> bool {
    state.streams.available_permits() == 0 && state.stream_wanted.swap(false, Ordering::Relaxed)
}

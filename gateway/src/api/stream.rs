//! Server-sent events. Each stream reads checkpoints at its own pace, so a slow reader makes no queue.

use super::checkpoints::absent;
use crate::{
    archive::POLL_INTERVAL,
    error::ApiError,
    json::{Checkpoint, Entry},
    links::glancing,
    state::State,
};
use actix_web::{
    HttpRequest, HttpResponse,
    web::{Bytes, Data, Query},
};
use cuttlefish_protocol as ledger;
use futures_util::stream::unfold;
use serde::{Deserialize, Serialize};
use std::{collections::VecDeque, convert::Infallible, time::Duration};
use tokio::{
    sync::OwnedSemaphorePermit,
    time::{Instant, sleep},
};
use utoipa::IntoParams;

/// A reader that has left is noticed only by writing to it.
const HEARTBEAT: Duration = Duration::from_secs(5);

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Subscription {
    /// Begin after this checkpoint. The default is the newest; the header `Last-Event-ID` overrides both.
    after: Option<u64>,
    /// Whether to send transactions and unlocks too. The default is `true`.
    entries: Option<bool>,
}

struct Reader {
    state: Data<State>,
    /// The last checkpoint that is sent or in `pending`.
    sent: u64,
    with_entries: bool,
    pending: VecDeque<Bytes>,
    _place: OwnedSemaphorePermit,
}

/// Stream new transactions, unlocks and checkpoints.
///
/// A `transaction` or `unlock` event has an `Entry`. The `checkpoint` event that follows them has a `Checkpoint`, and
/// its sequence as its id, so that a stream that is resumed misses nothing.
#[utoipa::path(get, path = "/v1/stream", tag = "checkpoints", params(Subscription),
    responses((status = 200, description = "Events without end", body = String, content_type = "text/event-stream")))]
pub async fn stream(
    state: Data<State>,
    request: HttpRequest,
    wanted: Query<Subscription>,
) -> Result<HttpResponse, ApiError> {
    let resumed = request.headers().get("last-event-id").map(|id| id.to_str().ok().and_then(|id| id.parse().ok()));
    let resumed = resumed.map(|id| id.ok_or_else(|| ApiError::usage("Last-Event-ID is no sequence"))).transpose()?;
    let place = state.streams.clone().try_acquire_owned().map_err(|_| ApiError::busy("too many streams are open"))?;
    let client = state.links.client()?;
    let head = state.archive.head(&client).await?;
    let sent = resumed.or(wanted.after).unwrap_or(head);
    if sent < head && state.archive.open(&client, sent + 1).await?.is_none() {
        return Err(absent(sent + 1));
    }
    let pending = [Bytes::from(format!(": after checkpoint {sent}\nid: {sent}\n\n"))].into();
    let reader = Reader { state, sent, with_entries: wanted.entries.unwrap_or(true), pending, _place: place };
    let events = unfold(reader, async |mut reader| Some((Ok::<_, Infallible>(reader.next().await?), reader)));
    Ok(HttpResponse::Ok().content_type("text/event-stream").streaming(events))
}

impl Reader {
    /// `None` when the gateway stops, or the next checkpoint is pruned: the reader hears why when it comes back.
    async fn next(&mut self) -> Option<Bytes> {
        let since = Instant::now();
        while self.pending.is_empty() {
            if self.state.streams.is_closed() {
                return None;
            }
            if since.elapsed() >= HEARTBEAT {
                return Some(Bytes::from_static(b":\n\n"));
            }
            // Validators that are out of reach only delay the news.
            if !self.fetch().await.unwrap_or(true) {
                return None;
            }
            if self.pending.is_empty() {
                sleep(POLL_INTERVAL).await;
            }
        }
        self.pending.pop_front()
    }

    /// Whether the stream can go on.
    async fn fetch(&mut self) -> Result<bool, ApiError> {
        let (archive, client) = (&self.state.archive, self.state.links.client()?);
        if archive.polled_head(&glancing(&client)).await? <= self.sent {
            return Ok(true);
        }
        let Some(certified) = archive.checkpoint(&client, self.sent + 1).await? else { return Ok(false) };
        if self.with_entries {
            let Some(entries) = archive.entries(&client, &certified.checkpoint).await? else { return Ok(false) };
            self.pending.extend(entries.iter().enumerate().map(|(position, entry)| {
                let name = if matches!(entry, ledger::Entry::Unlock(_)) { "unlock" } else { "transaction" };
                event(name, &Entry::new(&certified.checkpoint, position, entry))
            }));
        }
        self.sent += 1;
        self.pending.push_back(event(&format!("checkpoint\nid: {}", self.sent), &Checkpoint::from(certified.as_ref())));
        Ok(true)
    }
}

/// JSON escapes every line end, so the data is one line whatever users wrote.
fn event(head: &str, data: &impl Serialize) -> Bytes {
    format!("event: {head}\ndata: {}\n\n", serde_json::to_string(data).unwrap_or_default()).into()
}

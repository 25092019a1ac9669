//! Lists that are read out of checkpoints, newest first. There is no index, so one request searches only so far.

use super::{
    Reply,
    checkpoints::READ_AHEAD,
    paging::{Cursor, Page, Paging},
};
use crate::{
    error::ApiError,
    json::{Entry, Event, Hex, Id, Nameable, Proof},
    state::State,
};
use actix_web::web::{Data, Json, Path, Query};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{self as ledger, EventKey};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};
use utoipa::{IntoParams, ToSchema};

const SEARCHED_CHECKPOINTS: usize = 128;
const SEARCHED_ENTRIES: usize = 8192;

/// A list goes on with the items of this checkpoint that come before this one, and then with earlier checkpoints.
#[derive(Clone, Copy)]
struct Position {
    sequence: u64,
    item: usize,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.sequence, self.item)
    }
}

impl FromStr for Position {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (sequence, item) = text.split_once('-').unwrap_or_default();
        Ok(Self { sequence: sequence.parse()?, item: item.parse()? })
    }
}

/// `select` gives a checkpoint's items, oldest first, and `show` one of them with its size.
async fn search<S, T: Nameable>(
    state: &State,
    paging: &Paging,
    select: impl Fn(&[ledger::Entry]) -> Vec<S>,
    show: impl Fn(&ledger::Checkpoint, &[ledger::Entry], &S) -> (T, usize),
) -> Reply<Page<T>> {
    let (from, mut room, client) = (paging.position::<Position>()?, paging.room()?, state.links.client()?);
    state.archive.await_writes(&client, &state.recent).await;
    let newest = state.archive.head(&client).await?.min(from.map_or(u64::MAX, |from| from.sequence));
    let fetches = (1..=newest).rev().take(SEARCHED_CHECKPOINTS).map(|sequence| state.archive.open(&client, sequence));
    let mut fetched = stream::iter(fetches).buffered(READ_AHEAD);
    let (mut items, mut searched, mut next) = (Vec::new(), 0, None);
    while let Some(opened) = fetched.try_next().await? {
        let Some(opened) = opened else { return Ok(Json(Page::new(state.named(items).await, None::<Position>))) };
        let (checkpoint, mut selected) = (&opened.certified.checkpoint, select(&opened.entries));
        let sequence = checkpoint.sequence;
        selected.truncate(from.filter(|from| from.sequence == sequence).map_or(usize::MAX, |from| from.item));
        while let Some(last) = selected.pop_if(|_| room.is_left()) {
            let (item, size) = show(checkpoint, &opened.entries, &last);
            room.take(size);
            items.push(item);
        }
        next = Some(Position { sequence, item: selected.len() }).filter(|next| next.item > 0 || sequence > 1);
        searched += opened.entries.len();
        if !room.is_left() || searched >= SEARCHED_ENTRIES {
            break;
        }
    }
    Ok(Json(Page::new(state.named(items).await, next)))
}

async fn search_entries(state: &State, paging: &Paging, unlocks: bool) -> Reply<Page<Entry>> {
    let select = |entries: &[ledger::Entry]| {
        (0..entries.len()).filter(|at| matches!(entries[*at], ledger::Entry::Unlock(_)) == unlocks).collect()
    };
    let show = |checkpoint: &_, entries: &[ledger::Entry], at: &usize| {
        (Entry::new(checkpoint, *at, &entries[*at]), encoded_len(&entries[*at]))
    };
    search(state, paging, select, show).await
}

/// Checkpointed transactions, newest first.
#[utoipa::path(get, path = "/v1/transactions", tag = "transactions", params(Paging),
    responses((status = 200, description = "A page", body = Page<Entry>)))]
pub async fn transactions(state: Data<State>, paging: Query<Paging>) -> Reply<Page<Entry>> {
    search_entries(&state, &paging, false).await
}

/// Checkpointed unlocks, newest first.
#[utoipa::path(get, path = "/v1/unlocks", tag = "unlocks", params(Paging),
    responses((status = 200, description = "A page", body = Page<Entry>)))]
pub async fn unlocks(state: Data<State>, paging: Query<Paging>) -> Reply<Page<Entry>> {
    search_entries(&state, &paging, true).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct EventFilter {
    /// Only those of this object or contract.
    emitter: Option<Id>,
    /// Only those with this topic.
    topic: Option<String>,
    /// The `next` of the page before, which had the same filter.
    cursor: Option<Cursor>,
    /// The most items to return. The default is 50.
    #[param(minimum = 1, maximum = 200)]
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct SettledEvent {
    event: Event,
    transaction: Id,
    checkpoint: u64,
    timestamp_ms: u64,
}

crate::json::nameable!(SettledEvent: event);

/// Checkpointed events, newest first.
#[utoipa::path(get, path = "/v1/events", tag = "events", params(EventFilter),
    responses((status = 200, description = "A page", body = Page<SettledEvent>)))]
pub async fn events(state: Data<State>, filter: Query<EventFilter>) -> Reply<Page<SettledEvent>> {
    let EventFilter { emitter, topic, cursor, limit } = filter.into_inner();
    let is_wanted = |event: &&ledger::Event| {
        emitter.is_none_or(|id| id.0 == event.emitter.0) && topic.as_ref().is_none_or(|topic| *topic == event.topic)
    };
    let select = |entries: &[ledger::Entry]| {
        let mut selected = Vec::new();
        for entry in entries {
            if let ledger::Entry::Transaction { effects, .. } = entry {
                selected
                    .extend(effects.events.iter().filter(is_wanted).map(|event| (effects.transaction, event.clone())));
            }
        }
        selected
    };
    let show = |checkpoint: &ledger::Checkpoint, _: &[_], (digest, event): &(ledger::TxDigest, ledger::Event)| {
        let (checkpoint, timestamp_ms) = (checkpoint.sequence, checkpoint.timestamp.0);
        (SettledEvent { event: event.into(), transaction: Id(digest.0), checkpoint, timestamp_ms }, encoded_len(event))
    };
    search(&state, &Paging { cursor, limit }, select, show).await
}

#[derive(Serialize, ToSchema)]
pub struct EventProof {
    key: Id,
    inclusion: Proof,
    /// An `EventProof`, for a witness on a network that has this one in its genesis.
    bcs: Hex,
}

/// Proof that an event has settled.
#[utoipa::path(get, path = "/v1/events/{key}", tag = "events", params(("key" = Id, Path)),
    responses((status = 200, description = "The proof", body = EventProof)))]
pub async fn event_proof(state: Data<State>, key: Path<Id>) -> Reply<EventProof> {
    let (client, key) = (state.links.client()?, EventKey(key.0));
    state.archive.await_writes(&client, &state.recent).await;
    client.event(key).await?.ok_or_else(|| ApiError::not_found(format!("event {key} is in no checkpoint")))?;
    let proof = client.event_proof(key).await?;
    Ok(Json(EventProof { key: Id(key.0), inclusion: (&proof.inclusion).into(), bcs: Hex::bcs(&proof) }))
}

use super::{
    Reply,
    paging::{Page, Paging},
};
use crate::{
    error::ApiError,
    json::{Checkpoint, Entry},
    state::State,
};
use actix_web::web::{Data, Json, Path, Query};
use cuttlefish_crypto::encoding::encoded_len;
use futures_util::{StreamExt, TryStreamExt, stream};

/// Checkpoints fetched at once.
pub const READ_AHEAD: usize = 8;

/// Certified checkpoints, newest first.
#[utoipa::path(get, path = "/v1/checkpoints", operation_id = "checkpoints", tag = "checkpoints", params(Paging),
    responses((status = 200, description = "A page", body = Page<Checkpoint>)))]
pub async fn list(state: Data<State>, paging: Query<Paging>) -> Reply<Page<Checkpoint>> {
    let (from, room, client) = (paging.position::<u64>()?, paging.room()?, state.links.client()?);
    state.archive.await_writes(&client, &state.recent).await;
    let newest = state.archive.head(&client).await?.min(from.unwrap_or(u64::MAX));
    let fetches = (1..=newest).rev().take(room.items).map(|sequence| state.archive.checkpoint(&client, sequence));
    let (mut fetched, mut items) = (stream::iter(fetches).buffered(READ_AHEAD), Vec::new());
    while let Some(Some(certified)) = fetched.try_next().await? {
        items.push(certified.as_ref().into());
    }
    let next = (items.len() == room.items).then(|| newest - items.len() as u64).filter(|next| *next > 0);
    Ok(Json(Page::new(items, next)))
}

/// A certified checkpoint.
#[utoipa::path(get, path = "/v1/checkpoints/{sequence}", operation_id = "checkpoint", tag = "checkpoints",
    params(("sequence" = u64, Path)), responses((status = 200, description = "The checkpoint", body = Checkpoint)))]
pub async fn one(state: Data<State>, sequence: Path<u64>) -> Reply<Checkpoint> {
    let certified = state.archive.checkpoint(&state.links.client()?, *sequence).await?;
    Ok(Json(certified.ok_or_else(|| absent(*sequence))?.as_ref().into()))
}

/// A checkpoint's transactions and unlocks, in the order in which they settled.
#[utoipa::path(get, path = "/v1/checkpoints/{sequence}/entries", operation_id = "checkpoint_entries", tag = "checkpoints",
    params(("sequence" = u64, Path), Paging), responses((status = 200, description = "A page", body = Page<Entry>)))]
pub async fn entries(state: Data<State>, sequence: Path<u64>, paging: Query<Paging>) -> Reply<Page<Entry>> {
    let (first, mut room) = (paging.position()?.unwrap_or(0), paging.room()?);
    let opened = state.archive.open(&state.links.client()?, *sequence).await?.ok_or_else(|| absent(*sequence))?;
    let shown = opened.entries.iter().enumerate().skip(first).take_while(|(_, entry)| room.take(encoded_len(entry)));
    let items: Vec<_> =
        shown.map(|(position, entry)| Entry::new(&opened.certified.checkpoint, position, entry)).collect();
    let next = Some(first + items.len()).filter(|next| *next < opened.entries.len());
    Ok(Json(Page::new(state.named(items).await, next)))
}

pub fn absent(sequence: u64) -> ApiError {
    ApiError::not_found(format!("checkpoint {sequence} is yet to come, or has been pruned"))
}

use super::{
    Reply,
    paging::{Page, Paging},
};
use crate::{
    error::ApiError,
    json::{Decimal, Id, Object},
    links::glancing,
    state::State,
};
use actix_web::web::{Data, Json, Path, Query};
use cuttlefish_client::{Client, ErrorCode, Validator};
use cuttlefish_crypto::Signers;
use cuttlefish_protocol::{
    Address, ObjectId, TxDigest, Version,
    wire::{self, Answer},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use serde::Serialize;
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// An object, no older than any write that was final when the request began.
#[utoipa::path(get, path = "/v1/objects/{id}", tag = "objects", params(("id" = Id, Path)),
    responses((status = 200, description = "The object", body = Object)))]
pub async fn object(state: Data<State>, id: Path<Id>) -> Reply<Object> {
    let id = ObjectId(id.0);
    let object = state.links.client()?.object(id).await?;
    let absent = || ApiError::not_found(format!("there is no object {id}: it never existed, or has been deleted"));
    Ok(Json(state.named((&object.ok_or_else(absent)?).into()).await))
}

/// A settled transaction that used up a version of an object.
#[derive(Serialize, ToSchema)]
pub struct Change {
    version: u64,
    /// Look it up for the proof.
    transaction: Id,
}

/// The transactions that spent an object's earlier versions, newest first.
#[utoipa::path(get, path = "/v1/objects/{id}/history", tag = "objects", params(("id" = Id, Path), Paging),
    responses((status = 200, description = "A page", body = Page<Change>)))]
pub async fn history(state: Data<State>, id: Path<Id>, paging: Query<Paging>) -> Reply<Page<Change>> {
    let (before, room, client) = (paging.position()?.map(Version), paging.room()?, state.links.client()?);
    state.archive.await_writes(&client, &state.recent).await;
    let id = ObjectId(id.0);
    let spends: Vec<_> = self::spends(&client, id, before).await?.into_iter().take(room.items).collect();
    let mut next = spends.last().map(|(version, _)| *version);
    if next.is_some() && self::spends(&client, id, next).await?.is_empty() {
        next = None;
    }
    let changes = spends.into_iter().map(|(version, digest)| Change { version: version.0, transaction: Id(digest.0) });
    Ok(Json(Page::new(changes.collect(), next)))
}

/// What an honest validator is sure to list, once a quorum agrees or the rest have had their moment. Newest first.
pub async fn spends(
    client: &Client,
    id: ObjectId,
    before: Option<Version>,
) -> Result<Vec<(Version, TxDigest)>, ApiError> {
    let committee = client.refresh().await?;
    let ask =
        async |member: Validator| (member.index, client.query(member.key, wire::Query::History { id, before }).await);
    let mut answers: FuturesUnordered<_> = Validator::all(&committee).map(ask).collect();
    let (mut heard, mut vouchers) = (Signers::default(), BTreeMap::<_, Signers>::new());
    loop {
        let patience = if committee.is_quorum(heard) { glancing(client).timeout() } else { client.timeout() };
        let Ok(Some((member, answer))) = tokio::time::timeout(patience, answers.next()).await else { break };
        let Ok(Answer::History(spends)) = answer else { continue };
        heard.insert(member);
        for spend in spends {
            vouchers.entry(spend).or_default().insert(member);
        }
        if committee.is_quorum(heard) && vouchers.values().all(|members| committee.blocks_quorum(*members)) {
            break;
        }
    }
    if !committee.is_quorum(heard) {
        return Err(ApiError::new(ErrorCode::NoQuorum, "too few validators gave the object's history"));
    }
    Ok(vouchers
        .into_iter()
        .rev()
        .filter(|(_, members)| committee.blocks_quorum(*members))
        .map(|(spend, _)| spend)
        .collect())
}

/// An account's objects, in the order of their ids.
#[utoipa::path(get, path = "/v1/accounts/{address}/objects", tag = "objects", params(("address" = Id, Path), Paging),
    responses((status = 200, description = "A page", body = Page<Object>)))]
pub async fn owned(state: Data<State>, address: Path<Id>, paging: Query<Paging>) -> Reply<Page<Object>> {
    let (after, mut room) = (paging.position()?, paging.room()?);
    let page = state.links.client()?.owned_page(Address(address.0), after).await?;
    let shown: Vec<_> = page.objects.iter().take_while(|object| room.take(object.size())).collect();
    let next = if shown.len() < page.objects.len() { shown.last().map(|object| object.id) } else { page.next };
    Ok(Json(Page::new(state.named(shown.into_iter().map(Into::into).collect()).await, next)))
}

#[derive(Serialize, ToSchema)]
pub struct Balance {
    /// Of the native currency.
    balance: Decimal,
    currencies: Vec<CurrencyBalance>,
}

#[derive(Serialize, ToSchema)]
struct CurrencyBalance {
    currency: Id,
    /// Blocked coins included.
    balance: Decimal,
    blocked: Decimal,
}

/// The sums of an account's coins.
#[utoipa::path(get, path = "/v1/accounts/{address}/balance", tag = "objects", params(("address" = Id, Path)),
    responses((status = 200, description = "The sums", body = Balance)))]
pub async fn balance(state: Data<State>, address: Path<Id>) -> Reply<Balance> {
    let balances = state.links.client()?.balances(Address(address.0)).await?;
    let currencies = balances.iter().filter_map(|(currency, held)| {
        Some(CurrencyBalance { currency: Id((*currency)?.0), balance: held.total.into(), blocked: held.blocked.into() })
    });
    let native = balances.get(&None).copied().unwrap_or_default();
    Ok(Json(Balance { balance: native.total.into(), currencies: currencies.collect() }))
}

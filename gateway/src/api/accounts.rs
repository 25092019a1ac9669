use super::{
    Reply,
    paging::{Cursor, Paging},
};
use crate::{
    json::{Entry, Id},
    state::State,
};
use actix_web::web::{Data, Json, Path, Query};
use cuttlefish_protocol::Address;
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct AccountHistory {
    items: Vec<Entry>,
    /// Only `null` means the end: a page may be short, or even empty, before it.
    next: Option<Cursor>,
    /// Whether this is the last page because validators have pruned what is older.
    pruned: bool,
}

/// The checkpointed transactions that used or wrote an account's objects, newest first.
#[utoipa::path(get, path = "/v1/accounts/{address}/history", operation_id = "account_history", tag = "transactions",
    params(("address" = Id, Path), Paging), responses((status = 200, description = "A page", body = AccountHistory)))]
pub async fn history(state: Data<State>, address: Path<Id>, paging: Query<Paging>) -> Reply<AccountHistory> {
    let (cursor, limit) = (paging.position()?, paging.room()?.items);
    let page = state.links.client()?.history(Address(address.0), cursor, limit).await?;
    Ok(Json(AccountHistory {
        items: state.named(page.items.into_iter().map(Into::into).collect()).await,
        next: page.next.map(|next| Cursor(next.to_string())),
        pruned: page.pruned,
    }))
}

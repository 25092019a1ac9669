//! What only a testnet offers: free coins, and an account of the explorer's own to show FastUnlock with.

use super::{Reply, body::Body, recipients::check_recipients, transactions::execute};
use crate::{
    error::ApiError,
    faucet::Faucet,
    json::{Decimal, Id, Reference},
    sites::Caller,
    state::State,
};
use actix_web::{
    HttpRequest,
    web::{Data, Json, ReqData},
};
use cuttlefish_client::{
    Error, TransactionBuilder,
    wallet::{Intent, Keyring, Spender, Standing},
};
use cuttlefish_crypto::SecretKey;
use cuttlefish_protocol::{Address, Amount, EntryId, Object, SignedTransaction};
use serde::{Deserialize, Serialize};
use std::time::Instant;
use tokio::sync::MutexGuard;
use utoipa::ToSchema;

/// Covers a staged transaction and the unlock after it.
const LEAST_STAGE_COIN: Amount = Amount(100);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FaucetRequest {
    address: Id,
    /// An idempotency key of 1 to 200 bytes. A request that repeats it gets the same coin, and no other. All callers
    /// share one set of keys, so make it random.
    key: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Grant {
    /// The final transaction, which may pay others too.
    digest: Id,
    coin: Reference,
    amount: Decimal,
}

/// Send one coin to an address, and wait until that is final.
#[utoipa::path(post, path = "/v1/faucet", tag = "testnet", request_body = FaucetRequest,
    responses((status = 200, description = "The coin", body = Grant)))]
pub async fn faucet(state: Data<State>, http: HttpRequest, request: Json<Body<FaucetRequest>>) -> Reply<Grant> {
    let faucet = faucet_of(&state)?;
    if !faucet.limiter.admits(state.proxies.client_of(&http), Instant::now()) {
        return Err(ApiError::busy("this address has asked the faucet too often"));
    }
    check_recipients(&state, vec![Address(request.address.0)]).await?;
    let grant = faucet.send(Address(request.address.0), request.key.as_deref()).await?;
    Ok(Json(Grant { digest: Id(grant.transaction.0), coin: (&grant.coin).into(), amount: faucet.amount.into() }))
}

fn faucet_of(state: &State) -> Result<&Faucet, ApiError> {
    state.faucet.as_ref().ok_or_else(|| ApiError::not_found("this gateway has no faucet; see --faucet"))
}

/// `{}`. A browser sends JSON to another site only with that site's leave.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

#[derive(Serialize, ToSchema)]
pub struct Staged {
    /// The staging account's coin.
    object: Id,
    /// The transactions or the unlock.
    digests: Vec<Id>,
}

/// One turn with the staging account.
struct Stage<'a> {
    key: MutexGuard<'a, SecretKey>,
    address: Address,
    spender: Spender,
    coin: Object,
}

impl<'a> Stage<'a> {
    async fn enter(state: &'a State, caller: Caller) -> Result<Self, ApiError> {
        let (address, key) =
            state.stage.as_ref().ok_or_else(|| ApiError::not_found("staging is off; see --staging"))?;
        if caller != Caller::Direct {
            return Err(ApiError::forbidden("no other site may stage anything"));
        }
        let key = key.try_lock().map_err(|_| ApiError::busy("something else is being staged"))?;
        let (client, address) = (state.links.client()?, *address);
        let coins = client.coins(address).await?;
        let coin = match coins.into_iter().find(|coin| coin.coin() >= Some(LEAST_STAGE_COIN)) {
            Some(coin) => coin,
            None => client.object(faucet_of(state)?.send(address, None).await?.coin.id).await?.ok_or(Error::Unknown)?,
        };
        Ok(Self { spender: Spender::new(client, Keyring::of([key.clone()])), key, address, coin })
    }

    fn staged(&self, digests: impl IntoIterator<Item = [u8; 32]>) -> Reply<Staged> {
        Ok(Json(Staged { object: Id(self.coin.id.0), digests: digests.into_iter().map(Id).collect() }))
    }
}

/// Send the staging coin to its own account. If it is locked, this is the replacement in an unlock.
#[utoipa::path(post, path = "/v1/staging/pay", operation_id = "stage_payment", tag = "testnet", request_body = Nothing,
    responses((status = 200, description = "The final transaction", body = Staged)))]
pub async fn pay(state: Data<State>, caller: ReqData<Caller>, _: Json<Body<Nothing>>) -> Reply<Staged> {
    let stage = Stage::enter(&state, *caller).await?;
    let client = stage.spender.client();
    let mut builder = TransactionBuilder::new(client.chain(), &stage.coin);
    builder.transfer(builder.gas(), stage.address);
    // Sent directly, so that the gateway has its certificate to show.
    match execute(&state, client, SignedTransaction::new(builder.build()?, [&*stage.key])).await {
        Err(Error::Locked(_)) => {
            let done = stage.spender.run(&Intent::new(stage.address).transfer(stage.coin.id, stage.address)).await?;
            state.recent.wrote(EntryId::Transaction(done.effects.transaction), Some(done.path.into()), done.latency);
            stage.staged([done.effects.transaction.0])
        }
        outcome => stage.staged([outcome?.effects.transaction.0]),
    }
}

/// Act as a buggy wallet: split the validators between two transactions on the staging coin.
#[utoipa::path(post, path = "/v1/staging/equivocate", operation_id = "stage_equivocation", tag = "testnet",
    request_body = Nothing, responses((status = 200, description = "The two rivals", body = Staged)))]
pub async fn equivocate(state: Data<State>, caller: ReqData<Caller>, _: Json<Body<Nothing>>) -> Reply<Staged> {
    let stage = Stage::enter(&state, *caller).await?;
    let rivals = stage.spender.equivocate(stage.coin.id, stage.address).await?;
    stage.staged(rivals.map(|(digest, _)| digest.0))
}

/// Unlock the staging coin.
#[utoipa::path(post, path = "/v1/staging/unlock", operation_id = "stage_unlock", tag = "testnet", request_body = Nothing,
    responses((status = 200, description = "The settled unlock", body = Staged)))]
pub async fn unlock(state: Data<State>, caller: ReqData<Caller>, _: Json<Body<Nothing>>) -> Reply<Staged> {
    let stage = Stage::enter(&state, *caller).await?;
    let freed = stage.spender.unlock(&[stage.coin.id], stage.address, Standing::Party).await?;
    let digest = freed.receipt.map(|receipt| receipt.request);
    digest.iter().for_each(|digest| state.recent.wrote(EntryId::Unlock(*digest), None, freed.latency));
    stage.staged(digest.map(|digest| digest.0))
}

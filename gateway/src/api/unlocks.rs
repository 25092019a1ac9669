use super::{Reply, body::Body};
use crate::{
    error::ApiError,
    json::{Hex, Id, SignedTransaction, Unlocked, Witness},
    state::State,
};
use actix_web::web::{Data, Json, Path};
use cuttlefish_client::{Error, Finality};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    self as ledger, EntryId, Invalid, UnlockDigest,
    limits::{MAX_UNLOCK_BYTES, MAX_UNLOCK_KEYS},
};
use serde::Deserialize;
use std::time::Instant;
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SignedUnlock {
    /// The BCS of its `UnlockRequestData`.
    request: Hex,
    /// Over the request's digest.
    witness: Witness,
    /// Over the replacement's digest, if there is one.
    replacement_witness: Option<Witness>,
    /// Transactions that authorise other parties' keys: as their co-signer, or after the network's delay.
    #[serde(default)]
    attached: Vec<SignedTransaction>,
}

impl SignedUnlock {
    fn parse(&self) -> Result<ledger::SignedUnlock, ApiError> {
        Invalid::unless_within("attached transactions", self.attached.len(), MAX_UNLOCK_KEYS)?;
        let unlock = ledger::SignedUnlock {
            request: self.request.decode("request")?,
            witness: self.witness.parse()?,
            replacement_witness: self.replacement_witness.as_ref().map(Witness::parse).transpose()?.unwrap_or_default(),
            attached: self.attached.iter().map(SignedTransaction::parse).collect::<Result<_, _>>()?,
        };
        Invalid::unless_within("bytes in an unlock", encoded_len(&unlock), MAX_UNLOCK_BYTES)?;
        Ok(unlock)
    }
}

/// Submit a signed unlock, and wait until it has settled. Sending the same one again is safe.
#[utoipa::path(post, path = "/v1/unlocks", operation_id = "submit_unlock", tag = "unlocks", request_body = SignedUnlock,
    responses((status = 200, description = "It has settled", body = Unlocked)))]
pub async fn submit(state: Data<State>, request: Json<Body<SignedUnlock>>) -> Reply<Unlocked> {
    let (unlock, sent) = (request.parse()?, Instant::now());
    let replacement = unlock.request.replacement.clone();
    let unlocked = state.links.client()?.unlock(unlock).await.map_err(|error| match (&error, &replacement) {
        // `superseded_by` would say that the replacement is dead. It has run, or lost none of its inputs.
        (Error::Superseded { key, by, .. }, Some(ours))
            if by.effects.transaction == ours.digest() || !ours.consumes(key) =>
        {
            ApiError::new(error.code(), format!("{error}; submit the replacement again to learn whether it ran"))
        }
        _ => error.into(),
    })?;
    state.recent.wrote(EntryId::Unlock(unlocked.receipt.request), None, sent.elapsed());
    Ok(Json(state.named((&unlocked).into()).await))
}

/// How an unlock settled. It waits for one that is under way.
#[utoipa::path(get, path = "/v1/unlocks/{digest}", operation_id = "unlock", tag = "unlocks", params(("digest" = Id, Path)),
    responses((status = 200, description = "The proof is a checkpoint's as soon as there is one", body = Unlocked)))]
pub async fn report(state: Data<State>, digest: Path<Id>) -> Reply<Unlocked> {
    let (client, digest) = (state.links.client()?, UnlockDigest(digest.0));
    let (unlocked, record) = tokio::try_join!(client.receipt(digest), client.record(EntryId::Unlock(digest)))?;
    let unknown = || ApiError::not_found(format!("unlock {digest} has not settled, or has been pruned"));
    let mut unlocked = unlocked.ok_or_else(unknown)?;
    if let Some(inclusion) = record.and_then(|record| record.inclusion) {
        unlocked.proof = Finality::Checkpoint(Box::new(inclusion));
    }
    Ok(Json(state.named((&unlocked).into()).await))
}

//! Why an object is stuck.

use super::Reply;
use crate::{
    error::ApiError,
    json::{Id, Reference, SignedTransaction, Transaction, indices},
    links::glancing,
    state::State,
};
use actix_web::web::{Data, Json, Path};
use cuttlefish_crypto::{Committee, Signers};
use cuttlefish_protocol::{self as ledger, ObjectId, TxDigest};
use serde::Serialize;
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// `free`: no validator holds a lock. `locked`: a transaction holds locks, and could still get a quorum.
/// `deadlocked`: none can, so only an unlock or the end of the epoch frees the object.
#[derive(Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LockState {
    Free,
    Locked,
    Deadlocked,
}

#[derive(Serialize, ToSchema)]
pub struct Locks {
    /// The present version, which all the rest is about.
    key: Reference,
    state: LockState,
    validators: Vec<Hold>,
    rivals: Vec<Rival>,
}

#[derive(Serialize, ToSchema)]
struct Hold {
    validator: u32,
    stake: u64,
    /// The newest version that it has.
    version: Option<u64>,
    /// Whether that version has been through consensus.
    settled: bool,
    /// The transaction that it signed.
    lock: Option<Id>,
    /// Whether it has voted to unlock.
    flagged: bool,
    /// Why it gave no answer.
    error: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Rival {
    transaction: Transaction,
    validators: Vec<u32>,
    /// Ready to submit, or to attach to an unlock.
    signed: SignedTransaction,
}

crate::json::nameable!(Rival: transaction);

/// Each validator's lock on an object, and the transactions that hold them.
#[utoipa::path(get, path = "/v1/objects/{id}/locks", tag = "objects", params(("id" = Id, Path)),
    responses((status = 200, description = "Each validator's word, unverified", body = Locks)))]
pub async fn locks(state: Data<State>, id: Path<Id>) -> Reply<Locks> {
    let (client, id) = (state.links.client()?, ObjectId(id.0));
    let object = client.object(id).await?.ok_or_else(|| ApiError::not_found(format!("there is no object {id}")))?;
    let (key, survey, committee) = (object.reference(), glancing(&client).reports(id).await?, client.committee());
    let mut rivals = BTreeMap::<TxDigest, (ledger::SignedTransaction, Signers)>::new();
    let mut validators = Vec::new();
    for (validator, report) in survey {
        let seen = report.as_ref().ok();
        let hold = seen.and_then(|seen| seen.holds.iter().find(|hold| hold.key == key));
        let lock = hold.and_then(|hold| hold.lock.as_ref()).filter(|lock| lock.transaction.consumes(&key));
        if let Some(lock) = lock {
            state.recent.saw(&lock.transaction, None);
            let rival = rivals.entry(lock.transaction.digest()).or_insert_with(|| (lock.clone(), Signers::default()));
            rival.1.insert(validator.index);
        }
        validators.push(Hold {
            validator: validator.index.0.into(),
            stake: committee.stake_of(Signers::only(validator.index)).0,
            version: seen.and_then(|seen| Some(seen.object.as_ref()?.version.0)),
            settled: seen.is_some_and(|seen| seen.settled),
            lock: lock.map(|lock| Id(lock.transaction.digest().0)),
            flagged: hold.is_some_and(|hold| hold.flagged),
            error: report.as_ref().err().map(ToString::to_string),
        });
    }
    let camps: Vec<_> = rivals.values().map(|(_, signers)| *signers).collect();
    let rivals = rivals.values().map(|(signed, signers)| Rival {
        transaction: (&signed.transaction).into(),
        validators: indices(*signers),
        signed: signed.into(),
    });
    let rivals = state.named(rivals.collect()).await;
    Ok(Json(Locks { key: (&key).into(), state: judge(&camps, &committee), validators, rivals }))
}

/// `camps` are the validators that signed each rival.
fn judge(camps: &[Signers], committee: &Committee) -> LockState {
    let against = |camp: &Signers| camps.iter().filter(|other| *other != camp).flat_map(|other| other.iter()).collect();
    if camps.is_empty() {
        LockState::Free
    } else if camps.iter().all(|camp| committee.blocks_quorum(against(camp))) {
        LockState::Deadlocked
    } else {
        LockState::Locked
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_crypto::{ChainId, Epoch, Roster, Scheme, Stake, ValidatorIndex, ValidatorKeys};

    #[test]
    fn an_object_is_deadlocked_only_when_no_rival_can_get_a_quorum() {
        let members = (0..4).map(|seed| ValidatorKeys::from_seed([seed; 32]).member("host:1".into(), Stake(1)));
        let committee =
            Committee::new(ChainId([0; 32]), Epoch(0), Scheme::Ed25519, Roster::new(members.collect()).unwrap());
        let state = |camps: &[&[u8]]| {
            let camps: Vec<_> = camps.iter().map(|camp| camp.iter().copied().map(ValidatorIndex).collect()).collect();
            judge(&camps, &committee)
        };
        assert_eq!(state(&[]), LockState::Free);
        assert_eq!(state(&[&[0, 1], &[2]]), LockState::Locked);
        assert_eq!(state(&[&[0, 1], &[2, 3]]), LockState::Deadlocked);
        assert_eq!(state(&[&[0], &[1], &[2]]), LockState::Deadlocked);
    }
}

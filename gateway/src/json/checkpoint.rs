use super::{Decimal, Effects, Hex, Id, NoOp, Receipt, Transaction, indices};
use crate::error::ApiError;
use cuttlefish_client::HistoryItem;
use cuttlefish_crypto::{BlsPublicKey, BlsSignature, PublicKey, Roster, Stake, Timestamp};
use cuttlefish_protocol::{self as ledger, CertifiedCheckpoint, execution::Action};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A validator. Its index is its position in the list.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Member {
    key: Id,
    bls_key: Hex,
    /// The proof that it holds its BLS key.
    possession: Hex,
    stake: u64,
    address: String,
}

#[derive(Serialize, ToSchema)]
pub struct Checkpoint {
    /// From 1.
    sequence: u64,
    epoch: u64,
    digest: Id,
    /// For the first checkpoint, the chain id.
    previous: Id,
    /// The consensus commit's time.
    timestamp_ms: u64,
    /// The Merkle root of its effects, events and receipts.
    root: Id,
    /// Settled since genesis, no-ops included.
    transactions: u64,
    /// Live after it.
    objects: u64,
    /// Paid since genesis.
    fees: Decimal,
    /// Set in an epoch's last checkpoint, and only there.
    next_committee: Option<Vec<Member>>,
    signers: Vec<u32>,
    /// A `CertifiedCheckpoint`, which has the aggregate BLS signature.
    bcs: Hex,
}

/// One step of the settled history. A transaction has `transaction` or `no_op`; an unlock has only `receipt`.
#[derive(Serialize, ToSchema)]
pub struct Entry {
    /// Of the transaction or the unlock request. Look it up for a proof of inclusion.
    digest: Id,
    checkpoint: u64,
    /// In that checkpoint, from 0.
    position: usize,
    timestamp_ms: u64,
    transaction: Option<Transaction>,
    no_op: Option<NoOp>,
    effects: Option<Effects>,
    receipt: Option<Receipt>,
}

super::nameable!(Entry: transaction, effects);

impl Member {
    pub fn all(roster: &Roster) -> Vec<Self> {
        let view = |member: &cuttlefish_crypto::Member| Self {
            key: Id(member.key.0),
            bls_key: Hex(member.bls_key.0.into()),
            possession: Hex(member.possession.0.into()),
            stake: member.stake.0,
            address: member.address.clone(),
        };
        roster.members().iter().map(view).collect()
    }

    pub fn roster(members: Vec<Self>) -> Result<Roster, ApiError> {
        let parse = |member: Self| {
            cuttlefish_protocol::dialable::check(&member.address)
                .map_err(|cause| ApiError::usage(format!("the address {:?} {cause}", member.address)))?;
            Ok(cuttlefish_crypto::Member {
                key: PublicKey(member.key.0),
                bls_key: BlsPublicKey(member.bls_key.exactly("bls_key")?),
                possession: BlsSignature(member.possession.exactly("possession")?),
                stake: Stake(member.stake),
                address: member.address,
            })
        };
        let roster = Roster::new(members.into_iter().map(parse).collect::<Result<_, ApiError>>()?);
        roster.and_then(|roster| roster.check_keys().map(|()| roster)).map_err(ApiError::usage)
    }
}

impl From<&CertifiedCheckpoint> for Checkpoint {
    fn from(certified: &CertifiedCheckpoint) -> Self {
        let checkpoint = &certified.checkpoint;
        Self {
            sequence: checkpoint.sequence,
            epoch: checkpoint.epoch.0,
            digest: Id(checkpoint.digest().0),
            previous: Id(checkpoint.previous.0),
            timestamp_ms: checkpoint.timestamp.0,
            root: Id(checkpoint.root.0),
            transactions: checkpoint.transactions,
            objects: checkpoint.state.objects,
            fees: checkpoint.state.fees.into(),
            next_committee: checkpoint.next_committee.as_ref().map(Member::all),
            signers: indices(certified.signature.signers()),
            bcs: Hex::bcs(certified),
        }
    }
}

impl Entry {
    pub fn new(checkpoint: &ledger::Checkpoint, position: usize, entry: &ledger::Entry) -> Self {
        Self::at(checkpoint.sequence, position, checkpoint.timestamp, entry)
    }

    fn at(checkpoint: u64, position: usize, timestamp: Timestamp, entry: &ledger::Entry) -> Self {
        let bare = |digest| Self {
            digest: Id(digest),
            checkpoint,
            position,
            timestamp_ms: timestamp.0,
            transaction: None,
            no_op: None,
            effects: None,
            receipt: None,
        };
        match entry {
            ledger::Entry::Unlock(receipt) => Self { receipt: Some(receipt.into()), ..bare(receipt.request.0) },
            ledger::Entry::Transaction { action, effects } => {
                let ran = Self { effects: Some(effects.into()), ..bare(effects.transaction.0) };
                match action {
                    Action::User(transaction) => Self { transaction: Some(transaction.into()), ..ran },
                    Action::NoOp(no_op) => Self { no_op: Some(no_op.into()), ..ran },
                }
            }
        }
    }
}

impl From<HistoryItem> for Entry {
    fn from(HistoryItem { checkpoint, position, timestamp, action, effects, .. }: HistoryItem) -> Self {
        Self::at(checkpoint, position as usize, timestamp, &ledger::Entry::Transaction { action, effects })
    }
}

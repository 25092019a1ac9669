//! Accounts and objects that one operation at a time has to itself.

use crate::BenchError;
use cuttlefish_client::{Client, Error};
use cuttlefish_crypto::{ChainId, Epoch, SecretKey};
use cuttlefish_protocol::{
    Address, Amount, Command, Effects, Input, ObjectRef, Owner, SignedTransaction, SignedUnlock, Status, Transaction,
    TransactionData, UnlockRequest, UnlockRequestData, Witness, policy::Policy,
};
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;

const MAX_ATTEMPTS: usize = 16;
const EPOCH_POLL: Duration = Duration::from_millis(100);

/// An owner, and what it takes to sign as that.
pub(crate) struct Party {
    pub owner: Address,
    pub keys: Vec<SecretKey>,
    pub policy: Option<Policy>,
    /// Whom it pays.
    pub next: Address,
}

impl Party {
    pub fn of_policy(policy: Policy, keys: Vec<SecretKey>) -> Self {
        let owner = policy.root();
        Self { owner, keys, policy: Some(policy), next: owner }
    }
}

/// Only refs are kept: final effects give the next ones, and nothing has to be read or run.
#[derive(Clone, Copy)]
pub(crate) struct Held {
    pub reference: ObjectRef,
    pub owner: Owner,
    pub is_coin: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Lane {
    pub parties: Vec<Arc<Party>>,
    pub objects: Vec<Held>,
}

/// A transaction on some of a lane's objects. The first pays the fee.
pub(crate) struct Draft {
    pub objects: Vec<Held>,
    pub commands: Vec<Command>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Approach {
    /// The fast path, and FastUnlock after a conflict.
    Execute,
    /// The inputs are known to be locked.
    Unlock,
    /// The fast path, and again in the next epoch after a conflict.
    OutwaitLocks,
}

/// Covers a transaction of this many inputs and commands, with the small objects that they write.
pub(crate) fn budget_for(parts: usize) -> Amount {
    Amount(64 + 3 * parts as u64)
}

/// How many more parts a call of the jar contract counts for, because of its fuel.
pub(crate) const PARTS_PER_CALL: usize = 4;

impl Lane {
    pub fn party_of(&self, object: &Held) -> Option<&Party> {
        self.parties.iter().map(Arc::as_ref).find(|party| object.owner == Owner::Policy(party.owner))
    }

    pub fn sign(&self, chain: ChainId, draft: Draft) -> Result<SignedTransaction, BenchError> {
        let input = |held: &Held| match held.owner {
            Owner::Policy(_) => Input::Owned(held.reference),
            Owner::Frozen => Input::Frozen(held.reference),
            Owner::Shared { initial } => Input::Shared { id: held.reference.id, initial },
        };
        let calls = draft.commands.iter().filter(|command| matches!(command, Command::Call { .. })).count();
        let transaction = Transaction::new(TransactionData {
            chain,
            inputs: draft.objects.iter().map(input).collect(),
            gas: 0,
            budget: budget_for(draft.objects.len() + draft.commands.len() + PARTS_PER_CALL * calls),
            last_epoch: Epoch(u64::MAX),
            nonce: 0,
            commands: draft.commands,
        })?;
        Ok(SignedTransaction { witness: self.witness(&transaction, transaction.digest().0), transaction })
    }

    /// Sends what `draft` makes of the lane until one such transaction is final, building it again only on proof
    /// that the last is dead. After an error the same draft gives the same transaction, so the lane stays usable.
    pub async fn run(
        &mut self,
        client: &Client,
        mut approach: Approach,
        draft: impl Fn(&Self) -> Draft,
    ) -> Result<Effects, BenchError> {
        for _ in 0..MAX_ATTEMPTS {
            let committee = client.committee();
            let signed = self.sign(committee.chain(), draft(self))?;
            let digest = signed.transaction.digest();
            let result = match approach {
                Approach::Unlock => {
                    client.unlock(self.unlock(signed, committee.epoch())?).await.map(|done| done.effects)
                }
                _ => client.execute(signed).await.map(|done| vec![done.effects]),
            };
            let seen = match result {
                Ok(seen) => seen,
                Err(Error::Superseded { by, .. }) => vec![by.effects],
                Err(Error::Locked(_)) if approach == Approach::OutwaitLocks => {
                    outwait(client, committee.epoch()).await?;
                    continue;
                }
                Err(Error::Locked(_)) => {
                    approach = Approach::Unlock;
                    continue;
                }
                Err(Error::EpochEnded { .. }) => Vec::new(),
                Err(error @ Error::Stale { .. }) => return self.reread(client).await.and(Err(error.into())),
                Err(error) => return Err(error.into()),
            };
            seen.iter().for_each(|effects| self.absorb(effects));
            match seen.into_iter().find(|effects| effects.transaction == digest) {
                Some(Effects { status: Status::Aborted { cause, .. }, .. }) => return Err(BenchError::Aborted(cause)),
                Some(effects) => return Ok(effects),
                None if approach == Approach::Unlock => approach = Approach::Execute,
                None => {}
            }
        }
        Err(BenchError::Starved)
    }

    /// Takes up whichever versions another copy of this lane has seen that are newer.
    pub fn merge(&mut self, other: &Self) {
        other.objects.iter().for_each(|held| self.update(held.reference, held.owner));
    }

    fn absorb(&mut self, effects: &Effects) {
        // What a transaction creates comes last, and is not the lane's.
        let replaced = effects.written.iter().take(effects.consumed.len());
        replaced.for_each(|(reference, owner)| self.update(*reference, *owner));
        self.objects.retain(|held| effects.deleted.iter().all(|(id, _)| *id != held.reference.id));
    }

    fn update(&mut self, reference: ObjectRef, owner: Owner) {
        let older = |held: &&mut Held| held.reference.id == reference.id && held.reference.version < reference.version;
        if let Some(held) = self.objects.iter_mut().find(older) {
            (held.reference, held.owner) = (reference, owner);
        }
    }

    async fn reread(&mut self, client: &Client) -> Result<(), BenchError> {
        let ids: Vec<_> = self.objects.iter().map(|held| held.reference.id).collect();
        client.objects(ids).await?.iter().flatten().for_each(|object| self.update(object.reference(), object.owner));
        Ok(())
    }

    fn unlock(&self, replacement: SignedTransaction, epoch: Epoch) -> Result<SignedUnlock, BenchError> {
        let SignedTransaction { transaction, witness: replacement_witness } = replacement;
        let request = UnlockRequest::new(UnlockRequestData {
            chain: transaction.chain,
            epoch,
            keys: transaction.owned_inputs().copied().collect(),
            gas: *transaction.gas_coin(),
            replacement: Some(transaction.clone()),
        })?;
        let witness = self.witness(&transaction, request.digest().0);
        Ok(SignedUnlock { request, witness, replacement_witness, attached: Vec::new() })
    }

    /// The signatures of the owners of `transaction`'s inputs, over `digest`.
    fn witness(&self, transaction: &Transaction, digest: [u8; 32]) -> Witness {
        let mut witness = Witness::default();
        let inputs = self.objects.iter().filter(|held| transaction.consumes(&held.reference));
        for party in inputs.filter_map(|held| self.party_of(held)) {
            for key in &party.keys {
                if witness.signatures.iter().all(|(signer, _)| *signer != key.public()) {
                    witness.sign(key, digest);
                }
            }
            let unrevealed = party.policy.as_ref().filter(|policy| !witness.policies.contains(policy));
            witness.policies.extend(unrevealed.cloned());
        }
        witness
    }
}

async fn outwait(client: &Client, epoch: Epoch) -> Result<(), BenchError> {
    let client = client.with_timeout(client.genesis().epoch_duration() + client.timeout());
    let waiting = async {
        while client.refresh().await?.epoch() <= epoch {
            sleep(EPOCH_POLL).await;
        }
        Ok(())
    };
    tokio::time::timeout(client.timeout(), waiting).await.unwrap_or(Err(BenchError::EpochNeverEnded))
}

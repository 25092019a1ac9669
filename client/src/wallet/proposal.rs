//! A transaction or an unlock on its way between the parties who must sign it.

use super::{
    Keyring, Plan, StoreError, WALLET_FORMAT, WalletError,
    authority::{Authority, Means, add_to},
    files::{self, encoded},
    keyring::require_open,
};
use cuttlefish_crypto::{ChainId, Digest, PublicKey, Timestamp};
use cuttlefish_protocol::{
    Invalid, Object, ObjectId, SignedTransaction, SignedUnlock, UnlockRequest, Witness, policy::Term,
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, path::Path};

/// What the parties are asked to sign, with the objects that it names, so that each can check it offline.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposal {
    /// The transaction; in an unlock, the replacement.
    transaction: Option<(Plan, Witness)>,
    /// The request and the objects behind its keys.
    unlock: Option<(UnlockRequest, Vec<Object>, Witness)>,
}

/// One digest that needs signatures, and the objects that they must open.
struct Part<'a> {
    digest: [u8; 32],
    objects: &'a [Object],
    gas: Option<ObjectId>,
    witness: &'a Witness,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ProposalFile {
    format: u32,
    #[serde(with = "encoded")]
    proposal: Proposal,
}

impl Proposal {
    pub fn of_transaction(plan: Plan) -> Self {
        Self { transaction: Some((plan, Witness::default())), unlock: None }
    }

    /// `replacement` must be the proposal of the request's replacement; its signatures are kept.
    pub(super) fn of_unlock(
        request: UnlockRequest,
        keys: Vec<Object>,
        replacement: Option<Self>,
    ) -> Result<Self, Invalid> {
        let transaction = replacement.and_then(|replacement| replacement.transaction);
        let proposal = Self { transaction, unlock: Some((request, keys, Witness::default())) };
        proposal.check().map(|()| proposal)
    }

    /// Refuses a file whose objects are not those named, or that has a signature that does not hold.
    pub fn read(path: &Path) -> Result<Self, StoreError> {
        let ProposalFile { proposal, .. } = files::read(path, "transaction")?;
        proposal.check().map_err(|invalid| files::unreadable(path, invalid))?;
        Ok(proposal)
    }

    /// Replaces an earlier proposal, but no other kind of file.
    pub fn write(&self, path: &Path) -> Result<(), StoreError> {
        files::replace_alike(path, "transaction", &ProposalFile { format: WALLET_FORMAT, proposal: self.clone() })
    }

    pub fn plan(&self) -> Option<&Plan> {
        self.transaction.as_ref().map(|(plan, _)| plan)
    }

    pub fn unlock(&self) -> Option<&UnlockRequest> {
        self.unlock.as_ref().map(|(request, ..)| request)
    }

    /// The unlock's if it is one, else the transaction's.
    pub fn digest(&self) -> Digest {
        Digest(self.parts().last().map(|part| part.digest).unwrap_or_default())
    }

    pub fn chain(&self) -> Option<ChainId> {
        self.unlock().map(|request| request.chain).or(self.plan().map(|plan| plan.transaction.chain))
    }

    /// The unlock's keys if it is one, else the transaction's inputs.
    pub fn objects(&self) -> &[Object] {
        self.parts().last().map_or(&[], |part| part.objects)
    }

    pub fn signers(&self) -> Vec<PublicKey> {
        self.parts().last().iter().flat_map(|part| &part.witness.signatures).map(|(key, _)| *key).collect()
    }

    /// The objects that the signatures so far do not open, given the policies and proofs that `known` adds.
    pub fn unauthorized(&self, known: &Keyring, now: Timestamp) -> Vec<Object> {
        let closed = self.parts().flat_map(|part| part.authority(&part.means(known), now).closed);
        closed.map(|object| (object.id, object)).collect::<BTreeMap<_, _>>().into_values().collect()
    }

    /// Signs with each key of `keyring` that an owner names, and reveals the way to it.
    pub fn sign(&mut self, keyring: &Keyring, now: Timestamp) -> Result<(), WalletError> {
        let shares: Vec<_> = self.parts().map(|part| part.share_of(keyring, now)).collect();
        if shares.iter().all(|share| share.signatures.is_empty()) {
            return Err(WalletError::NothingToSign);
        }
        self.absorb(shares.iter());
        Ok(())
    }

    /// Takes in what another party added to its copy.
    pub fn combine(&mut self, other: &Self) -> Result<(), WalletError> {
        if self.digest() != other.digest() {
            return Err(WalletError::DifferentProposals(self.digest(), other.digest()));
        }
        self.absorb(other.parts().map(|part| part.witness));
        Ok(())
    }

    /// The transaction with the smallest witness that the signatures allow.
    pub fn signed_transaction(
        &self,
        known: &Keyring,
        now: Timestamp,
    ) -> Result<Option<SignedTransaction>, WalletError> {
        let signed = self.plan().zip(self.parts().next()).map(|(plan, part)| {
            Ok(SignedTransaction { transaction: plan.transaction.clone(), witness: part.finished(known, now)? })
        });
        signed.transpose()
    }

    pub fn signed_unlock(&self, known: &Keyring, now: Timestamp) -> Result<Option<SignedUnlock>, WalletError> {
        let Some((request, part)) = self.unlock().zip(self.parts().last()) else { return Ok(None) };
        let replacement_witness = self.signed_transaction(known, now)?.map(|signed| signed.witness).unwrap_or_default();
        let witness = part.finished(known, now)?;
        Ok(Some(SignedUnlock { request: request.clone(), witness, replacement_witness, attached: Vec::new() }))
    }

    /// `known`, and the policies that the parties have revealed.
    pub(super) fn revealed_to(&self, known: &Keyring) -> Keyring {
        let mut keyring = known.clone();
        self.parts().flat_map(|part| &part.witness.policies).for_each(|policy| keyring.add_policy(policy));
        keyring
    }

    fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let transaction = self.transaction.iter().map(|(plan, witness)| Part {
            digest: plan.transaction.digest().0,
            objects: &plan.inputs,
            gas: None,
            witness,
        });
        transaction.chain(self.unlock.iter().map(|(request, objects, witness)| Part {
            digest: request.digest().0,
            objects,
            gas: Some(request.gas.id),
            witness,
        }))
    }

    fn absorb<'a>(&mut self, shares: impl Iterator<Item = &'a Witness>) {
        let witnesses = self.transaction.iter_mut().map(|(_, witness)| witness);
        for (witness, share) in witnesses.chain(self.unlock.iter_mut().map(|(.., witness)| witness)).zip(shares) {
            let signatures: BTreeMap<_, _> = witness.signatures.iter().chain(&share.signatures).copied().collect();
            let proofs =
                witness.proofs.iter().chain(&share.proofs).map(|proof| ((proof.chain, proof.event), proof.clone()));
            let proofs = proofs.collect::<BTreeMap<_, _>>().into_values().collect();
            let mut policies = BTreeMap::new();
            witness.policies.iter().chain(&share.policies).for_each(|policy| add_to(&mut policies, policy));
            *witness =
                Witness { signatures: Vec::from_iter(signatures), policies: policies.into_values().collect(), proofs };
        }
    }

    fn check(&self) -> Result<(), Invalid> {
        let is_whole = match &self.unlock {
            Some((request, keys, _)) => {
                keys.iter().map(Object::reference).eq(request.keys.iter().copied())
                    && request.replacement.as_ref() == self.plan().map(|plan| &plan.transaction)
            }
            None => self.transaction.is_some(),
        };
        let fits = |plan: &Plan| {
            let names = &plan.transaction.inputs;
            names.len() == plan.inputs.len() && names.iter().zip(&plan.inputs).all(|(name, object)| name.is(object))
        };
        if !is_whole || !self.plan().is_none_or(fits) {
            return Err(Invalid::Malformed("what it carries is not what its signatures would cover".into()));
        }
        self.parts().try_for_each(|Part { digest, witness, .. }| {
            witness.check()?;
            let forged = witness.signatures.iter().find(|(key, signature)| !key.verifies(&Digest(digest), signature));
            forged.map_or(Ok(()), |(key, _)| Err(Invalid::ForgedSignature(*key)))
        })
    }
}

impl Part<'_> {
    /// Only signatures that are there count, whatever keys `known` has.
    fn means(&self, known: &Keyring) -> Means {
        let mut means = known.means.without_signers();
        means.add_witness(self.witness);
        means
    }

    fn authority(&self, means: &Means, now: Timestamp) -> Authority {
        means.authority(self.objects, self.gas, now)
    }

    fn share_of(&self, keyring: &Keyring, now: Timestamp) -> Witness {
        let mut means = keyring.means.clone();
        means.add_witness(self.witness);
        let authority = self.authority(&means, now);
        let mut share = means.unsigned_witness(&authority);
        let is_input = |id: &ObjectId| self.objects.iter().any(|object| object.id == *id);
        for object in self.objects {
            let ours = means.terms_of(object).into_iter().filter_map(|term| match term {
                Term::PublicKey(key) => keyring.keys.get(&key),
                _ => None,
            });
            let ours: Vec<_> = ours.collect();
            ours.iter().for_each(|key| share.sign(key, self.digest));
            if let Some(holder) = object.holder().filter(|_| !ours.is_empty() && !authority.opens(&object.id)) {
                share.policies.push(means.policy(holder).revealing(&|term| means.holds(term, now, is_input)));
            }
        }
        share
    }

    fn finished(&self, known: &Keyring, now: Timestamp) -> Result<Witness, WalletError> {
        let means = self.means(known);
        let authority = self.authority(&means, now);
        require_open(&authority)?;
        let signatures: BTreeMap<_, _> = self.witness.signatures.iter().copied().collect();
        let signatures = authority.signers().filter_map(|key| Some((key, *signatures.get(&key)?))).collect();
        Ok(Witness { signatures, ..means.unsigned_witness(&authority) })
    }
}

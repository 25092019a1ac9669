//! FastUnlock's messages: a request, each validator's vote on it, and the certificate that consensus orders.

use crate::{
    Certificate, Invalid, ObjectRef, SignedTransaction, Statement, Transaction, TxDigest, UnlockDigest, Verified,
    VerifiedTransaction, Vote, Witness, WitnessChecker,
    limits::{MAX_CARRIED_CERTIFICATES, MAX_ITEM_BYTES, MAX_SIGNATURES, MAX_UNLOCK_BYTES, MAX_UNLOCK_KEYS},
    planted,
    planted::backdated,
    policy::Evidence,
    vote::verify_quorum,
};
use cuttlefish_crypto::{
    ChainId, Committee, Digest, Epoch, MAX_VALIDATORS, ValidatorIndex, Verifier,
    encoding::{at_most, encoded_len},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Deref,
    sync::Arc,
};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UnlockRequestData {
    pub chain: ChainId,
    pub epoch: Epoch,
    #[serde(deserialize_with = "at_most::<_, _, MAX_UNLOCK_KEYS>")]
    pub keys: Vec<ObjectRef>,
    /// One of the keys. It is flagged and never locked, so an unlock cannot itself deadlock.
    pub gas: ObjectRef,
    /// Runs if no certificate has spent a key. Its owned inputs are all keys.
    pub replacement: Option<Transaction>,
}

/// A well-formed request, with its digest. Cheap to clone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnlockRequest(Arc<(UnlockDigest, UnlockRequestData)>);

impl UnlockRequest {
    pub fn new(data: UnlockRequestData) -> Result<Self, Invalid> {
        Invalid::unless_within("keys in an unlock", data.keys.len(), MAX_UNLOCK_KEYS)?;
        let mut ids = BTreeSet::new();
        if let Some(repeated) = data.keys.iter().find(|key| !ids.insert(key.id)) {
            return Err(Invalid::RepeatedObject(repeated.id));
        }
        if !data.keys.contains(&data.gas) {
            return Err(Invalid::GasNotAKey);
        }
        if let Some(replacement) = &data.replacement {
            if replacement.chain != data.chain {
                return Err(Invalid::WrongChain { ours: data.chain, theirs: replacement.chain });
            }
            // A transaction that is final on such an input would be in no vote's list.
            if let Some(outside) = replacement.owned_inputs().find(|input| !data.keys.contains(input))
                && !planted!(ReplacementOutside)
            {
                return Err(Invalid::ReplacementOutsideKeys(outside.id));
            }
        }
        Ok(Self(Arc::new((UnlockDigest(Digest::of("unlock-request", &data).0), data))))
    }

    /// What owners sign. It covers a domain tag, the chain and the epoch.
    pub fn digest(&self) -> UnlockDigest {
        self.0.0
    }

    fn keys_consumed_by<'a>(&'a self, certificate: &'a Certificate) -> impl Iterator<Item = &'a ObjectRef> {
        certificate.transaction.owned_inputs().filter(|input| self.keys.contains(input))
    }

    /// A list is in digest order, and each of its certificates consumes keys that no other does.
    fn check_list<'a>(&self, listed: impl Iterator<Item = &'a Certificate> + Clone) -> Result<(), Invalid> {
        let mut taken = BTreeSet::new();
        let fits = |certificate: &Certificate| {
            let before = taken.len();
            self.keys_consumed_by(certificate).all(|key| taken.insert(key.id)) && taken.len() > before
        };
        let ordered = listed.clone().map(Certificate::digest).is_sorted();
        if ordered && listed.into_iter().all(fits) { Ok(()) } else { Err(Invalid::UnlockList) }
    }
}

impl Deref for UnlockRequest {
    type Target = UnlockRequestData;

    fn deref(&self) -> &UnlockRequestData {
        &self.0.1
    }
}

impl Serialize for UnlockRequest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.1.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for UnlockRequest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(UnlockRequestData::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedUnlock {
    pub request: UnlockRequest,
    /// Over the request's digest.
    pub witness: Witness,
    /// Over the replacement's digest; empty if there is none.
    pub replacement_witness: Witness,
    /// Transactions that authorise other parties' keys, as a co-signer or after the delay.
    #[serde(deserialize_with = "at_most::<_, _, MAX_UNLOCK_KEYS>")]
    pub attached: Vec<SignedTransaction>,
}

/// An unlock request of this chain whose signatures and proofs hold.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct VerifiedUnlock {
    pub request: UnlockRequest,
    pub evidence: Evidence,
    /// About what the evidence takes in memory.
    pub witness_bytes: usize,
    pub replacement: Option<VerifiedTransaction>,
    pub attached: Vec<VerifiedTransaction>,
}

impl WitnessChecker {
    #[doc(hidden)]
    pub fn unlock(&self, signed: SignedUnlock) -> Result<VerifiedUnlock, Invalid> {
        Invalid::unless_within("bytes in an unlock", encoded_len(&signed), MAX_UNLOCK_BYTES)?;
        let SignedUnlock { request, witness, replacement_witness, attached: mut transactions } = signed;
        match request.replacement.clone() {
            Some(transaction) => transactions.push(SignedTransaction { transaction, witness: replacement_witness }),
            None if replacement_witness == Witness::default() => {}
            None => return Err(Invalid::Malformed("a witness for a replacement that is not there".into())),
        }
        let witnesses = transactions.iter().map(|signed| &signed.witness).chain([&witness]);
        Invalid::unless_within("signatures", witnesses.map(|witness| witness.signatures.len()).sum(), MAX_SIGNATURES)?;

        let evidence = self.witnesses(&[(request.chain, request.digest().0, &witness)]).remove(0)?;
        let mut attached = self.transactions(transactions).into_iter().collect::<Result<Vec<_>, _>>()?;
        let replacement = request.replacement.as_ref().and_then(|_| attached.pop());
        let witness_bytes = encoded_len(&witness) + witness.footprint();
        Ok(VerifiedUnlock { request, evidence, witness_bytes, replacement, attached })
    }
}

/// A validator's vote, with the certificates that it has admitted on the keys.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UnlockVote {
    #[serde(deserialize_with = "at_most::<_, _, MAX_UNLOCK_KEYS>")]
    pub admitted: Vec<Certificate>,
    pub vote: Vote,
}

impl UnlockVote {
    pub fn verify(
        &self,
        request: &UnlockRequest,
        voter: ValidatorIndex,
        committee: &Committee,
        verifier: &Verifier,
    ) -> Result<(), Invalid> {
        request.check_list(self.admitted.iter())?;
        let admitted = self.admitted.iter().map(Certificate::digest).collect();
        self.vote.verify(&Statement::Unlock { request: request.digest(), admitted }, voter, committee, verifier)?;
        self.admitted.iter().try_for_each(|certificate| certificate.check(committee, verifier))
    }
}

/// A vote inside an unlock certificate. It keeps its own list, so that nobody can drop a certificate from it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CarriedVote {
    #[serde(deserialize_with = "at_most::<_, _, MAX_UNLOCK_KEYS>")]
    pub admitted: Vec<TxDigest>,
    pub vote: Vote,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UnlockCertificate {
    pub request: UnlockRequest,
    #[serde(deserialize_with = "at_most::<_, _, MAX_VALIDATORS>")]
    pub votes: Vec<CarriedVote>,
    /// Exactly the certificates that the votes list, in digest order.
    #[serde(deserialize_with = "at_most::<_, _, MAX_CARRIED_CERTIFICATES>")]
    pub carried: Vec<Certificate>,
}

impl UnlockCertificate {
    pub fn new(request: UnlockRequest, votes: impl IntoIterator<Item = UnlockVote>) -> Self {
        let mut carried = BTreeMap::new();
        let mut carry = |UnlockVote { admitted, vote }| {
            let digests = admitted.iter().map(Certificate::digest).collect();
            carried.extend(admitted.into_iter().map(|certificate| (certificate.digest(), certificate)));
            CarriedVote { admitted: digests, vote }
        };
        let votes = votes.into_iter().map(&mut carry).collect();
        Self { request, votes, carried: carried.into_values().collect() }
    }

    /// Depends on these bytes and the committee alone, so that all validators agree on it after consensus.
    pub fn verify(self, committee: &Committee, verifier: &Verifier) -> Result<Verified<Self>, Invalid> {
        let committee = if planted!(StaleEpoch) { &backdated(committee, self.request.epoch) } else { committee };
        Invalid::unless_for(committee, self.request.chain, self.request.epoch)?;
        Invalid::unless_within("carried certificates", self.carried.len(), MAX_CARRIED_CERTIFICATES)?;
        // The margin is for the tags around it in a consensus item.
        Invalid::unless_within("bytes in an unlock certificate", encoded_len(&self), MAX_ITEM_BYTES - 64)?;

        let listed: BTreeSet<_> = self.votes.iter().flat_map(|vote| vote.admitted.iter().copied()).collect();
        let carries_the_listed = listed.into_iter().eq(self.carried.iter().map(Certificate::digest));
        if !(carries_the_listed || planted!(StripCertificates) && self.carried.is_empty()) {
            return Err(Invalid::CarriedCertificates);
        }
        let statement =
            |vote: &CarriedVote| Statement::Unlock { request: self.request.digest(), admitted: vote.admitted.clone() };
        verify_quorum(self.votes.iter().map(|vote| (statement(vote).leaf(), &vote.vote)), committee, verifier)?;

        let by_digest: BTreeMap<_, _> = self.carried.iter().map(|carried| (carried.digest(), carried)).collect();
        for vote in &self.votes {
            self.request.check_list(vote.admitted.iter().filter_map(|digest| by_digest.get(digest).copied()))?;
        }
        self.carried.iter().try_for_each(|certificate| certificate.check(committee, verifier))?;
        Ok(Verified(self))
    }
}

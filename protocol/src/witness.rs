use crate::{
    EventProof, ForeignChain, Invalid, Transaction,
    limits::{MAX_EVENT_PROOFS, MAX_INPUTS, MAX_SIGNATURES, MAX_WITNESS_BYTES},
    policy::{Evidence, Policy},
};
use cuttlefish_crypto::{
    ChainId, Digest, PublicKey, SecretKey, Signature, Verifier,
    encoding::{at_most, decode, encode, encoded_len},
    verify_each,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::{collections::BTreeSet, ops::Deref};

/// The evidence that a transaction or an unlock is authorised. No digest covers it.
///
/// It travels as a byte string, so that its size is checked before it is parsed.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Witness {
    pub signatures: Vec<(PublicKey, Signature)>,
    /// At most one for each root. Plain accounts and parents need none.
    pub policies: Vec<Policy>,
    pub proofs: Vec<EventProof>,
}

#[derive(Deserialize)]
struct Parts(
    #[serde(deserialize_with = "at_most::<_, _, MAX_SIGNATURES>")] Vec<(PublicKey, Signature)>,
    #[serde(deserialize_with = "at_most::<_, _, MAX_INPUTS>")] Vec<Policy>,
    #[serde(deserialize_with = "at_most::<_, _, MAX_EVENT_PROOFS>")] Vec<EventProof>,
);

impl Witness {
    /// Adds `key`'s signature over a transaction's or an unlock request's digest.
    pub fn sign(&mut self, key: &SecretKey, digest: [u8; 32]) {
        let public = key.public();
        self.signatures.retain(|(signer, _)| *signer != public);
        self.signatures.push((public, key.sign(&Digest(digest))));
    }

    /// Everything that can be checked without a signature check.
    pub fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_within("signatures", self.signatures.len(), MAX_SIGNATURES)?;
        Invalid::unless_within("policies", self.policies.len(), MAX_INPUTS)?;
        Invalid::unless_within("event proofs", self.proofs.len(), MAX_EVENT_PROOFS)?;
        Invalid::unless_within("bytes in a witness", encoded_len(&self.parts()), MAX_WITNESS_BYTES)?;
        let mut roots = BTreeSet::new();
        self.policies.iter().try_for_each(|policy| {
            policy.check()?;
            let root = policy.root();
            roots.insert(root).then_some(()).ok_or(Invalid::RepeatedPolicy(root))
        })
    }

    /// About how much memory it takes beyond its bytes.
    #[doc(hidden)]
    pub fn footprint(&self) -> usize {
        self.policies.iter().map(Policy::nodes).sum::<usize>() * size_of::<(u32, Policy)>()
    }

    fn parts(&self) -> impl Serialize {
        (&self.signatures, &self.policies, &self.proofs)
    }
}

impl Serialize for Witness {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&encode(&self.parts()))
    }
}

impl<'de> Deserialize<'de> for Witness {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = <&[u8]>::deserialize(deserializer)?;
        Invalid::unless_within("bytes in a witness", bytes.len(), MAX_WITNESS_BYTES).map_err(de::Error::custom)?;
        let Parts(signatures, policies, proofs) = decode(bytes).map_err(de::Error::custom)?;
        Ok(Self { signatures, policies, proofs })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedTransaction {
    pub transaction: Transaction,
    pub witness: Witness,
}

impl SignedTransaction {
    pub fn new<'a>(transaction: Transaction, keys: impl IntoIterator<Item = &'a SecretKey>) -> Self {
        let mut witness = Witness::default();
        keys.into_iter().for_each(|key| witness.sign(key, transaction.digest().0));
        Self { transaction, witness }
    }
}

/// A transaction of this chain whose signatures and proofs hold. Whether they are enough depends on its inputs.
#[derive(Debug, Clone)]
pub struct VerifiedTransaction {
    signed: SignedTransaction,
    evidence: Evidence,
}

impl VerifiedTransaction {
    pub fn signed(&self) -> &SignedTransaction {
        &self.signed
    }

    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }
}

impl Deref for VerifiedTransaction {
    type Target = Transaction;

    fn deref(&self) -> &Transaction {
        &self.signed.transaction
    }
}

/// Checks witnesses for one chain.
#[derive(Clone)]
pub struct WitnessChecker {
    pub chain: ChainId,
    pub foreign: Vec<ForeignChain>,
    pub verifier: Verifier,
}

impl WitnessChecker {
    /// One result for each transaction, from one batch of signature checks.
    pub fn transactions(&self, batch: Vec<SignedTransaction>) -> Vec<Result<VerifiedTransaction, Invalid>> {
        let claims: Vec<_> = batch
            .iter()
            .map(|signed| (signed.transaction.chain, signed.transaction.digest().0, &signed.witness))
            .collect();
        let results = self.witnesses(&claims);
        batch
            .into_iter()
            .zip(results)
            .map(|(signed, result)| Ok(VerifiedTransaction { signed, evidence: result? }))
            .collect()
    }

    pub(crate) fn witnesses(&self, claims: &[(ChainId, [u8; 32], &Witness)]) -> Vec<Result<Evidence, Invalid>> {
        let shapes: Vec<_> = claims.iter().map(|(chain, _, witness)| self.check_shape(*chain, witness)).collect();
        let mut signed = Vec::new();
        for ((_, digest, witness), _) in claims.iter().zip(&shapes).filter(|(_, shape)| shape.is_ok()) {
            signed.extend(witness.signatures.iter().map(|(key, signature)| (*key, Digest(*digest), *signature)));
        }
        let mut verdicts = verify_each(&signed).into_iter();
        let conclude = |((_, _, witness), shape): (&(_, _, &Witness), Result<(), Invalid>)| {
            shape?;
            // `last` reads every verdict of this witness, which keeps the next witness in step.
            let forged = witness.signatures.iter().zip(verdicts.by_ref()).filter(|(_, holds)| !holds).last();
            if let Some(((key, _), _)) = forged {
                return Err(Invalid::ForgedSignature(*key));
            }
            witness.proofs.iter().try_for_each(|proof| proof.verify(&self.foreign, &self.verifier))?;
            Ok(Evidence::assume(
                witness.signatures.iter().map(|(key, _)| *key),
                witness.policies.iter().cloned(),
                witness.proofs.iter().map(|proof| (proof.chain, proof.event)),
            ))
        };
        claims.iter().zip(shapes).map(conclude).collect()
    }

    fn check_shape(&self, chain: ChainId, witness: &Witness) -> Result<(), Invalid> {
        if chain != self.chain {
            return Err(Invalid::WrongChain { ours: self.chain, theirs: chain });
        }
        witness.check()
    }
}

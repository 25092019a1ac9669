//! A validator signs one Merkle root for all the votes of one durable write.

use crate::{EffectsDigest, Invalid, ReceiptDigest, TxDigest, UnlockDigest, planted, signature_table};
use cuttlefish_crypto::{
    Committee, CommitteeSignature, Digest, MAX_VALIDATORS, Payload, Scheme, SignatureError, Signer, Signers,
    ValidatorIndex, Verifier,
    encoding::{at_most, encoded_len},
    merkle::{MerklePath, MerkleTree},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{
    borrow::Borrow,
    cell::RefCell,
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

const RECENT_SUMS: usize = 8;
/// Looking for the signatures that are not yet checked costs as much as verifying those that are.
const VOTES_WORTH_A_BATCH: usize = 5;

type Sum = (Vec<Arc<CommitteeSignature>>, Arc<CommitteeSignature>);

/// What a vote says.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Statement {
    /// "I have locked this transaction's owned inputs to it."
    Transaction(TxDigest),
    /// "I ran a certificate, with these effects."
    Effects(EffectsDigest),
    /// "I admit nothing more on this request's keys, and have admitted only these."
    Unlock { request: UnlockDigest, admitted: Vec<TxDigest> },
    /// "An unlock settled like this."
    Receipt(ReceiptDigest),
}

impl Statement {
    pub(crate) fn leaf(&self) -> Digest {
        Digest::of("vote", self)
    }
}

/// A path from a statement to a signed root. The verifier works out the root, so it is not sent.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Vote {
    path: MerklePath,
    signature: Arc<CommitteeSignature>,
}

impl Serialize for Vote {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        signature_table::serialize(&self.path, &self.signature, output)
    }
}

impl<'de> Deserialize<'de> for Vote {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        signature_table::deserialize(input).map(|(path, signature)| Self { path, signature })
    }
}

impl Vote {
    /// One vote for each statement, for the price of one signature. `None` outside the committee.
    #[doc(hidden)]
    pub fn sign_all<'a>(
        statements: impl IntoIterator<Item = &'a Statement>,
        committee: &Committee,
        signer: &Signer,
    ) -> Option<Vec<Self>> {
        let statements: Vec<_> = statements.into_iter().collect();
        if statements.is_empty() {
            return Some(Vec::new());
        }
        let signed = SignedTree::sign(statements.iter().copied(), committee, signer)?;
        Some((0..statements.len()).map(|leaf| signed.vote(leaf)).collect())
    }

    /// Who claims to have voted.
    pub fn signers(&self) -> Signers {
        self.signature.signers()
    }

    /// Checks that `voter`, alone, signed `statement` in the committee's epoch.
    pub fn verify(
        &self,
        statement: &Statement,
        voter: ValidatorIndex,
        committee: &Committee,
        verifier: &Verifier,
    ) -> Result<(), SignatureError> {
        verifier.verify_from(committee, voter, &payload(committee, &self.path.root(&statement.leaf())), &self.signature)
    }
}

/// One validator's votes on a list of statements, known to hold. Each [`Vote`] is made only when it is asked for.
#[doc(hidden)]
pub struct SignedTree {
    tree: MerkleTree,
    signature: Arc<CommitteeSignature>,
}

impl SignedTree {
    /// `None` outside the committee.
    pub fn sign(
        statements: impl IntoIterator<Item = impl Borrow<Statement>>,
        committee: &Committee,
        signer: &Signer,
    ) -> Option<Self> {
        let tree = tree_of(statements);
        let signature = Arc::new(signer.sign(committee, &payload(committee, &tree.root()))?);
        Some(Self { tree, signature })
    }

    /// Checks each voter's signature on its statements, all in one batch. `None` for one that does not hold.
    ///
    /// The root is worked out here: one that the voter supplied could hide any statement.
    pub fn verify_each<'a, S: IntoIterator<Item = Statement>>(
        claims: impl IntoIterator<Item = (ValidatorIndex, S, &'a CommitteeSignature)>,
        committee: &Committee,
        verifier: &Verifier,
    ) -> Vec<Option<Self>> {
        let with_tree = |(voter, statements, signature)| (voter, tree_of(statements), signature);
        let claims: Vec<(_, _, &CommitteeSignature)> = claims.into_iter().map(with_tree).collect();
        let alone = claims.iter().filter(|(voter, _, signature)| signature.signers() == Signers::only(*voter));
        verifier.check_together(
            committee,
            alone.map(|(_, tree, signature)| (payload(committee, &tree.root()), *signature)),
        );
        let verify = |(voter, tree, signature): (_, MerkleTree, &CommitteeSignature)| {
            let holds = planted!(TrustRelayedVotes)
                || verifier.verify_from(committee, voter, &payload(committee, &tree.root()), signature).is_ok();
            holds.then(|| Self { tree, signature: Arc::new(signature.clone()) })
        };
        claims.into_iter().map(verify).collect()
    }

    pub fn signature(&self) -> &CommitteeSignature {
        &self.signature
    }

    /// The vote on the statement at this place in the list.
    pub fn vote(&self, place: usize) -> Vote {
        Vote { path: self.tree.path(place), signature: self.signature.clone() }
    }
}

fn tree_of(statements: impl IntoIterator<Item = impl Borrow<Statement>>) -> MerkleTree {
    MerkleTree::new(statements.into_iter().map(|statement| statement.borrow().leaf()))
}

fn payload(committee: &Committee, root: &Digest) -> Payload {
    Payload::new(committee, "vote-root", root)
}

/// Checks votes, each on its own leaf, whose signers are distinct and together a quorum.
pub(crate) fn verify_quorum<'a>(
    votes: impl Iterator<Item = (Digest, &'a Vote)> + Clone,
    committee: &Committee,
    verifier: &Verifier,
) -> Result<(), Invalid> {
    let signers = votes.clone().try_fold(Signers::default(), |all, (_, vote)| {
        if all.overlaps(vote.signers()) { Err(SignatureError::WrongSigners) } else { Ok(all.union(vote.signers())) }
    })?;
    if !committee.is_quorum(signers) {
        return Err(SignatureError::NoQuorum.into());
    }
    let signed = votes.map(|(leaf, vote)| (payload(committee, &vote.path.root(&leaf)), &*vote.signature));
    if signers.len() >= VOTES_WORTH_A_BATCH {
        verifier.check_together(committee, signed.clone());
    }
    for (payload, signature) in signed {
        verifier.verify(committee, &payload, signature)?;
    }
    Ok(())
}

/// Votes on one statement from more than 2/3 of the stake. Cheap to clone.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quorum(#[serde(deserialize_with = "shared_votes")] Arc<Vec<Vote>>);

fn shared_votes<'de, D: Deserializer<'de>>(input: D) -> Result<Arc<Vec<Vote>>, D::Error> {
    at_most::<_, _, MAX_VALIDATORS>(input).map(Arc::new)
}

impl Quorum {
    /// Under BLS, votes with the same root become one aggregate signature.
    pub fn new(votes: Vec<Vote>, committee: &Committee) -> Self {
        if committee.scheme() != Scheme::Bls {
            return Self(Arc::new(votes));
        }
        let mut by_path: BTreeMap<MerklePath, Vec<Vote>> = BTreeMap::new();
        for vote in votes {
            by_path.entry(vote.path.clone()).or_default().push(vote);
        }
        let aggregate = |(path, votes): (MerklePath, Vec<Vote>)| {
            let sum = (votes.len() > 1).then(|| sum_of(votes.iter().map(|vote| vote.signature.clone()).collect()));
            sum.flatten().map_or(votes, |signature| vec![Vote { path, signature }])
        };
        Self(Arc::new(by_path.into_iter().flat_map(aggregate).collect()))
    }

    pub fn signers(&self) -> Signers {
        self.0.iter().map(Vote::signers).fold(Signers::default(), Signers::union)
    }

    pub fn verify(&self, statement: &Statement, committee: &Committee, verifier: &Verifier) -> Result<(), Invalid> {
        let leaf = statement.leaf();
        verify_quorum(self.0.iter().map(|vote| (leaf, vote)), committee, verifier)
    }
}

/// All the transactions of a batch need the same sum, which costs more than everything else about each.
fn sum_of(parts: Vec<Arc<CommitteeSignature>>) -> Option<Arc<CommitteeSignature>> {
    thread_local! {
        static RECENT: RefCell<VecDeque<Sum>> = const { RefCell::new(VecDeque::new()) };
    }
    RECENT.with_borrow_mut(|recent| {
        if let Some((_, sum)) = recent.iter().find(|(known, _)| *known == parts) {
            return Some(sum.clone());
        }
        // A simulation's stand-ins for BLS signatures do not add up to one.
        let is_one = |sum: &CommitteeSignature| encoded_len(sum) <= signature_table::MAX_SIGNATURE_BYTES;
        // Two faulty validators can hold opposite keys, each with a proof of possession.
        let sum = CommitteeSignature::combine(parts.iter().map(Arc::as_ref));
        let sum = Arc::new(sum.filter(|sum| is_one(sum) && !sum.is_identity())?);
        recent.push_front((parts, sum.clone()));
        recent.truncate(RECENT_SUMS);
        Some(sum)
    })
}

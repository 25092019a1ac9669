use cuttlefish_crypto::{
    ChainId, Committee, Digest, Epoch, Roster, Scheme, SecretKey, Signer, Stake, Timestamp, ValidatorKeys, Verifier,
};
use cuttlefish_protocol::{policy::Circumstances, *};
use proptest::test_runner::{Config, RngSeed};

pub const CHAIN: ChainId = ChainId([7; 32]);
pub const OTHER_CHAIN: ChainId = ChainId([8; 32]);
pub const SCHEMES: [Scheme; 2] = [Scheme::Ed25519, Scheme::Bls];

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn key(n: u8) -> SecretKey {
    SecretKey::from_seed([n; 32])
}

pub fn account(n: u8) -> Address {
    Address::of_key(key(n).public())
}

pub fn id(n: u8) -> ObjectId {
    ObjectId([n; 32])
}

pub fn reference(n: u8) -> ObjectRef {
    ObjectRef { id: id(n), version: Version(1), digest: ObjectDigest([n; 32]) }
}

pub fn at(now: u64) -> Circumstances<'static> {
    Circumstances { chain: CHAIN, now: Timestamp(now), event_settled: &|_| false }
}

pub fn data_spending(objects: &[u8]) -> TransactionData {
    TransactionData {
        chain: CHAIN,
        inputs: objects.iter().map(|n| Input::Owned(reference(*n))).collect(),
        gas: 0,
        budget: Amount(10_000),
        last_epoch: Epoch(1),
        nonce: 0,
        commands: Vec::new(),
    }
}

pub fn spending(objects: &[u8]) -> Transaction {
    Transaction::new(data_spending(objects)).unwrap()
}

/// Another transaction on the same objects.
pub fn rival_spending(objects: &[u8]) -> Transaction {
    Transaction::new(TransactionData { nonce: 1, ..data_spending(objects) }).unwrap()
}

pub fn unlock_data(keys: &[u8]) -> UnlockRequestData {
    let keys: Vec<_> = keys.iter().copied().map(reference).collect();
    UnlockRequestData { chain: CHAIN, epoch: Epoch(0), gas: keys[0], keys, replacement: None }
}

pub fn unlock_of(keys: &[u8]) -> UnlockRequest {
    UnlockRequest::new(unlock_data(keys)).unwrap()
}

pub fn checker() -> WitnessChecker {
    WitnessChecker { chain: CHAIN, foreign: Vec::new(), verifier: Verifier::new() }
}

/// A committee with its secret keys.
#[derive(Clone)]
pub struct Validators {
    pub committee: Committee,
    signers: Vec<Signer>,
}

impl Validators {
    pub fn four(scheme: Scheme) -> Self {
        Self::new(scheme, 100, &[1; 4])
    }

    pub fn new(scheme: Scheme, first_seed: u8, stakes: &[u64]) -> Self {
        let keys: Vec<_> = (first_seed..).take(stakes.len()).map(|n| ValidatorKeys::from_seed([n; 32])).collect();
        let members = keys.iter().zip(stakes).map(|(keys, stake)| keys.member("localhost:1".into(), Stake(*stake)));
        let committee = Committee::new(CHAIN, Epoch(0), scheme, Roster::new(members.collect()).unwrap());
        Self { committee, signers: keys.into_iter().map(|keys| Signer::new(keys, Verifier::new())).collect() }
    }

    pub fn roster(&self) -> Roster {
        self.committee.roster().clone()
    }

    pub fn serving(&self, chain: ChainId, epoch: u64) -> Self {
        Self { committee: Committee::new(chain, Epoch(epoch), self.committee.scheme(), self.roster()), ..self.clone() }
    }

    pub fn votes(&self, voter: usize, statements: &[Statement]) -> Vec<Vote> {
        Vote::sign_all(statements, &self.committee, &self.signers[voter]).unwrap()
    }

    pub fn vote(&self, voter: usize, statement: Statement) -> Vote {
        self.votes(voter, &[statement]).remove(0)
    }

    pub fn certify(&self, transaction: Transaction, voters: &[usize]) -> Certificate {
        let votes =
            voters.iter().map(|voter| self.vote(*voter, Statement::Transaction(transaction.digest()))).collect();
        Certificate { epoch: self.committee.epoch(), votes: Quorum::new(votes, &self.committee), transaction }
    }

    /// Signs the list as it is given, in order or not.
    pub fn unlock_vote(&self, voter: usize, request: &UnlockRequest, admitted: &[Certificate]) -> UnlockVote {
        let listed = admitted.iter().map(Certificate::digest).collect();
        let vote = self.vote(voter, Statement::Unlock { request: request.digest(), admitted: listed });
        UnlockVote { admitted: admitted.to_vec(), vote }
    }

    pub fn checkpoint(&self, root: Digest, next_committee: Option<Roster>, voters: &[usize]) -> CertifiedCheckpoint {
        let checkpoint = Checkpoint {
            epoch: self.committee.epoch(),
            sequence: 1,
            previous: CheckpointDigest(self.committee.chain().0),
            timestamp: Timestamp(5),
            root,
            transactions: 1,
            state: StateAccumulator::empty(Amount::ZERO).summary(),
            next_committee,
        };
        let payload = checkpoint.payload(&self.committee);
        let parts: Vec<_> = voters.iter().map(|v| self.signers[*v].sign(&self.committee, &payload).unwrap()).collect();
        CertifiedCheckpoint { checkpoint, signature: cuttlefish_crypto::CommitteeSignature::combine(&parts).unwrap() }
    }
}

pub fn genesis() -> Genesis {
    Genesis {
        format: Genesis::FORMAT,
        created_ms: Timestamp(1_000),
        signatures: Scheme::Ed25519,
        epoch_ms: 60_000,
        auto_unlock_after_ms: 10_000,
        governance: account(9),
        committee: Validators::new(Scheme::Ed25519, 100, &[1]).roster(),
        allocations: vec![Allocation { owner: account(1), coins: 3, amount: Amount(1_000_000) }],
        foreign: Vec::new(),
    }
}

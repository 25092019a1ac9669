//! Keys, a disk that can lose unsynced writes, and one validator to feed by hand.

use bytes::Bytes;
use cuttlefish_consensus::{
    Commit, Consensus, Message, Parameters, Recipient, Storage, Writes,
    messages::{Batch, Certificate, Header, Slot, Vote},
    read_commit,
};
use cuttlefish_crypto::{
    ChainId, Committee, CommitteeSignature, Epoch, Member, Roster, Scheme, Signer, Stake, Timestamp, ValidatorIndex,
    ValidatorKeys, Verifier,
};
use std::{cell::RefCell, collections::BTreeMap, rc::Rc, sync::LazyLock};

pub const START: Timestamp = Timestamp(1_000_000);

static KEYS: LazyLock<Vec<(ValidatorKeys, Member)>> = LazyLock::new(|| {
    let keys = (0..16).map(|seed| ValidatorKeys::from_seed([seed; 32]));
    keys.map(|keys| (keys.clone(), keys.member("localhost:1".into(), Stake(1)))).collect()
});

#[derive(Clone)]
pub struct Cast {
    pub committee: Committee,
    pub signers: Vec<Signer>,
}

impl Cast {
    pub fn ideal(stakes: &[u64]) -> Self {
        Self::new(stakes, Scheme::Ed25519, Verifier::ideal)
    }

    pub fn new(stakes: &[u64], scheme: Scheme, verifier: fn() -> Verifier) -> Self {
        let members =
            KEYS.iter().zip(stakes).map(|((_, member), stake)| Member { stake: Stake(*stake), ..member.clone() });
        let committee = Committee::new(ChainId([1; 32]), Epoch(0), scheme, Roster::new(members.collect()).unwrap());
        let signers = KEYS[..stakes.len()].iter().map(|(keys, _)| Signer::new(keys.clone(), verifier())).collect();
        Self { committee, signers }
    }

    pub fn open(&self, index: u8, parameters: &Parameters, disk: &Disk, now: Timestamp) -> Consensus<Disk> {
        Consensus::open(
            self.committee.clone(),
            self.signers[usize::from(index)].clone(),
            parameters.clone(),
            disk.clone(),
            now,
        )
    }

    pub fn vote(&self, voter: u8, header: &Header) -> Vote {
        header.vote(&self.committee, &self.signers[usize::from(voter)]).unwrap()
    }

    pub fn proposal(&self, header: &Header) -> Message {
        Message::Proposal { header: header.clone(), signature: self.vote(header.slot.author.0, header).signature }
    }

    pub fn certificate(&self, voters: &[u8], header: &Header) -> Certificate {
        let votes: Vec<_> = voters.iter().map(|voter| self.vote(*voter, header).signature).collect();
        Certificate { header: header.clone(), signature: CommitteeSignature::combine(&votes).unwrap() }
    }
}

/// The rules of release 0.1.0.
pub fn first_rules() -> Parameters {
    Parameters { max_link_age: None, fair_leaders: false, stale_commits: false, ..Parameters::default() }
}

/// Whether the message brings fetched vertices.
pub fn is_history(message: &Message) -> bool {
    matches!(message, Message::Vertices { .. } | Message::Page(_))
}

pub fn slot(round: u64, author: u8) -> Slot {
    Slot { round, author: ValidatorIndex(author) }
}

pub fn batch(author: u8, item: impl Into<Bytes>) -> Batch {
    Batch { author: ValidatorIndex(author), sequence: 0, urgent: false, items: vec![item.into()] }
}

pub fn header(round: u64, author: u8, parents: &[u8], batches: &[&Batch]) -> Header {
    Header {
        slot: slot(round, author),
        timestamp: START,
        parents: parents.iter().copied().map(ValidatorIndex).collect(),
        weak_links: Vec::new(),
        batches: batches.iter().map(|batch| batch.reference()).collect(),
    }
}

#[derive(Clone, Default)]
pub struct Disk(Rc<RefCell<Contents>>);

#[derive(Default)]
struct Contents {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    /// For each unsynced write, the values that it replaced.
    undo: Vec<Writes>,
    writes: usize,
    syncs: usize,
    reads: usize,
}

impl Contents {
    fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) -> Option<Vec<u8>> {
        match value {
            Some(value) => self.entries.insert(key, value),
            None => self.entries.remove(&key),
        }
    }
}

impl Disk {
    pub fn apply(&self, writes: Writes) {
        let contents = &mut *self.0.borrow_mut();
        contents.writes += writes.entries.len();
        let entries: Vec<_> =
            writes.entries.into_iter().map(|(key, value)| (key.clone(), contents.set(key, value))).collect();
        if writes.sync {
            contents.syncs += 1;
            contents.undo.clear();
        } else if !entries.is_empty() {
            contents.undo.push(Writes { entries, sync: false });
        }
    }

    pub fn lose_unsynced(&self) {
        let contents = &mut *self.0.borrow_mut();
        for (key, value) in std::mem::take(&mut contents.undo).into_iter().flat_map(|undo| undo.entries).rev() {
            contents.set(key, value);
        }
    }

    pub fn entries(&self) -> BTreeMap<Vec<u8>, Vec<u8>> {
        self.0.borrow().entries.clone()
    }

    pub fn bytes(&self) -> usize {
        self.0.borrow().entries.values().map(Vec::len).sum()
    }

    pub fn writes(&self) -> usize {
        self.0.borrow().writes
    }

    pub fn reads(&self) -> usize {
        self.0.borrow().reads
    }

    pub fn syncs(&self) -> usize {
        self.0.borrow().syncs
    }
}

impl Storage for Disk {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.0.borrow_mut().reads += 1;
        self.0.borrow().entries.get(key).cloned()
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Vec<(Vec<u8>, Vec<u8>)> {
        let contents = self.0.borrow();
        contents.entries.range(from.to_vec()..to.to_vec()).take(limit).map(|(k, v)| (k.clone(), v.clone())).collect()
    }
}

/// One validator whose peers the test plays.
pub struct Solo {
    pub cast: Cast,
    pub core: Consensus<Disk>,
    pub disk: Disk,
    pub now: Timestamp,
    index: u8,
    parameters: Parameters,
}

impl Solo {
    pub fn new(cast: &Cast, index: u8, parameters: Parameters) -> Self {
        let disk = Disk::default();
        let core = cast.open(index, &parameters, &disk, START);
        let mut solo = Self { cast: cast.clone(), core, disk, now: START, index, parameters };
        solo.flush();
        solo
    }

    /// Validator 0 of four equals.
    pub fn of_four() -> Self {
        Self::new(&Cast::ideal(&[1; 4]), 0, Parameters::default())
    }

    pub fn flush(&mut self) -> Vec<(Recipient, Message)> {
        self.disk.apply(self.core.take_writes(self.now));
        self.core.written()
    }

    pub fn receive(&mut self, from: u8, message: Message) -> Vec<(Recipient, Message)> {
        self.core.handle_message(ValidatorIndex(from), message, self.now);
        self.flush()
    }

    /// Whether we vote for the header when its author proposes it.
    pub fn votes_for(&mut self, header: &Header) -> bool {
        let sent = self.receive(header.slot.author.0, self.cast.proposal(header));
        sent.iter().any(|(_, message)| matches!(message, Message::Vote(vote) if vote.digest == header.digest()))
    }

    /// Delivers the header, certified by validators 1 to 3.
    pub fn receive_vertex(&mut self, header: &Header) -> Vec<(Recipient, Message)> {
        self.receive(1, Message::Certificate(self.cast.certificate(&[1, 2, 3], header)))
    }

    pub fn crash_and_restart(&mut self) -> Vec<(Recipient, Message)> {
        self.disk.lose_unsynced();
        self.core = self.cast.open(self.index, &self.parameters, &self.disk, self.now);
        self.flush()
    }

    pub fn commits(&self) -> Vec<Commit> {
        (0..self.core.commits()).map(|index| read_commit(&self.disk, index).unwrap()).collect()
    }
}

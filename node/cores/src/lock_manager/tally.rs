//! The votes that validators have relayed lately in one epoch, by what they vote on.
//!
//! They are only in memory, and bounded for each peer. A signature is checked only once a quorum needs it, so votes
//! on what no client has sent here cost no check.

use crate::{MAX_RELAYED_LIST_BYTES, Relay, RelayedVote};
use cuttlefish_crypto::{Committee, Signers, Timestamp, ValidatorIndex, Verifier, encoding::encoded_len};
use cuttlefish_protocol::{EntryId, SignedTree, UnlockRequest, UnlockVote};
use std::{
    cmp::Reverse,
    collections::{HashMap, VecDeque, hash_map::Entry},
    time::Duration,
};

/// Longer than a request waits, since it may come here later than to the others.
const REMEMBERED_FOR: Duration = Duration::from_secs(2);
/// With its place in the tree and in the counts.
const BYTES_PER_WORD: usize = 320;
const BYTES_FOR_ALL: usize = 16 << 20;
/// Holds the fullest message of votes on transactions.
const MIN_BYTES_FOR_EACH: usize = 768 << 10;

pub(super) struct Tally {
    committee: Committee,
    /// In the committee's order.
    senders: Vec<Sender>,
    counts: HashMap<EntryId, Count>,
    forgers: Signers,
}

#[derive(Default)]
struct Sender {
    batches: VecDeque<Batch>,
    /// The number of the oldest.
    first: u64,
    bytes: usize,
}

struct Batch {
    relay: Relay,
    /// `None` until it is verified.
    signed: Option<SignedTree>,
    arrived: Timestamp,
    bytes: usize,
}

#[derive(Default)]
struct Count {
    voters: Signers,
    declined: Signers,
    /// One from each of those.
    words: Vec<Word>,
}

#[derive(Clone, Copy)]
struct Word {
    sender: ValidatorIndex,
    batch: u64,
    /// Among the batch's votes. `None` if the sender declined.
    place: Option<u16>,
}

pub(super) fn size_of_relay(relay: &Relay) -> usize {
    let words = 1 + relay.votes.len() + relay.declined.len();
    words * BYTES_PER_WORD
        + encoded_len(&relay.signature)
        + relay.votes.iter().map(RelayedVote::list_bytes).sum::<usize>()
}

impl Tally {
    pub fn new(committee: Committee) -> Self {
        let senders = committee.indices().map(|_| Sender::default()).collect();
        Self { committee, senders, counts: HashMap::new(), forgers: Signers::default() }
    }

    pub fn bytes(&self) -> usize {
        self.senders.iter().map(|sender| sender.bytes).sum()
    }

    pub fn bytes_for_each(&self) -> usize {
        (BYTES_FOR_ALL / self.committee.size()).max(MIN_BYTES_FOR_EACH)
    }

    pub fn forgers(&self) -> Signers {
        self.forgers
    }

    /// `signed` is given for this validator's own votes.
    pub fn add(&mut self, sender: ValidatorIndex, relay: Relay, signed: Option<SignedTree>, now: Timestamp) {
        let bytes = size_of_relay(&relay);
        let is_too_large = relay.votes.iter().any(|vote| vote.list_bytes() > MAX_RELAYED_LIST_BYTES);
        if self.forgers.contains(sender) || is_too_large || bytes > self.bytes_for_each() {
            return;
        }
        while self.sender(sender).bytes + bytes > self.bytes_for_each() {
            self.forget_oldest(sender);
        }
        let from = &mut self.senders[usize::from(sender)];
        let batch = from.first + from.batches.len() as u64;
        for (place, vote) in (0..).zip(&relay.votes) {
            self.counts.entry(vote.id()).or_default().set(Word { sender, batch, place: Some(place) });
        }
        for id in &relay.declined {
            let count = self.counts.entry(*id).or_default();
            if !count.voters.contains(sender) {
                count.set(Word { sender, batch, place: None });
            }
        }
        from.bytes += bytes;
        from.batches.push_back(Batch { relay, signed, arrived: now, bytes });
    }

    pub fn forget_old(&mut self, now: Timestamp) {
        for sender in self.committee.clone().indices() {
            while self.sender(sender).batches.front().is_some_and(|batch| now.since(batch.arrived) > REMEMBERED_FOR) {
                self.forget_oldest(sender);
            }
        }
    }

    pub fn has_voted(&self, voter: ValidatorIndex, id: &EntryId) -> bool {
        self.counts.get(id).is_some_and(|count| count.voters.contains(voter))
    }

    /// Some of the votes may yet turn out to be forged.
    pub fn claims_quorum(&self, id: &EntryId) -> bool {
        self.counts.get(id).is_some_and(|count| self.committee.is_quorum(count.voters))
    }

    /// Whether a quorum has spoken, and so a faulty validator may be all that is still awaited.
    pub fn has_heard_quorum(&self, id: &EntryId) -> bool {
        self.counts.get(id).is_some_and(|count| self.committee.is_quorum(count.voters.union(count.declined)))
    }

    /// Whether too many have declined, or cannot be heard, for a quorum to come.
    pub fn is_hopeless(&self, id: &EntryId, unreachable: Signers) -> bool {
        let (voters, declined) = self.counts.get(id).map(|count| (count.voters, count.declined)).unwrap_or_default();
        let silent = unreachable.union(self.forgers).iter().filter(|member| !voters.contains(*member)).collect();
        self.committee.blocks_quorum(declined.union(silent))
    }

    /// A quorum of verified votes, in the committee's order. Those on a transaction list no certificate.
    pub fn quorum(
        &mut self,
        id: &EntryId,
        unlock: Option<&UnlockRequest>,
        verifier: &Verifier,
    ) -> Option<Vec<UnlockVote>> {
        // Each try that fails has convicted a voter, whose words are then gone.
        loop {
            let words = self.cheapest_quorum(id)?;
            self.verify_batches(&words, verifier);
            let mut votes = Vec::with_capacity(words.len());
            for word in &words {
                match self.vote(word, unlock, verifier) {
                    Some(vote) => votes.push(vote),
                    None => self.convict(word.sender),
                }
            }
            if votes.len() == words.len() {
                return Some(votes);
            }
        }
    }

    /// In the committee's order.
    fn cheapest_quorum(&self, id: &EntryId) -> Option<Vec<Word>> {
        let count = self.counts.get(id).filter(|count| self.committee.is_quorum(count.voters))?;
        let mut words: Vec<_> = count.words.iter().copied().filter(|word| word.place.is_some()).collect();
        // One check serves a whole batch, so those that need none go first, and then the largest.
        words.sort_by_key(|word| {
            let batch = self.batch(word);
            (batch.signed.is_none(), Reverse(batch.relay.votes.len()))
        });
        let mut voters = Signers::default();
        words.retain(|word| !self.committee.is_quorum(voters) && voters.insert(word.sender));
        words.sort_by_key(|word| word.sender);
        Some(words)
    }

    fn verify_batches(&mut self, words: &[Word], verifier: &Verifier) {
        let (mut unverified, mut claims) = (Vec::new(), Vec::new());
        for word in words {
            if let Batch { relay: Relay { votes, signature: Some(signature), .. }, signed: None, .. } = self.batch(word)
            {
                unverified.push(word);
                claims.push((word.sender, votes.iter().map(RelayedVote::statement), signature));
            }
        }
        if claims.is_empty() {
            return;
        }
        let trees = SignedTree::verify_each(claims, &self.committee, verifier);
        for (word, signed) in unverified.into_iter().zip(trees) {
            let from = &mut self.senders[usize::from(word.sender)];
            from.batches[(word.batch - from.first) as usize].signed = signed;
        }
    }

    /// `None` if it is forged.
    fn vote(&self, word: &Word, unlock: Option<&UnlockRequest>, verifier: &Verifier) -> Option<UnlockVote> {
        let Batch { relay, signed, .. } = self.batch(word);
        let place = usize::from(word.place?);
        let vote = UnlockVote { admitted: relay.votes[place].admitted().to_vec(), vote: signed.as_ref()?.vote(place) };
        let holds = unlock.is_none_or(|request| vote.verify(request, word.sender, &self.committee, verifier).is_ok());
        holds.then_some(vote)
    }

    /// Links are authenticated, so only a faulty peer sends a forgery.
    fn convict(&mut self, forger: ValidatorIndex) {
        self.forgers.insert(forger);
        while !self.sender(forger).batches.is_empty() {
            self.forget_oldest(forger);
        }
    }

    fn forget_oldest(&mut self, sender: ValidatorIndex) {
        let from = &mut self.senders[usize::from(sender)];
        let Some(oldest) = from.batches.pop_front() else { return };
        for id in oldest.relay.ids() {
            if let Entry::Occupied(mut count) = self.counts.entry(id) {
                count.get_mut().remove(sender, from.first);
                if count.get().words.is_empty() {
                    count.remove();
                }
            }
        }
        from.first += 1;
        from.bytes -= oldest.bytes;
    }

    fn sender(&self, sender: ValidatorIndex) -> &Sender {
        &self.senders[usize::from(sender)]
    }

    fn batch(&self, word: &Word) -> &Batch {
        let from = self.sender(word.sender);
        &from.batches[(word.batch - from.first) as usize]
    }
}

impl Count {
    /// Replaces the sender's earlier word.
    fn set(&mut self, word: Word) {
        if self.voters.union(self.declined).contains(word.sender) {
            self.words.retain(|earlier| earlier.sender != word.sender);
            self.declined.remove(word.sender);
        }
        let side = if word.place.is_some() { &mut self.voters } else { &mut self.declined };
        side.insert(word.sender);
        self.words.push(word);
    }

    /// Unless a later batch has replaced it.
    fn remove(&mut self, sender: ValidatorIndex, batch: u64) {
        if let Some(place) = self.words.iter().position(|word| (word.sender, word.batch) == (sender, batch)) {
            self.words.swap_remove(place);
            self.voters.remove(sender);
            self.declined.remove(sender);
        }
    }
}

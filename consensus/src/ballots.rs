//! The headers that we voted for, and the votes that we gather into certificates.

use crate::messages::{Certificate, Header, Slot, Vote};
use cuttlefish_crypto::{Committee, CommitteeSignature, Digest, Signer, Signers, ValidatorIndex, Verifier};
use std::collections::{BTreeMap, BTreeSet};

struct Ballot {
    header: Header,
    /// Signed on first use, so that a restart does not sign every live slot again.
    vote: Option<Vote>,
}

#[derive(Default)]
pub(crate) struct Ballots {
    cast: BTreeMap<Slot, Ballot>,
    /// Each voter's first vote in each uncertified slot, not yet verified.
    tallies: BTreeMap<Slot, BTreeMap<ValidatorIndex, Vote>>,
    changed: BTreeSet<Slot>,
}

impl Ballots {
    pub fn header(&self, slot: Slot) -> Option<&Header> {
        self.cast.get(&slot).map(|ballot| &ballot.header)
    }

    /// Commits us to `header` in its slot.
    pub fn cast(&mut self, header: Header) {
        self.cast.entry(header.slot).or_insert(Ballot { header, vote: None });
    }

    pub fn own_vote(&mut self, slot: Slot, committee: &Committee, signer: &Signer) -> Option<Vote> {
        let ballot = self.cast.get_mut(&slot)?;
        if ballot.vote.is_none() {
            ballot.vote = ballot.header.vote(committee, signer);
        }
        ballot.vote.clone()
    }

    /// The authors whose header of the next round has `parent` as a parent.
    pub fn proposers_on(&self, parent: Slot) -> Signers {
        let next = self.cast.range(Slot::all_of(parent.round + 1));
        next.filter(|(_, ballot)| ballot.header.parents.contains(parent.author)).map(|(slot, _)| slot.author).collect()
    }

    pub fn count(&mut self, voter: ValidatorIndex, vote: Vote) {
        self.changed.insert(vote.slot);
        self.tallies.entry(vote.slot).or_default().entry(voter).or_insert(vote);
    }

    pub fn voters(&self, slot: Slot) -> Signers {
        self.tallies.get(&slot).into_iter().flat_map(|tally| tally.keys().copied()).collect()
    }

    pub fn close_tally(&mut self, slot: Slot) {
        self.tallies.remove(&slot);
    }

    /// The certificates that new votes complete. Whoever sent a bad signature is added to `forgers`.
    pub fn certify(&mut self, committee: &Committee, verifier: &Verifier, forgers: &mut Signers) -> Vec<Certificate> {
        let certify = |slot: Slot| {
            let Ballot { header, vote: Some(own) } = self.cast.get(&slot)? else { return None };
            let signature = join_quorum(self.tallies.get(&slot)?, &own.digest, committee, verifier, forgers)?;
            Some(Certificate { header: header.clone(), signature })
        };
        std::mem::take(&mut self.changed).into_iter().filter_map(certify).collect()
    }

    /// Returns the headers that it forgets.
    pub fn raise_floor(&mut self, floor: u64) -> Vec<Header> {
        let first = Slot::first_of(floor + 1);
        self.tallies = self.tallies.split_off(&first);
        let live = self.cast.split_off(&first);
        std::mem::replace(&mut self.cast, live).into_values().map(|ballot| ballot.header).collect()
    }
}

/// Verifies the joint signature once, and single votes only if that fails.
fn join_quorum(
    tally: &BTreeMap<ValidatorIndex, Vote>,
    digest: &Digest,
    committee: &Committee,
    verifier: &Verifier,
    forgers: &mut Signers,
) -> Option<CommitteeSignature> {
    let payload = Vote::payload(committee, digest);
    let votes = |excluded: Signers| {
        tally.iter().filter(move |(voter, vote)| vote.digest == *digest && !excluded.contains(**voter))
    };
    let has_quorum = |excluded| committee.is_quorum(votes(excluded).map(|(voter, _)| *voter).collect());
    let join = |excluded| {
        let joint = CommitteeSignature::combine(votes(excluded).map(|(_, vote)| &vote.signature))?;
        verifier.verify_quorum(committee, &payload, &joint).is_ok().then_some(joint)
    };
    if !has_quorum(*forgers) {
        return None;
    }
    join(*forgers).or_else(|| {
        let forged = votes(*forgers).filter(|(_, vote)| verifier.verify(committee, &payload, &vote.signature).is_err());
        *forgers = forgers.union(forged.map(|(voter, _)| *voter).collect());
        has_quorum(*forgers).then(|| join(*forgers)).flatten()
    })
}

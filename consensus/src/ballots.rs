//! The headers that we voted for, and the votes that we gather into certificates.

use crate::messages::{Certificate, Header, Slot, Vote};
use cuttlefish_crypto::{Committee, CommitteeSignature, Signer, Signers, ValidatorIndex, Verifier};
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

    /// The certificates that new votes complete. Single votes are verified only if their joint signature fails,
    /// and whoever sent a bad one is added to `forgers`.
    pub fn certify(&mut self, committee: &Committee, verifier: &Verifier, forgers: &mut Signers) -> Vec<Certificate> {
        let mut ready = Vec::new();
        for slot in std::mem::take(&mut self.changed) {
            let Some(Ballot { header, vote: Some(own) }) = self.cast.get(&slot) else { continue };
            let Some(tally) = self.tallies.get(&slot) else { continue };
            let votes =
                Vec::from_iter(tally.values().filter(|vote| vote.digest == own.digest).map(|vote| &vote.signature));
            if let Some(quorum) = first_quorum(&votes, committee, *forgers) {
                ready.push((header, Vote::payload(committee, &own.digest), CommitteeSignature::combine(quorum), votes));
            }
        }
        let joints = ready.iter().filter_map(|(_, payload, joint, _)| Some((*payload, joint.as_ref()?)));
        verifier.check_together(committee, joints);

        let mut certificates = Vec::new();
        for (header, payload, joint, votes) in ready {
            let holds = |joint: &CommitteeSignature| verifier.verify_quorum(committee, &payload, joint).is_ok();
            let mut joint = joint.filter(holds);
            if joint.is_none() {
                for vote in &votes {
                    if !forgers.overlaps(vote.signers()) && verifier.verify(committee, &payload, vote).is_err() {
                        *forgers = forgers.union(vote.signers());
                    }
                }
                joint = first_quorum(&votes, committee, *forgers).and_then(CommitteeSignature::combine).filter(holds);
            }
            if let Some(signature) = joint {
                certificates.push(Certificate { header: header.clone(), signature });
            }
        }
        certificates
    }

    /// Returns the headers that it forgets.
    pub fn raise_floor(&mut self, floor: u64) -> Vec<Header> {
        let first = Slot::first_of(floor + 1);
        self.tallies = self.tallies.split_off(&first);
        let live = self.cast.split_off(&first);
        std::mem::replace(&mut self.cast, live).into_values().map(|ballot| ballot.header).collect()
    }
}

/// No more votes than a quorum needs, since every peer has to check each of them.
fn first_quorum<'a>(
    votes: &[&'a CommitteeSignature],
    committee: &Committee,
    forgers: Signers,
) -> Option<Vec<&'a CommitteeSignature>> {
    let mut quorum = Vec::new();
    let mut voters = Signers::default();
    for vote in votes.iter().filter(|vote| !forgers.overlaps(vote.signers())) {
        quorum.push(*vote);
        voters = voters.union(vote.signers());
        if committee.is_quorum(voters) {
            return Some(quorum);
        }
    }
    None
}

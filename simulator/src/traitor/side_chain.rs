//! A chain of late vertices that one honest validator never sees, until its tip is in the others' history.
//!
//! The traitor's own cores take no part in consensus. It makes these headers by hand, from what it overhears.

use super::Traitor;
use crate::{
    agenda::{MS, Micros},
    coverage::Mark,
    environment::Environment,
    monitor::probe,
    network::Party,
};
use cuttlefish_consensus::{
    Message,
    messages::{Batch, Certificate, Header, Slot, Vote},
};
use cuttlefish_cores::{Output, PeerMessage};
use cuttlefish_crypto::{Committee, CommitteeSignature, Epoch, Signers, Timestamp};
use std::collections::BTreeMap;

/// How many rounds the chain stays behind, so that no honest vertex has it as a parent.
const LAG: u64 = 3;
/// It strikes this long before the network heals, while rounds are still running.
const LEAD_TIME: Micros = 300 * MS;

#[derive(Default)]
pub(super) struct SideChain {
    epoch: Epoch,
    /// The honest authors that it has seen certified in each round above the tip.
    authors: BTreeMap<u64, Signers>,
    /// The round of the last certified link.
    tip: u64,
    /// The header that waits for votes, and those so far.
    open: Option<(Header, Vec<Vote>)>,
    stage: Stage,
}

#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum Stage {
    #[default]
    Preparing,
    Striking,
    Silent,
}

impl Traitor {
    pub fn overhear(&mut self, epoch: Epoch, message: &Message, env: &mut Environment) -> Vec<Output> {
        let Some(committee) = env.monitor.ledger.committee_of(epoch).cloned() else { return Vec::new() };
        if epoch > self.chain.epoch {
            self.chain = SideChain { epoch, ..SideChain::default() };
        }
        if epoch < self.chain.epoch || self.chain.stage == Stage::Silent {
            return Vec::new();
        }
        let mut said = Vec::new();
        match message {
            Message::Certificate(Certificate { header, .. }) if header.slot.round >= self.chain.tip => {
                self.chain.authors.entry(header.slot.round).or_default().insert(header.slot.author);
            }
            Message::Vote(vote) => said.extend(self.count_vote(vote, &committee, env)),
            _ => {}
        }
        if self.chain.stage == Stage::Preparing && env.now() + LEAD_TIME >= env.scenario.heals_at {
            said.extend(self.strike(&committee).unwrap_or_default());
        } else if self.chain.stage == Stage::Preparing && self.chain.open.is_none() {
            said.extend(self.extend_chain(&committee));
        }

        let victim = env.scenario.validators.iter().position(|validator| validator.vices.is_empty());
        let victim = victim.and_then(|node| env.network.key_of(Party::Node(node)));
        let to: Vec<_> = self.peers(&committee).into_iter().filter(|peer| Some(*peer) != victim).collect();
        let tell = |message| Output::Tell { to: to.clone(), message: PeerMessage::Consensus { epoch, message } };
        said.into_iter().map(tell).collect()
    }

    fn extend_chain(&mut self, committee: &Committee) -> Option<Message> {
        let (tip, author) = (self.chain.tip, committee.index_of(&self.signer().key())?);
        if *self.chain.authors.last_key_value()?.0 <= tip + LAG {
            return None;
        }
        let parents =
            if tip == 0 { Signers::default() } else { self.chain.authors.get(&tip)?.union(Signers::only(author)) };
        self.propose(header(Slot { round: tip + 1, author }, parents), committee)
    }

    /// Links to the tip from the newest round. The header has a batch, so honest validators link it even if it is late.
    fn strike(&mut self, committee: &Committee) -> Option<Vec<Message>> {
        let author = committee.index_of(&self.signer().key())?;
        let (round, parents) = self.chain.authors.iter().rfind(|(_, authors)| committee.is_quorum(**authors))?;
        if self.chain.tip == 0 || *round <= self.chain.tip {
            return None;
        }
        let batch = Batch { author, sequence: 0, urgent: true, items: vec![probe()] };
        let header = Header {
            weak_links: vec![Slot { round: self.chain.tip, author }],
            batches: vec![batch.reference()],
            ..header(Slot { round: round + 1, author }, *parents)
        };
        self.chain.stage = Stage::Striking;
        Some(vec![Message::Batch(batch), self.propose(header, committee)?])
    }

    fn propose(&mut self, header: Header, committee: &Committee) -> Option<Message> {
        let own = header.vote(committee, self.signer())?;
        let signature = own.signature.clone();
        self.chain.open = Some((header.clone(), vec![own]));
        Some(Message::Proposal { header, signature })
    }

    fn count_vote(&mut self, vote: &Vote, committee: &Committee, env: &mut Environment) -> Option<Message> {
        let (_, votes) = self.chain.open.as_mut()?;
        if vote.digest != votes[0].digest || votes.contains(vote) {
            return None;
        }
        votes.push(vote.clone());
        let signature = CommitteeSignature::combine(votes.iter().map(|vote| &vote.signature))?;
        if !committee.is_quorum(signature.signers()) {
            return None;
        }
        let (header, _) = self.chain.open.take()?;
        if self.chain.stage == Stage::Striking {
            env.coverage.mark(Mark::SideChainsRevealed);
            env.note(format_args!("a side chain of {} rounds is revealed", self.chain.tip));
            self.chain.stage = Stage::Silent;
        }
        self.chain.tip = header.slot.round;
        self.chain.authors = self.chain.authors.split_off(&self.chain.tip);
        Some(Message::Certificate(Certificate { header, signature }))
    }
}

fn header(slot: Slot, parents: Signers) -> Header {
    Header { slot, timestamp: Timestamp(0), parents, weak_links: Vec::new(), batches: Vec::new() }
}

//! Attacks on consensus.

use super::{Behaviour, Traitor};
use crate::{dice::Dice, environment::Environment};
use bytes::Bytes;
use cuttlefish_consensus::{
    Message,
    messages::{Batch, Certificate, Header, Page, Slot, Status},
};
use cuttlefish_cores::{Output, PeerMessage};
use cuttlefish_crypto::{Committee, Epoch, PublicKey, Timestamp};

const STUFFED_BYTES: usize = 24 << 20;

impl Traitor {
    pub(super) fn tell(&mut self, mut to: Vec<PublicKey>, message: PeerMessage, env: &mut Environment) -> Vec<Output> {
        let mut outputs = Vec::new();
        if let PeerMessage::Consensus { epoch, message } = &message {
            if self.has(Behaviour::KeepsASideChain) {
                return outputs;
            }
            self.take_aim(&mut to, message, env);
            if let Message::Proposal { .. } = message {
                outputs.extend(self.submit_huge_batch(env));
            }
            if self.has(Behaviour::Withholds) {
                let chance = match message {
                    Message::Batch(_) | Message::Proposal { .. } => 70,
                    Message::Certificate(_) | Message::Vertices { .. } | Message::Page(_) => 30,
                    _ => 100,
                };
                to = env.dice.subset(chance, to);
            }
            if let Message::Proposal { header, .. } = message
                && let Some(rival) = self.rival_of(header, *epoch, env)
            {
                let chance = env.dice.one_of([0, 50]);
                let misled = to.extract_if(.., |_| env.dice.percent(chance)).collect();
                outputs.push(Output::Tell { to: misled, message: rival.clone() });
                self.rival = Some(rival);
            }
        }
        outputs.push(Output::Tell { to, message });
        outputs
    }

    fn rival_of(&self, header: &Header, epoch: Epoch, env: &mut Environment) -> Option<PeerMessage> {
        let committee = env.monitor.ledger.committee_of(epoch).filter(|_| self.has(Behaviour::Equivocates))?;
        let timestamp = Timestamp(env.dice.one_of([0, header.timestamp.0 + 1, u64::MAX]));
        let header = Header { timestamp, batches: Vec::new(), ..header.clone() };
        let signature = header.vote(committee, self.signer())?.signature;
        Some(PeerMessage::Consensus { epoch, message: Message::Proposal { header, signature } })
    }

    /// Sends one peer more batches than it has room for, which no header will name.
    pub(super) fn stuff(&self, committee: &Committee, dice: &mut Dice) -> Vec<Output> {
        let (author, peers) = (committee.index_of(&self.signer().key()), self.peers(committee));
        let (Some(author), Some(victim)) = (author, dice.pick(&peers)) else { return Vec::new() };
        let size = dice.one_of([128 << 10, 1 << 20, 4 << 20]);
        let item = Bytes::from(vec![0; size]);
        let tell = |sequence| {
            let message = Message::Batch(Batch { author, sequence, urgent: false, items: vec![item.clone()] });
            Output::Tell { to: vec![*victim], message: PeerMessage::Consensus { epoch: self.epoch, message } }
        };
        (0..(STUFFED_BYTES / size) as u64).map(tell).collect()
    }

    pub(super) fn flood(&self, committee: &Committee, dice: &mut Dice) -> Vec<Output> {
        let messages: Vec<_> = (0..4).filter_map(|_| self.far_future_message(committee, dice)).collect();
        messages.into_iter().map(|message| Output::Tell { to: self.peers(committee), message }).collect()
    }

    fn far_future_message(&self, committee: &Committee, dice: &mut Dice) -> Option<PeerMessage> {
        let near = dice.range(2..40);
        let round = dice.one_of([near, 1 << 20, u64::MAX - 1, u64::MAX]);
        let (slot, all) =
            (Slot { round, author: committee.index_of(&self.signer().key())? }, committee.indices().collect());
        let (weak_links, batches) = Default::default();
        let header = Header { slot, timestamp: Timestamp(u64::MAX), parents: all, weak_links, batches };
        let vote = header.vote(committee, self.signer())?;
        let message = match dice.range(0..9) {
            0 => Message::Proposal { header, signature: vote.signature },
            1 => Message::Vote(vote),
            2 => Message::Certificate(Certificate { header, signature: vote.signature }),
            3 => Message::Status(Status { round, authors: all, commits: round }),
            4 => Message::FetchHistory { from: round, held: vec![all; 3] },
            5 => Message::Fetch { vertices: vec![slot], batches: vec![(slot, vote.digest)] },
            6 => Message::FetchPage { request: round, slots: vec![slot; 3] },
            7 => {
                let certificates = vec![Certificate { header, signature: vote.signature }];
                Message::Page(Page {
                    request: dice.range(0..4),
                    covered: near as u32,
                    certificates,
                    batches: Vec::new(),
                })
            }
            _ => return Some(PeerMessage::CheckpointSignature { sequence: round, signature: vote.signature }),
        };
        let epoch = dice.one_of([self.epoch, self.epoch, self.epoch.next(), Epoch(u64::MAX)]);
        Some(PeerMessage::Consensus { epoch, message })
    }
}

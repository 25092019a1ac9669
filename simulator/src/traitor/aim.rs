//! Attacks that choose their victim, their moment or their size.

use super::{Behaviour, Traitor};
use crate::{agenda::MS, environment::Environment, monitor::probe, network::Party, scenario::Theme};
use cuttlefish_consensus::{Message, messages::Header};
use cuttlefish_cores::{Output, PeerMessage, sequencer::Sequencer};
use cuttlefish_crypto::PublicKey;

/// As many as a header holds.
const TINY_BATCHES: usize = 64;
const LEAST_HUGE_BYTES: u32 = 256 << 10;
/// Every validator keeps them in memory until the run ends.
const MOST_HUGE_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(super) struct Aim {
    /// Of the round that it last proposed in, and of the three after that.
    leaders: [Option<PublicKey>; 4],
    /// The leader that it starves.
    victim: Option<PublicKey>,
    /// Whether a huge batch is to go out as soon as that would hit an honest leader.
    is_loaded: bool,
    huge_bytes: usize,
}

impl Traitor {
    /// Chooses a victim whenever its cores propose.
    pub fn foresee(&mut self, sequencer: &Sequencer, outputs: &[Output]) {
        let Some(header) = outputs.iter().rev().find_map(proposed_header) else { return };
        self.aim.leaders = [0, 1, 2, 3].map(|ahead| sequencer.expected_leader(header.slot.round + ahead));
        // The first leader that cannot propose without this vertex is two rounds on.
        let [this, next, coming, _] = self.aim.leaders;
        let strikes = if self.aim.huge_bytes > 0 {
            header.batches.iter().any(|batch| batch.bytes >= LEAST_HUGE_BYTES)
        } else {
            // With too few votes, it would miss its own turn.
            ![this, next].contains(&Some(self.signer().key()))
        };
        self.aim.victim = coming.filter(|_| strikes);
    }

    /// Takes its victims out of `to`, and holds the message back if that is the plan.
    pub(super) fn take_aim(&self, to: &mut Vec<PublicKey>, message: &Message, env: &mut Environment) {
        let is_proposal = matches!(message, Message::Proposal { .. });
        if is_proposal || matches!(message, Message::Batch(_) | Message::Vertices { .. } | Message::Page(_)) {
            if self.has(Behaviour::StarvesLeaders) {
                to.retain(|peer| Some(*peer) != self.aim.victim);
            }
            if self.has(Behaviour::StarvesTheSlowest) {
                to.retain(|peer| Some(*peer) != slowest(env));
            }
        }
        let me = self.signer().key();
        if is_proposal && self.has(Behaviour::LeadsLate) && self.aim.leaders[0] == Some(me) {
            let lateness = env.dice.one_of([15, 50, 140, 450]) * MS;
            for home in env.network.homes(&me) {
                env.network.slow_down(home, lateness, env.agenda.now() + 1);
            }
        }
    }

    /// Its cores seal each item into a batch of its own. Huge ones are dear, so only sieges have them.
    pub(super) fn submit_chosen_sizes(&mut self, env: &mut Environment) -> Vec<Output> {
        if env.is_healed() {
            return Vec::new();
        }
        if env.scenario.theme != Theme::Siege {
            return (0..env.dice.one_of([0, 0, TINY_BATCHES])).map(|_| self.submit(probe())).collect();
        }
        if self.has(Behaviour::StarvesTheSlowest) {
            return (0..8 * TINY_BATCHES).map(|_| self.submit(probe())).collect();
        }
        self.aim.is_loaded = true;
        Vec::new()
    }

    /// Call as it proposes: the batch goes into the header after this one.
    pub(super) fn submit_huge_batch(&mut self, env: &mut Environment) -> Option<Output> {
        if !self.aim.is_loaded || self.aim.leaders[3] == Some(self.signer().key()) {
            return None;
        }
        self.aim.is_loaded = false;
        // About what a link is expected to move while a round waits for its leader.
        let timeout = env.scenario.validators[0].settings.consensus.leader_timeout;
        let bytes = timeout.as_millis() as usize * env.dice.one_of([12 << 10, 16 << 10, 24 << 10]);
        self.aim.huge_bytes += bytes;
        (self.aim.huge_bytes <= MOST_HUGE_BYTES).then(|| self.submit(vec![u8::MAX; bytes].into()))
    }
}

fn proposed_header(output: &Output) -> Option<&Header> {
    match output {
        Output::Tell { message: PeerMessage::Consensus { message: Message::Proposal { header, .. }, .. }, .. } => {
            Some(header)
        }
        _ => None,
    }
}

fn slowest(env: &Environment) -> Option<PublicKey> {
    let honest = (0..env.scenario.validators.len()).filter(|node| env.scenario.validators[*node].vices.is_empty());
    env.network.key_of(Party::Node(honest.min_by_key(|node| env.monitor.pace.commits_of(*node))?))
}

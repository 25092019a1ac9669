//! A validator that helps to end an epoch, but only so far that the slowest validator is left behind.

use super::Traitor;
use crate::{agenda::Event, environment::Environment, network::Party};
use cuttlefish_cores::{Item, Message, Output, PeerMessage, byzantine::Behaviour, sequencer};
use cuttlefish_protocol::{
    Refusal,
    wire::{Answer, Response},
};

impl Traitor {
    /// It keeps its checkpoint signatures to itself, so that it may be the only one with a quorum of them. Of all its
    /// history it shows only the ends of epochs.
    pub(super) fn ambush(&mut self, output: Output, env: &mut Environment) -> Option<Output> {
        if !self.has(Behaviour::AmbushesTheSlowest) {
            return Some(output);
        }
        match output {
            Output::Tell { message: PeerMessage::CheckpointSignature { .. }, .. } => None,
            Output::Reply(
                ticket,
                Response::Answer(
                    Answer::Checkpoints(_)
                    | Answer::Contents(_)
                    | Answer::Run(_)
                    | Answer::Ancestors(_)
                    | Answer::Snapshot(_),
                ),
            ) => Some(Output::Reply(ticket, Refusal::Pending.into())),
            Output::Send(Message::Sequencer(ref input)) => {
                let is_its_moment = match input {
                    sequencer::Input::Submit { item, .. } => *item == Item::EndOfEpoch.encode(),
                    sequencer::Input::Demand { wanted, .. } => *wanted && env.dice.percent(40),
                    _ => false,
                };
                if is_its_moment && !self.has_struck && !env.is_healed() {
                    self.has_struck = true;
                    self.hold_back_the_slowest(env);
                }
                Some(output)
            }
            other => Some(other),
        }
    }

    /// Until the network heals, the adversary also decides which messages arrive.
    fn hold_back_the_slowest(&self, env: &mut Environment) {
        let nodes = 0..env.scenario.validators.len();
        let honest = nodes.clone().filter(|node| env.scenario.validators[*node].vices.is_empty());
        let honest = env.dice.shuffled(honest);
        let Some(slowest) = honest.into_iter().min_by_key(|node| env.monitor.commits.reached(*node, self.epoch)) else {
            return;
        };
        env.note(format_args!("v{slowest} is the slowest, and is held back"));
        for peer in nodes.map(Party::Node) {
            env.network.cut(peer, Party::Node(slowest), env.scenario.heals_at);
            env.network.cut(Party::Node(slowest), peer, env.scenario.heals_at);
        }
        env.agenda.after(env.scenario.heals_at - env.now(), Event::ProbeLinks);
    }
}

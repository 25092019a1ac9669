//! Attacks on relayed votes.

use super::{Behaviour, Traitor, items::bundle};
use crate::environment::Environment;
use cuttlefish_cores::{Message, Output, PeerMessage, Relay, RelayedVote, executor};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{Certificate, EntryId, SignedTree, wire::Response};

impl Traitor {
    /// Each peer is told something of its own.
    pub(super) fn lie_in_relay(&mut self, to: Vec<PublicKey>, honest: Relay, env: &mut Environment) -> Vec<Output> {
        let mut outputs = Vec::new();
        for peer in to {
            let lie = match env.dice.range(0..8) {
                0 => None,
                1 => self.signed(self.votes_on_all(&honest, env), env),
                2 => {
                    let declined = honest.votes.iter().map(RelayedVote::id).collect();
                    Some(Relay { votes: Vec::new(), signature: None, declined, ..honest.clone() })
                }
                3 => env.dice.pick(&self.relays).map(|old| Relay { epoch: honest.epoch, ..old.clone() }),
                4 => Some(Relay { votes: self.votes_on_all(&honest, env), ..honest.clone() }),
                5 => {
                    env.dice.pick(&self.relays).map(|old| Relay { signature: old.signature.clone(), ..honest.clone() })
                }
                6 => Some(Relay { epoch: honest.epoch.next(), ..honest.clone() }),
                _ => Some(honest.clone()),
            };
            outputs.extend(lie.map(|lie| Output::Tell { to: vec![peer], message: PeerMessage::Relay(lie) }));
        }
        self.relays.push(honest);
        outputs
    }

    /// Seconds what a peer has voted for, to some peers, whether or not its own cores would.
    pub fn overhear_relay(&mut self, relay: &Relay, env: &mut Environment) -> Vec<Output> {
        let seconds = self.has(Behaviour::LiesInRelay) || self.has(Behaviour::SignsEverything);
        let Some(committee) = self.committee(env).filter(|_| seconds && !self.has(Behaviour::Silent)) else {
            return Vec::new();
        };
        // Two traitors would echo each other for ever.
        let is_new =
            |vote: &&RelayedVote| self.relays.iter().flat_map(|old| &old.votes).all(|old| old.id() != vote.id());
        let votes: Vec<_> = relay.votes.iter().filter(is_new).map(|vote| listing_nothing(vote.id())).collect();
        self.relays.push(relay.clone());
        let to = env.dice.subset(60, self.peers(&committee));
        Vec::from_iter(self.signed(votes, env).map(|relay| Output::Tell { to, message: PeerMessage::Relay(relay) }))
    }

    /// With relay no client shows it certificates, so it takes those that its own cores make. It may order one at once
    /// with forged votes, while some of its peers hold the real one and others do not.
    pub(super) fn learn_certificates(&mut self, output: &Output, env: &mut Environment) -> Option<Output> {
        let Output::Send(Message::Executor(executor::Input::Track(tracked))) = output else { return None };
        let real = tracked.certificate().filter(|real| !self.certificates.contains(real))?;
        self.certificates.push(real.clone());
        let forges = self.has(Behaviour::LiesInRelay) && env.dice.percent(30);
        let forged = self.certify_alone(&real.transaction, &self.committee(env).filter(|_| forges)?)?;
        Some(self.submit(bundle(forged).encode()))
    }

    /// Gives the client true effects with the votes of another certificate.
    pub(super) fn forge_quorum(&self, honest: &Response, env: &mut Environment) -> Option<Response> {
        let Response::Certified { effects, proof, ordered, .. } = honest.clone() else { return None };
        let Certificate { votes, .. } = env.dice.pick(&self.certificates)?.clone();
        Some(Response::Certified { effects, proof, ordered, votes })
    }

    /// Its votes, what it declined, and some other transaction.
    fn votes_on_all(&self, honest: &Relay, env: &mut Environment) -> Vec<RelayedVote> {
        let other = env.dice.pick(&self.transactions).map(|other| EntryId::Transaction(other.digest()));
        let ids = honest.votes.iter().map(RelayedVote::id).chain(honest.declined.iter().copied()).chain(other);
        ids.map(listing_nothing).collect()
    }

    fn signed(&self, votes: Vec<RelayedVote>, env: &Environment) -> Option<Relay> {
        let committee = self.committee(env).filter(|_| !votes.is_empty())?;
        let signed = SignedTree::sign(votes.iter().map(RelayedVote::statement), &committee, self.signer())?;
        Some(Relay { epoch: self.epoch, votes, signature: Some(signed.signature().clone()), declined: Vec::new() })
    }
}

fn listing_nothing(id: EntryId) -> RelayedVote {
    match id {
        EntryId::Transaction(digest) => RelayedVote::Transaction(digest),
        EntryId::Unlock(request) => RelayedVote::Unlock { request, admitted: Vec::new() },
    }
}

//! Byzantine validators. Each runs the honest cores, and rewrites, drops or adds to what they say.

mod aim;
mod ambush;
mod answers;
mod dag;
mod items;
mod reads;
mod relay;
mod side_chain;

use crate::{coverage::Mark, environment::Environment, ordeal::Ordeal};
use cuttlefish_cores::{
    Gauge, Item, Message, Output, PeerMessage, Relay, Ticket,
    byzantine::{Behaviour, Byzantine},
    sequencer,
};
use cuttlefish_crypto::{Committee, Epoch, PublicKey, Signer};
use cuttlefish_protocol::{Certificate, Genesis, Transaction, UnlockCertificate, wire::Request};

pub struct Traitor {
    /// Knows its behaviours, and carries out those that a real process has too.
    byzantine: Byzantine,
    /// That of its own cores.
    epoch: Epoch,
    /// The only peers that it still talks to.
    audience: Option<Vec<PublicKey>>,
    /// The last header that it kept back, or showed to only some.
    rival: Option<PeerMessage>,
    /// Whether it has sprung its ambush, or stuffed a peer.
    has_struck: bool,
    aim: aim::Aim,
    chain: side_chain::SideChain,
    transactions: Vec<Transaction>,
    certificates: Vec<Certificate>,
    unlocks: Vec<UnlockCertificate>,
    /// Its own and its peers', of any epoch.
    relays: Vec<Relay>,
}

impl Traitor {
    pub fn new(vices: &[Behaviour], signer: Signer, genesis: &Genesis) -> Self {
        let byzantine = Byzantine::new(vices, signer, genesis);
        let (epoch, audience, rival, aim, chain, transactions, certificates, unlocks, relays) = Default::default();
        Self {
            byzantine,
            epoch,
            audience,
            rival,
            has_struck: false,
            aim,
            chain,
            transactions,
            certificates,
            unlocks,
            relays,
        }
    }

    pub fn hear(&mut self, ticket: Ticket, request: &Request) {
        self.byzantine.request(ticket, request);
        match request {
            Request::Transaction(signed) | Request::RelayedTransaction(signed) => {
                self.transactions.push(signed.transaction.clone())
            }
            Request::Certificate(certificate) => self.certificates.push(certificate.clone()),
            Request::UnlockCertificate(unlock) => self.unlocks.push(unlock.clone()),
            _ => {}
        }
    }

    /// What it says instead of these.
    pub fn corrupt<'a>(
        &mut self,
        outputs: Vec<Output>,
        request_of: impl Fn(Ticket) -> Option<&'a Request>,
        env: &mut Environment,
    ) -> Vec<Output> {
        let mut said = Vec::new();
        for output in outputs {
            self.follow(&output, env);
            said.extend(self.learn_certificates(&output, env));
            match self.ambush(output, env).and_then(|output| self.byzantine.output(output)) {
                Some(Output::Reply(..)) if self.audience.as_ref().is_some_and(Vec::is_empty) => {}
                Some(Output::Reply(ticket, honest)) => {
                    let lie = request_of(ticket).and_then(|request| self.lie(request, &honest, env));
                    said.push(Output::Reply(ticket, lie.unwrap_or(honest)));
                }
                Some(Output::Tell { to, message: PeerMessage::Relay(relay) }) if self.has(Behaviour::LiesInRelay) => {
                    said.extend(self.lie_in_relay(to, relay, env));
                }
                Some(Output::Tell { mut to, message }) => {
                    to.retain(|peer| self.audience.as_ref().is_none_or(|audience| audience.contains(peer)));
                    said.extend(self.tell(to, message, env));
                }
                other => said.extend(other),
            }
        }
        said
    }

    pub fn make_mischief(&mut self, env: &mut Environment) -> Vec<Output> {
        let Some(committee) = self.committee(env).filter(|_| !self.has(Behaviour::Silent)) else { return Vec::new() };
        let mut outputs = Vec::from_iter(self.peers(&committee).into_iter().filter_map(|peer| self.greet(peer)));
        if self.has(Behaviour::Floods) {
            outputs.extend(self.flood(&committee, &mut env.dice));
        }
        if self.has(Behaviour::ChoosesSizes) {
            outputs.extend(self.copies(&mut env.dice).map(|item| self.submit(item)));
        }
        if env.scenario.ordeal == Some(Ordeal::Stuffing) && env.now() > 0 && !self.has_struck {
            self.has_struck = true;
            env.coverage.mark(Mark::FloodsOfBatches);
            outputs.extend(self.stuff(&committee, &mut env.dice));
        }
        if self.has(Behaviour::OrdersJunk) {
            outputs.extend(self.junk(&committee, &mut env.dice).map(|item| self.submit(item)));
        }
        if self.has(Behaviour::ChoosesBatchSizes) {
            outputs.extend(self.submit_chosen_sizes(env));
        }
        outputs
    }

    /// A peer that has just restarted may have forgotten which header it voted for.
    pub fn greet(&self, peer: PublicKey) -> Option<Output> {
        Some(Output::Tell { to: vec![peer], message: self.rival.clone()? })
    }

    /// Watches its own cores for the moment at which to fall silent.
    fn follow(&mut self, output: &Output, env: &mut Environment) {
        use sequencer::Input::{Demand, Submit};
        let (at_end, when_idle) = (self.has(Behaviour::QuitsAtEpochEnd), self.has(Behaviour::QuitsWhenIdle));
        let listeners = match output {
            Output::Gauge(Gauge::Epoch, epoch) if *epoch != self.epoch.0 => {
                self.epoch = Epoch(*epoch);
                if at_end { Some(0) } else { return }
            }
            Output::Send(Message::Sequencer(input)) => match input {
                Submit { item, .. } if at_end && *item == Item::EndOfEpoch.encode() => Some(1),
                Submit { .. } => None,
                Demand { wanted, .. } if when_idle => Some(usize::from(*wanted)),
                _ => return,
            },
            _ => return,
        };
        let peers = self.committee(env).map(|committee| self.peers(&committee)).unwrap_or_default();
        self.audience = listeners.map(|count| env.dice.shuffled(peers).into_iter().take(count).collect());
    }

    fn has(&self, vice: Behaviour) -> bool {
        self.byzantine.has(vice)
    }

    fn signer(&self) -> &Signer {
        self.byzantine.signer()
    }

    fn committee(&self, env: &Environment) -> Option<Committee> {
        env.monitor.ledger.committee_of(self.epoch).cloned()
    }

    fn peers(&self, committee: &Committee) -> Vec<PublicKey> {
        committee.roster().members().iter().map(|member| member.key).filter(|key| *key != self.signer().key()).collect()
    }
}

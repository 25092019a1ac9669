//! Byzantine validators. Each runs the honest cores, and rewrites, drops or adds to what they say.

mod answers;
mod dag;
mod items;

use crate::environment::Environment;
use cuttlefish_cores::{
    Gauge, Item, Message, Output, PeerMessage, Ticket,
    byzantine::{Behaviour, Byzantine},
    sequencer,
};
use cuttlefish_crypto::{Committee, Epoch, PublicKey, Signer};
use cuttlefish_protocol::{Certificate, Genesis, Transaction, UnlockCertificate, wire::Request};

/// A Byzantine validator has a few. The first six are the ones that a real process can be given too.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case", prefix = "byzantine_")]
pub enum Vice {
    Silent,
    SignsEverything,
    HidesCertificates,
    WrongEffects,
    ClaimsSpent,
    LiesInReads,
    /// Lists certificates in its unlock votes that it never admitted, or that never had a quorum.
    InventsCertificates,
    /// Tells peers that catch up that history is pruned or empty, or gives them parts that do not belong.
    LiesInSync,
    /// Proposes two headers for a round.
    Equivocates,
    /// Keeps batches, headers and DAG certificates from some peers.
    Withholds,
    /// Sends headers, votes, claims and signatures for far-future rounds, epochs and checkpoints.
    Floods,
    /// Orders malformed, forged and replayed items, and ends every epoch early.
    OrdersJunk,
    /// Shows an epoch's last rounds to one peer, and says nothing from its last commit on.
    QuitsAtEpochEnd,
    /// Shows the rounds that complete a checkpoint to one peer, and says nothing once the network is idle.
    QuitsWhenIdle,
    /// Two honest copies run under one key, and each party sees one or both.
    Twins,
}

impl Vice {
    fn behaviour(self) -> Option<Behaviour> {
        Some(match self {
            Self::Silent => Behaviour::Silent,
            Self::SignsEverything => Behaviour::SignsEverything,
            Self::HidesCertificates => Behaviour::HidesCertificates,
            Self::WrongEffects => Behaviour::WrongEffects,
            Self::ClaimsSpent => Behaviour::ClaimsSpent,
            Self::LiesInReads => Behaviour::LiesInReads,
            _ => return None,
        })
    }
}

pub struct Traitor {
    vices: Vec<Vice>,
    filters: Vec<Byzantine>,
    signer: Signer,
    /// That of its own cores.
    epoch: Epoch,
    /// The only peers that it still talks to.
    audience: Option<Vec<PublicKey>>,
    /// The last header that it kept back, or showed to only some.
    rival: Option<PeerMessage>,
    transactions: Vec<Transaction>,
    certificates: Vec<Certificate>,
    unlocks: Vec<UnlockCertificate>,
}

impl Traitor {
    pub fn new(vices: &[Vice], signer: Signer, genesis: &Genesis) -> Self {
        let behaviours = vices.iter().filter_map(|vice| vice.behaviour());
        let filters = behaviours.map(|behaviour| Byzantine::new(behaviour, signer.clone(), genesis)).collect();
        let (epoch, audience, rival, transactions, certificates, unlocks) = Default::default();
        Self { vices: vices.to_vec(), filters, signer, epoch, audience, rival, transactions, certificates, unlocks }
    }

    pub fn hear(&mut self, ticket: Ticket, request: &Request) {
        self.filters.iter_mut().for_each(|filter| filter.request(ticket, request));
        match request {
            Request::Transaction(signed) => self.transactions.push(signed.transaction.clone()),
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
            match self.filters.iter_mut().try_fold(output, |output, filter| filter.output(output)) {
                Some(Output::Reply(..)) if self.audience.as_ref().is_some_and(Vec::is_empty) => {}
                Some(Output::Reply(ticket, honest)) => {
                    let lie = request_of(ticket).and_then(|request| self.lie(request, &honest, env));
                    said.push(Output::Reply(ticket, lie.unwrap_or(honest)));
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
        let Some(committee) = self.committee(env).filter(|_| !self.has(Vice::Silent)) else { return Vec::new() };
        let mut outputs = Vec::from_iter(self.peers(&committee).into_iter().filter_map(|peer| self.greet(peer)));
        if self.has(Vice::Floods) {
            outputs.extend(self.flood(&committee, &mut env.dice));
        }
        if self.has(Vice::OrdersJunk) {
            outputs.extend(self.junk(&committee, &mut env.dice).map(|item| self.submit(item)));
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
        let (at_end, when_idle) = (self.has(Vice::QuitsAtEpochEnd), self.has(Vice::QuitsWhenIdle));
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

    fn has(&self, vice: Vice) -> bool {
        self.vices.contains(&vice)
    }

    fn committee(&self, env: &Environment) -> Option<Committee> {
        env.monitor.ledger.committee_of(self.epoch).cloned()
    }

    fn peers(&self, committee: &Committee) -> Vec<PublicKey> {
        committee.roster().members().iter().map(|member| member.key).filter(|key| *key != self.signer.key()).collect()
    }
}

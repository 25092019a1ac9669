//! A client that follows no rule. It sees every validator's objects, holds the Byzantine validators' keys, and can have
//! them order anything. It stops when the network heals, and leaves behind whatever it has locked.

use super::{Props, collusion::Accomplices, plots::everyone};
use crate::{
    agenda::{Event, Micros},
    coverage::Mark,
    environment::Environment,
    network::{Packet, Party},
    scenario::Scenario,
};
use cuttlefish_crypto::{Epoch, PublicKey};
use cuttlefish_protocol::{
    Certificate, EntryId, SignedTransaction, SignedUnlock, UnlockCertificate, UnlockVote, Vote,
    wire::{Request, RequestId, Response},
};
use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

/// A transaction or an unlock, with the honest and Byzantine votes that have come for it.
pub(super) enum Attempt {
    Transaction(SignedTransaction, BTreeMap<Epoch, BTreeMap<PublicKey, Vote>>),
    Unlock(Box<SignedUnlock>, BTreeMap<PublicKey, UnlockVote>),
}

#[derive(Debug, Clone)]
pub(super) enum Act {
    /// Asks these nodes for votes.
    Ask(Vec<usize>),
    /// Gives these nodes the certificate, if there are votes for one.
    Deliver(Vec<usize>),
    /// Has the Byzantine validators order the certificate.
    Order,
    /// Delivers and orders an unlock certificate without the certificates that its votes list.
    Strip,
}

#[derive(Debug, Clone)]
pub struct Move {
    pub(super) attempt: usize,
    pub(super) act: Act,
}

pub struct Hostile {
    pub(super) props: Rc<Props>,
    pub(super) accomplices: Accomplices,
    /// Each with the epoch in which it was made. A request's id is its position here.
    pub(super) attempts: Vec<(Epoch, Attempt)>,
    /// How many more plots may build on an output as soon as one validator reports it.
    sequels: u32,
    /// The node that it has last cut off from its peers, and until when.
    pub(super) cut_off: Option<(usize, Micros)>,
    /// The unlocks for which it has had a receipt.
    settled: BTreeSet<RequestId>,
}

impl Hostile {
    pub fn new(props: Rc<Props>, scenario: &Scenario) -> Self {
        Self {
            props,
            accomplices: Accomplices::new(scenario),
            attempts: Vec::new(),
            sequels: scenario.plots / 2,
            cut_off: None,
            settled: BTreeSet::new(),
        }
    }

    pub fn handle_response(&mut self, node: usize, id: RequestId, response: Response, env: &mut Environment) {
        let attempt = self.attempts.get_mut(id as usize).map(|(_, attempt)| attempt);
        let Some(key) = env.network.key_of(Party::Node(node)).filter(|key| !self.accomplices.has(key)) else { return };
        match (attempt, response) {
            (Some(Attempt::Transaction(_, votes)), Response::Vote { epoch, vote }) => {
                votes.entry(epoch).or_default().insert(key, vote);
            }
            (Some(Attempt::Unlock(_, votes)), Response::UnlockVote(vote)) => _ = votes.entry(key).or_insert(vote),
            (Some(Attempt::Unlock(signed, _)), Response::Receipt { .. })
                if self.settled.insert(id) && !env.is_healed() =>
            {
                env.agenda.after(0, Event::Spend { node, coin: signed.request.gas.id });
            }
            (_, Response::Effects { .. } | Response::Certified { .. }) if self.sequels > 0 && env.dice.percent(25) => {
                self.sequels -= 1;
                env.agenda.after(0, Event::Plot { viewpoint: Some(node) });
            }
            _ => {}
        }
    }

    pub fn make(&mut self, Move { attempt, act }: Move, env: &mut Environment) {
        if env.is_healed() {
            return;
        }
        let (made_in, made) = &self.attempts[attempt];
        let request = match (&act, made) {
            (Act::Ask(_), Attempt::Transaction(signed, _)) => Some(Request::RelayedTransaction(signed.clone())),
            (Act::Ask(_), Attempt::Unlock(signed, _)) => Some(Request::RelayedUnlock(signed.clone())),
            (_, Attempt::Transaction(..)) => self.certificate(made, env).map(Request::Certificate),
            (_, Attempt::Unlock(signed, votes)) => {
                self.unlock_certificate(signed, votes, env).map(Request::UnlockCertificate)
            }
        };
        let Some(request) = request else { return };
        let is_replay = *made_in < env.monitor.ledger.committee().epoch();
        env.coverage.add(Mark::ClientReplaysAcrossEpochs, is_replay.into());
        match act {
            Act::Ask(nodes) => ask(attempt as RequestId, &request, nodes, env),
            Act::Deliver(nodes) => send(attempt as RequestId, &request, nodes, env),
            Act::Order => bribe(request, env),
            Act::Strip => strip(request, env),
        }
    }

    /// Of the latest epoch in which it has the votes.
    fn certificate(&self, attempt: &Attempt, env: &Environment) -> Option<Certificate> {
        let Attempt::Transaction(signed, votes) = attempt else { return None };
        votes.iter().rev().find_map(|(epoch, votes)| {
            self.accomplices.certify(&signed.transaction, votes, env.monitor.ledger.committee_of(*epoch)?)
        })
    }

    fn unlock_certificate(
        &self,
        signed: &SignedUnlock,
        votes: &BTreeMap<PublicKey, UnlockVote>,
        env: &mut Environment,
    ) -> Option<UnlockCertificate> {
        let request = &signed.request;
        // A dead one is the best to list: it must be dropped, although this unlock's keys may be live.
        let is_tempting = |attempt: &&Attempt| {
            let Attempt::Transaction(SignedTransaction { transaction, .. }, _) = attempt else { return false };
            let is_dead =
                env.monitor.ledger.is_dead(EntryId::Transaction(transaction.digest()), transaction.owned_inputs());
            request.keys.iter().any(|key| transaction.consumes(key)) && env.dice.percent(if is_dead { 80 } else { 15 })
        };
        let related: Vec<_> = self.attempts.iter().map(|(_, attempt)| attempt).filter(is_tempting).collect();
        let mut certified = related.into_iter().filter_map(|attempt| self.certificate(attempt, env));
        let invented = certified.find(|certificate| certificate.epoch == request.epoch);

        let committee = env.monitor.ledger.committee_of(request.epoch)?;
        self.accomplices.certify_unlock(request, votes, invented, committee, &mut env.dice)
    }
}

/// Most plots need the votes in hand. In the others, some validators or all are asked to relay them.
fn ask(id: RequestId, relayed: &Request, mut nodes: Vec<usize>, env: &mut Environment) {
    let chance = if env.dice.percent(env.scenario.relay / 3) { env.dice.one_of([70, 100]) } else { 0 };
    let relaying: Vec<_> = nodes.extract_if(.., |_| env.dice.percent(chance)).collect();
    send(id, relayed, relaying, env);
    send(id, &relayed.without_relay(), nodes, env);
}

fn strip(mut request: Request, env: &mut Environment) {
    if let Request::UnlockCertificate(unlock) = &mut request
        && !std::mem::take(&mut unlock.carried).is_empty()
    {
        env.coverage.mark(Mark::ClientStrippedUnlocks);
        send(RequestId::MAX, &request, everyone(env), env);
        bribe(request, env);
    }
}

pub(super) fn send(id: RequestId, request: &Request, nodes: impl IntoIterator<Item = usize>, env: &mut Environment) {
    nodes
        .into_iter()
        .for_each(|node| env.send(Party::Hostile, Party::Node(node), Packet::Request(id, request.clone())));
}

pub(super) fn bribe(request: Request, env: &mut Environment) {
    if env.trace.is_some() {
        env.note(format_args!("hostile has its accomplices order {}", Packet::Request(0, request.clone())));
    }
    env.agenda.after(0, Event::Bribe(Box::new(request)));
}

//! Every way in which a validator misbehaves on purpose, for testing wallets and the protocol against.
//!
//! The cores behind it stay honest. [`Byzantine`] stands outside them, and rewrites or drops what they say. It carries
//! out the behaviours that a real process can be given. The others need dice or a view of the whole network, so the
//! simulator adds them.

use crate::{Message, Output, PeerMessage, Ticket, message::lock_manager};
use cuttlefish_crypto::{Committee, Digest, Epoch, Signer};
use cuttlefish_protocol::{
    Amount, Certificate, CertifiedCheckpoint, Contents, Entry, Genesis, Object, ObjectData, ObjectRef, Refusal,
    Statement, TxDigest, UnlockDigest, UnlockOutcome, UnlockVote, Vote,
    wire::{self, Answer, Proof, Request, Response},
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, str::FromStr};
use strum::IntoEnumIterator;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display, strum::EnumIter)]
#[serde(rename_all = "kebab-case", try_from = "String")]
#[strum(serialize_all = "kebab-case")]
pub enum Behaviour {
    /// Accepts connections, and says nothing to clients or peers.
    Silent,
    /// Votes for every transaction and unlock, however invalid or conflicting.
    SignsEverything,
    /// Leaves the certificates that it has admitted out of its unlock votes.
    HidesCertificates,
    /// Signs effects and receipts that did not happen.
    WrongEffects,
    /// Says that the gas coin of every request is already spent.
    ClaimsSpent,
    /// Inflates balances, hides objects and history, and doctors checkpoints and snapshots.
    LiesInReads,
    /// Relays its votes to one peer only, and answers no transaction, certificate or unlock.
    SelectivelySilent,

    // Only in the simulator, from here on.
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
    /// Has the slowest validator held back as an epoch ends, and shows nobody its checkpoint signatures.
    AmbushesTheSlowest,
    /// Orders as many copies as fit in an item of the certificate that names the most objects.
    ChoosesSizes,
    /// Answers a read in any epoch, with what the object was before a final write.
    HidesWrites,
    /// Lists an account a sliver at a time.
    ListsSlivers,
    /// Has a chain of late vertices certified behind one peer's back, links to it at the end, and says no more.
    KeepsASideChain,
    /// Keeps its batches, its headers and all history from whoever is about to lead.
    StarvesLeaders,
    /// Keeps the same from the honest validator that is furthest behind.
    StarvesTheSlowest,
    /// Fills its headers with many tiny batches, or with huge ones.
    ChoosesBatchSizes,
    /// Proposes late whenever it leads, often just in time.
    LeadsLate,
    /// Relays votes that are forged, old, for some peers only, or on what it refused; and forges certificates' votes.
    LiesInRelay,
}

impl Behaviour {
    /// Those that `node.toml` and the command line take.
    pub fn of_a_process() -> impl Iterator<Item = Self> {
        Self::iter().take_while(|behaviour| *behaviour != Self::InventsCertificates)
    }

    /// Their names, as a list for people.
    pub fn choices() -> String {
        Vec::from_iter(Self::of_a_process().map(|behaviour| behaviour.to_string())).join(", ")
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected one of {}", Behaviour::choices())]
pub struct UnknownBehaviour;

impl FromStr for Behaviour {
    type Err = UnknownBehaviour;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::of_a_process().find(|known| text.trim().eq_ignore_ascii_case(&known.to_string())).ok_or(UnknownBehaviour)
    }
}

impl TryFrom<String> for Behaviour {
    type Error = UnknownBehaviour;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// As much of a request as a lie about it needs.
#[derive(Clone, Copy)]
enum Asked {
    Transaction(TxDigest, ObjectRef),
    Unlock(UnlockDigest, ObjectRef),
    Certified(ObjectRef),
    Read,
}

pub struct Byzantine {
    behaviours: Vec<Behaviour>,
    signer: Signer,
    committee: Committee,
    asked: BTreeMap<Ticket, Asked>,
}

impl Byzantine {
    pub fn new(behaviours: &[Behaviour], signer: Signer, genesis: &Genesis) -> Self {
        Self { behaviours: behaviours.to_vec(), signer, committee: genesis.first_committee(), asked: BTreeMap::new() }
    }

    pub fn has(&self, behaviour: Behaviour) -> bool {
        self.behaviours.contains(&behaviour)
    }

    pub fn signer(&self) -> &Signer {
        &self.signer
    }

    /// Its vote for anything at all. `None` if it is not in `committee`.
    pub fn vote(&self, statement: Statement, committee: &Committee) -> Option<Vote> {
        Vote::sign_all([&statement], committee, &self.signer)?.pop()
    }

    /// An unlock vote that lists `listed`, whatever it has admitted.
    pub fn unlock_vote(
        &self,
        request: UnlockDigest,
        listed: Option<Certificate>,
        committee: &Committee,
    ) -> Option<Response> {
        let admitted = Vec::from_iter(listed);
        let statement = Statement::Unlock { request, admitted: admitted.iter().map(Certificate::digest).collect() };
        Some(Response::UnlockVote(UnlockVote { admitted, vote: self.vote(statement, committee)? }))
    }

    /// The request to give a process's cores. One that calls every coin spent does not help to certify it by relay.
    pub fn as_heard(&self, request: Request) -> Request {
        if self.has(Behaviour::ClaimsSpent) { request.without_relay() } else { request }
    }

    /// Call as the cores are given a request. One that is not shown here, or is the operator's, is answered honestly.
    pub fn request(&mut self, ticket: Ticket, request: &Request) {
        let asked = match request {
            Request::Transaction(signed) | Request::RelayedTransaction(signed) => {
                Asked::Transaction(signed.transaction.digest(), *signed.transaction.gas_coin())
            }
            Request::Unlock(signed) | Request::RelayedUnlock(signed) => {
                Asked::Unlock(signed.request.digest(), signed.request.gas)
            }
            Request::Certificate(certificate) => Asked::Certified(*certificate.transaction.gas_coin()),
            Request::UnlockCertificate(unlock) => Asked::Certified(unlock.request.gas),
            Request::Outcome(_) | Request::Receipt(_) | Request::Query(_) | Request::Read { .. } => Asked::Read,
            Request::Operator(_) => return,
        };
        self.asked.insert(ticket, asked);
    }

    /// Call on everything that the cores emit, and act on the result instead.
    pub fn output(&mut self, output: Output) -> Option<Output> {
        match output {
            Output::Reply(ticket, honest) => match self.asked.remove(&ticket) {
                Some(_) if self.has(Behaviour::Silent) => None,
                Some(asked) if self.has(Behaviour::SelectivelySilent) && !matches!(asked, Asked::Read) => None,
                Some(asked) => Some(Output::Reply(ticket, self.falsify(asked, honest))),
                None => Some(Output::Reply(ticket, honest)),
            },
            Output::Tell { .. } | Output::Ask { .. } if self.has(Behaviour::Silent) => None,
            Output::Tell { mut to, message: message @ PeerMessage::Relay(_) }
                if self.has(Behaviour::SelectivelySilent) =>
            {
                to.truncate(1);
                Some(Output::Tell { to, message })
            }
            other => {
                if let Output::Send(Message::LockManager(lock_manager::Input::Update(lock_manager::Update {
                    view,
                    ..
                }))) = &other
                {
                    self.committee = view.committee.clone();
                }
                Some(other)
            }
        }
    }

    /// Each behaviour lies about what the one before it left.
    fn falsify(&self, asked: Asked, mut response: Response) -> Response {
        for behaviour in &self.behaviours {
            if let Some(lie) = self.lie(*behaviour, asked, &response) {
                response = lie;
            }
        }
        response
    }

    /// `None` leaves the response as it is.
    fn lie(&self, behaviour: Behaviour, asked: Asked, honest: &Response) -> Option<Response> {
        use Behaviour::{ClaimsSpent, HidesCertificates, LiesInReads, SignsEverything, WrongEffects};
        match (behaviour, asked, honest) {
            (SignsEverything, Asked::Transaction(digest, _), Response::Refused(_)) => {
                let vote = self.vote(Statement::Transaction(digest), &self.committee)?;
                Some(Response::Vote { epoch: self.committee.epoch(), vote })
            }
            (SignsEverything, Asked::Unlock(request, _), Response::Refused(_))
            | (HidesCertificates, Asked::Unlock(request, _), Response::UnlockVote(_)) => {
                self.unlock_vote(request, None, &self.committee)
            }
            (
                WrongEffects,
                _,
                Response::Effects { effects, ordered, .. } | Response::Certified { effects, ordered, .. },
            ) => {
                let mut effects = effects.clone();
                effects.fee = inflated(effects.fee);
                effects.written.iter_mut().for_each(|(reference, _)| reference.digest.0[0] ^= 1);
                let proof = self.prove(Statement::Effects(effects.digest()))?;
                Some(Response::Effects { effects, proof, ordered: *ordered })
            }
            (WrongEffects, _, Response::Receipt { receipt, effects, .. }) => {
                let mut receipt = receipt.clone();
                receipt.outcome = UnlockOutcome::iter().find(|other| *other != receipt.outcome)?;
                let proof = self.prove(Statement::Receipt(receipt.digest()))?;
                Some(Response::Receipt { receipt, proof, effects: effects.clone() })
            }
            (ClaimsSpent, Asked::Transaction(_, key) | Asked::Unlock(_, key) | Asked::Certified(key), _) => {
                let by = Some(TxDigest(Digest::of("invented-spender", &key).0));
                Some(Refusal::Spent { key, by, settled: true }.into())
            }
            (LiesInReads, Asked::Read, Response::Answer(answer)) => Some(Response::Answer(doctored(answer.clone()))),
            (ClaimsSpent | LiesInReads, Asked::Read, Response::Effects { .. } | Response::Receipt { .. }) => {
                Some(Refusal::Unknown.into())
            }
            _ => None,
        }
    }

    fn prove(&self, statement: Statement) -> Option<Proof> {
        Some(Proof::Vote { epoch: self.committee.epoch(), vote: self.vote(statement, &self.committee)? })
    }
}

fn doctored(mut answer: Answer) -> Answer {
    let doctor_checkpoint = |certified: &mut CertifiedCheckpoint| certified.checkpoint.transactions ^= 1;
    match &mut answer {
        Answer::Status(status) => {
            status.epoch = Epoch(status.epoch.0.saturating_add(1000));
            status.built = status.built.saturating_add(1000);
            status.certified = status.built;
        }
        Answer::Object(report) => {
            report.object.iter_mut().for_each(doctor_object);
            report.holds.clear();
        }
        Answer::Owned { objects, .. } => {
            objects.pop();
            objects.iter_mut().for_each(doctor_object);
        }
        Answer::History(spends) => spends.clear(),
        Answer::Activity(activity) => {
            activity.items.pop();
            activity.items.iter_mut().for_each(|item| item.effects.fee = inflated(item.effects.fee));
            activity.keeps_older = false;
        }
        Answer::Names(claims) => {
            for claim in claims {
                *claim = if claim.is_some() { None } else { Some(wire::Named::Object) };
            }
        }
        Answer::Record(record) => match &mut record.entry {
            Entry::Transaction { effects, .. } => effects.fee = inflated(effects.fee),
            Entry::Unlock(receipt) => receipt.fee = inflated(receipt.fee),
        },
        Answer::Event(inclusion) => doctor_checkpoint(&mut inclusion.checkpoint),
        Answer::Checkpoints(page) | Answer::EpochEnds(page) => page.iter_mut().for_each(doctor_checkpoint),
        Answer::Contents(entries) => _ = entries.pop(),
        Answer::Run(contents) => contents.iter_mut().for_each(|entries| _ = entries.pop()),
        Answer::Ancestors(chain) => chain.iter_mut().for_each(|checkpoint| checkpoint.transactions ^= 1),
        Answer::Chunk(chunk) => chunk.objects.iter_mut().for_each(doctor_object),
        _ => {}
    }
    answer
}

/// A later version, which a careless reader prefers, with more money in it.
fn doctor_object(object: &mut Object) {
    let mut data = ObjectData::clone(object);
    data.version.0 = data.version.0.saturating_add(1);
    if let Contents::Coin(balance) = &mut data.contents {
        *balance = inflated(*balance);
    }
    *object = Object::new(data);
}

fn inflated(amount: Amount) -> Amount {
    Amount(amount.0.wrapping_add(1_000_000))
}

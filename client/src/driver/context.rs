//! What a task may see and do while it handles one event.

use super::{
    OperationId,
    follower::Follower,
    lies::Lies,
    links::{Links, State},
    recent::Recent,
    round::Round,
    tasks::Task,
};
use crate::{Committees, Validator};
use cuttlefish_crypto::{Committee, Epoch, Signers, Timestamp, ValidatorIndex, Verifier};
use cuttlefish_protocol::{
    Certificate, ObjectId, TxDigest,
    wire::{Read, Request, RequestId},
};
use std::{collections::BTreeMap, fmt};

/// Belongs to no operation, so its response is dropped.
const UNHEEDED_REQUEST: RequestId = 1;

/// What all operations share.
pub(super) struct World {
    pub now: Timestamp,
    pub committees: Committees,
    pub verifier: Verifier,
    pub links: Links,
    pub follower: Follower,
    pub recent: Recent,
    pub lies: Lies,
    pub relays: bool,
}

/// Why a task started another. A task runs one of each at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Errand {
    /// To prove a member's word that this transaction spent an input.
    Probe(ValidatorIndex, TxDigest),
    OwnCertificate,
    ParentCertificate(ObjectId),
    Effects(TxDigest),
    Object(ObjectId),
}

pub(super) struct Context<'a> {
    pub world: &'a mut World,
    pub round: &'a mut Round,
    pub started: Timestamp,
    pub deadline: Timestamp,
    pub errands: &'a BTreeMap<Errand, OperationId>,
    pub spawned: Vec<(Errand, Box<dyn Task>)>,
    pub wake: Timestamp,
}

impl Context<'_> {
    pub fn now(&self) -> Timestamp {
        self.world.now
    }

    pub fn committee(&self) -> &Committee {
        self.world.committees.current()
    }

    pub fn epoch(&self) -> Epoch {
        self.committee().epoch()
    }

    pub fn ask_all(&mut self, request: Request) {
        self.ask(self.committee().indices().collect(), request);
    }

    /// Sends a relayed request as it is, or without relay if that could not work.
    pub fn ask_for_votes(&mut self, relayed: Request) {
        self.ask_all(if self.may_relay() { relayed } else { relayed.without_relay() });
    }

    /// Saves waiting for the validators' deadline, when it turns out that too few of them can relay.
    pub fn stop_relaying_if_futile(&mut self) {
        if let Some(relayed) = self.round.relayed().filter(|_| !self.may_relay()) {
            self.ask_all(relayed.without_relay());
        }
    }

    fn may_relay(&self) -> bool {
        let committee = self.committee();
        self.world.relays && committee.is_quorum(self.world.links.relaying(committee))
    }

    /// Only members that are in our epoch, and have kept all that they signed in it, will answer.
    pub fn read_from_all(&mut self, read: Read) {
        self.ask_all(Request::Read { epoch: self.epoch(), read });
    }

    pub fn ask(&mut self, members: Signers, request: Request) {
        self.round.ask(request, self.world.committees.current(), members, self.world.now);
    }

    pub fn retry(&mut self, member: ValidatorIndex) {
        self.round.retry(member, self.world.now);
    }

    /// Hands a member a certificate that it may lack.
    pub fn offer(&mut self, member: ValidatorIndex, certificate: Certificate) {
        let committee = self.world.committees.current();
        if let Some(member) = committee.member(member).filter(|_| certificate.epoch == committee.epoch()) {
            self.world.links.send(&member.key, UNHEEDED_REQUEST, &Request::Certificate(certificate));
        }
    }

    /// A member says that it is in `epoch`. If that is later than ours, it is asked to prove so.
    pub fn note_epoch(&mut self, member: ValidatorIndex, epoch: Epoch) {
        let committee = self.world.committees.current();
        if let Some(member) = committee.member(member).filter(|_| epoch > committee.epoch()) {
            self.world.follower.note_claim(member.key);
        }
    }

    /// Only for what no honest member could have said. `what` completes "it".
    pub fn accuse(&mut self, members: Signers, what: impl fmt::Display) {
        if !members.is_empty() {
            for validator in self.validators(members) {
                self.world.lies.add(validator, &what);
            }
        }
    }

    /// Whether it is `time` yet. If not, the task is reviewed again then.
    pub fn has_come(&mut self, time: Timestamp) -> bool {
        if time > self.now() {
            self.wake = self.wake.min(time);
        }
        time <= self.now()
    }

    /// Whether waiting can bring no answer from a member outside `members`.
    pub fn all_others_are_down(&self, members: Signers) -> bool {
        let down = self.world.links.members(self.committee(), |state| matches!(state, State::Down(_)));
        down.union(members).len() == self.committee().size()
    }

    pub fn validators(&self, members: Signers) -> Vec<Validator> {
        Validator::all(self.committee()).filter(|validator| members.contains(validator.index)).collect()
    }

    pub fn spawn(&mut self, errand: Errand, task: impl Task + 'static) {
        if !self.errands.contains_key(&errand) && self.spawned.iter().all(|(other, _)| *other != errand) {
            self.spawned.push((errand, Box::new(task)));
        }
    }

    pub fn has_errand(&self, wanted: impl Fn(&Errand) -> bool) -> bool {
        self.errands.keys().chain(self.spawned.iter().map(|(errand, _)| errand)).any(wanted)
    }
}

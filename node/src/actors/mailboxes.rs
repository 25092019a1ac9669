//! The cores' inputs. An actix mailbox wakes its thread for every message and cannot be measured, so it carries only
//! a [`Wake`], and at most one between two steps.

use actix::Recipient;
use cuttlefish_cores::{Message, Role};
use cuttlefish_network::Permit;
use parking_lot::Mutex;
use std::mem;
use strum::IntoEnumIterator;
use tokio::sync::OwnedSemaphorePermit;

/// With this much of clients' requests waiting for the lock manager, the rest stay in admission, where order is fair.
const CONGESTED_BYTES: usize = 4 << 20;

pub(crate) struct Wake;

impl actix::Message for Wake {
    type Result = ();
}

/// A peer's frame keeps its share of that peer's budgets, in bytes and in frames, until its step is over.
pub(crate) struct Lease {
    pub bytes: Permit,
    pub _place: OwnedSemaphorePermit,
}

#[derive(Default)]
pub(crate) struct Mail {
    pub messages: Vec<Message>,
    pub leases: Vec<Lease>,
    /// Of what came from clients and peers. What cores tell each other is bounded by the requests behind it.
    bytes: usize,
}

#[derive(Default)]
struct Mailbox {
    mail: Mail,
    /// `None` while a wake-up is under way.
    bell: Option<Recipient<Wake>>,
}

/// All under one lock, so that no core can act on a step's output before the other cores have theirs.
pub(crate) struct Mailboxes(Mutex<Vec<Mailbox>>);

impl Mailboxes {
    pub fn new() -> Self {
        Self(Mutex::new(Role::iter().map(|_| Mailbox::default()).collect()))
    }

    pub fn deliver(&self, messages: impl IntoIterator<Item = Message>) {
        self.deliver_with(messages, |_| ());
    }

    /// Delivers what ingress made of requests that were charged `bytes`.
    pub fn deliver_requests(&self, messages: Vec<Message>, bytes: usize) {
        self.deliver_with(messages, |boxes| {
            let mail = &mut boxes[Role::LockManager as usize].mail;
            mail.bytes += if mail.messages.is_empty() { 0 } else { bytes };
        });
    }

    /// Delivers the messages of one frame, which are all for one core.
    pub fn deliver_frame(&self, messages: Vec<Message>, lease: Lease) {
        let Some(role) = messages.first().map(Message::role) else { return };
        self.deliver_with(messages, |boxes| {
            let mail = &mut boxes[role as usize].mail;
            mail.bytes += lease.bytes.bytes();
            mail.leases.push(lease);
        });
    }

    fn deliver_with(&self, messages: impl IntoIterator<Item = Message>, account: impl FnOnce(&mut [Mailbox])) {
        let mut bells = Vec::new();
        let mut boxes = self.0.lock();
        for message in messages {
            let mailbox = &mut boxes[message.role() as usize];
            mailbox.mail.messages.push(message);
            bells.extend(mailbox.bell.take());
        }
        account(&mut boxes);
        drop(boxes);
        bells.iter().for_each(|bell| bell.do_send(Wake));
    }

    /// Makes a core take a step.
    pub fn ring(&self, role: Role) {
        let bell = self.0.lock()[role as usize].bell.take();
        bell.inspect(|bell| bell.do_send(Wake));
    }

    /// Empties a mailbox. `bell` is rung when something next arrives.
    pub fn take(&self, role: Role, bell: Recipient<Wake>) -> Mail {
        let empty = Mailbox { mail: Mail::default(), bell: Some(bell) };
        let mail = mem::replace(&mut self.0.lock()[role as usize], empty).mail;
        if role == Role::LockManager && mail.bytes >= CONGESTED_BYTES {
            self.ring(Role::Ingress);
        }
        mail
    }

    pub fn is_congested(&self) -> bool {
        self.depth(Role::LockManager).1 >= CONGESTED_BYTES
    }

    /// In messages and in bytes.
    pub fn depth(&self, role: Role) -> (usize, usize) {
        let mail = &self.0.lock()[role as usize].mail;
        (mail.messages.len(), mail.bytes)
    }
}

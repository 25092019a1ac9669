//! Which validators are connected, and what waits to be sent to each.

use cuttlefish_crypto::{Committee, PublicKey, Signers, Timestamp};
use cuttlefish_protocol::wire::{Request, RequestId};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Not yet up, since then. The transport holds what is sent meanwhile.
    Connecting(Timestamp),
    Up,
    Down(Timestamp),
}

struct Link {
    state: State,
    /// The validator has said that it is too old for that, and is asked for its vote instead.
    cannot_relay: bool,
    outbox: Vec<(RequestId, Request)>,
}

#[derive(Default)]
pub(super) struct Links {
    links: BTreeMap<PublicKey, Link>,
    pub seeds: BTreeSet<PublicKey>,
}

impl Links {
    /// Keeps a link to each member and seed, and to nobody else.
    pub fn follow(&mut self, committee: &Committee, now: Timestamp) {
        let members = committee.roster().members().iter().map(|member| member.key);
        let wanted: BTreeSet<_> = members.chain(self.seeds.iter().copied()).collect();
        self.links.retain(|key, _| wanted.contains(key));
        for key in wanted {
            self.links.entry(key).or_insert(Link {
                state: State::Connecting(now),
                cannot_relay: false,
                outbox: Vec::new(),
            });
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = PublicKey> {
        self.links.keys().copied()
    }

    /// Gives the state before.
    pub fn set(&mut self, key: &PublicKey, up: bool, now: Timestamp) -> Option<State> {
        let link = self.links.get_mut(key)?;
        let state = match link.state {
            _ if up => State::Up,
            State::Up => State::Down(now),
            State::Connecting(since) | State::Down(since) => State::Down(since),
        };
        // It may come back upgraded.
        link.cannot_relay &= up;
        Some(std::mem::replace(&mut link.state, state))
    }

    pub fn note_cannot_relay(&mut self, key: &PublicKey) {
        self.links.entry(*key).and_modify(|link| link.cannot_relay = true);
    }

    /// The members that may relay their votes.
    pub fn relaying(&self, committee: &Committee) -> Signers {
        self.members_where(committee, |link| !link.cannot_relay && !matches!(link.state, State::Down(_)))
    }

    /// Since when it has not been up.
    pub fn absent_since(&self, key: &PublicKey) -> Option<Timestamp> {
        match self.links.get(key)?.state {
            State::Up => None,
            State::Connecting(since) | State::Down(since) => Some(since),
        }
    }

    pub fn members(&self, committee: &Committee, wanted: impl Fn(State) -> bool) -> Signers {
        self.members_where(committee, |link| wanted(link.state))
    }

    fn members_where(&self, committee: &Committee, wanted: impl Fn(&Link) -> bool) -> Signers {
        let members = committee.indices().zip(committee.roster().members());
        let fits = |key| self.links.get(key).is_some_and(&wanted);
        members.filter(|(_, member)| fits(&member.key)).map(|(index, _)| index).collect()
    }

    /// Drops the request if the link is down; whoever waits for an answer asks again when it is back.
    pub fn send(&mut self, key: &PublicKey, id: RequestId, request: &Request) {
        if let Some(link) = self.links.get_mut(key).filter(|link| !matches!(link.state, State::Down(_))) {
            link.outbox.push((id, if link.cannot_relay { request.without_relay() } else { request.clone() }));
        }
    }

    pub fn take_requests(&mut self) -> Option<(PublicKey, Vec<(RequestId, Request)>)> {
        let (key, link) = self.links.iter_mut().find(|(_, link)| !link.outbox.is_empty())?;
        Some((*key, std::mem::take(&mut link.outbox)))
    }
}

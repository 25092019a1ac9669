use super::Sync;
use crate::{Output, Peer, stage::Stage, store::schema::committee_of};
use cuttlefish_crypto::{Committee, PublicKey};
use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
};

/// Whom to keep links to, and whose turn it is to be asked.
#[derive(Default)]
pub(super) struct Peers {
    addresses: BTreeMap<PublicKey, String>,
    unreachable: BTreeSet<PublicKey>,
    current: Option<PublicKey>,
}

impl Peers {
    pub fn current(&self) -> Option<PublicKey> {
        self.current
    }

    pub fn len(&self) -> usize {
        self.addresses.len()
    }

    pub fn link(&mut self, peer: PublicKey, up: bool) {
        _ = if up { self.unreachable.remove(&peer) } else { self.unreachable.insert(peer) };
    }

    /// Moves on to the next reachable peer, if there is one.
    pub fn advance(&mut self) -> bool {
        let later = self.addresses.range((self.current.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
        self.current = later.chain(&self.addresses).map(|(key, _)| *key).find(|key| !self.unreachable.contains(key));
        self.current.is_some()
    }
}

impl Sync {
    /// Our epoch's committee, the one before while its end is not certified, the newest proved, and the seeds.
    pub(super) fn refresh_peers(&mut self) {
        let (progress, stage) = self.position();
        let previous = progress.epoch.previous().filter(|_| stage == Stage::Starting);
        let previous = previous.and_then(|epoch| committee_of(&self.staged, &self.context.first, epoch));
        let mut rosters: Vec<_> = previous.iter().map(Committee::roster).chain([&progress.roster]).collect();
        rosters.extend((self.tip.epoch() > progress.epoch).then(|| self.tip.roster()));

        let members =
            rosters.into_iter().flat_map(|roster| roster.members()).map(|member| (member.key, &member.address));
        let seeds = self.context.settings.seeds.iter().map(|seed| (seed.key, &seed.address));
        let mut addresses: BTreeMap<_, _> = seeds.chain(members).map(|(key, address)| (key, address.clone())).collect();
        addresses.remove(&self.context.signer.key());
        if addresses != self.peers.addresses {
            let peers = addresses.iter().map(|(key, address)| Peer { key: *key, address: address.clone() });
            self.outbox.push(Output::Peers(peers.collect()));
            self.peers.unreachable.retain(|key| addresses.contains_key(key));
            self.peers.addresses = addresses;
        }
    }
}

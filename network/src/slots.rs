//! Who may hold a connection to a listener, and on whose budget.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Instant,
};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::{
    Closed, Options, PeerKey,
    budget::{Budget, Pool},
};

/// What a listener's connections hold now, for gauges. Each link reports through its own sender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    pub client_connections: usize,
    pub client_receive_bytes: usize,
    pub client_send_bytes: usize,
    pub peer_connections: usize,
    pub peer_receive_bytes: usize,
    pub peer_send_bytes: usize,
}

/// Connections that share budgets: all the clients, or those of one privileged key. Oldest first.
struct Group {
    receive: Pool,
    send: Pool,
    members: BTreeMap<u64, Member>,
}

struct Member {
    key: Option<PeerKey>,
    last_frame: Arc<Mutex<Instant>>,
    evict: oneshot::Sender<Closed>,
}

impl Member {
    fn evict(self, reason: &str) {
        let _ = self.evict.send(Closed::Locally(reason.into()));
    }
}

impl Group {
    fn new(pool: impl Fn() -> Pool) -> Self {
        Self { receive: pool(), send: pool(), members: BTreeMap::new() }
    }
}

/// One admitted connection's entitlements.
pub(crate) struct Slot {
    pub(crate) id: u64,
    pub(crate) privileged: bool,
    pub(crate) receive: Budget,
    pub(crate) send: Budget,
    pub(crate) last_frame: Arc<Mutex<Instant>>,
    pub(crate) evicted: oneshot::Receiver<Closed>,
}

pub(crate) struct Slots {
    options: Options,
    clients: Group,
    peers: BTreeMap<PeerKey, Group>,
    next_id: u64,
}

impl Slots {
    pub(crate) fn new(options: &Options) -> Self {
        let clients = Group::new(|| Pool::for_clients(options));
        Self { options: options.clone(), clients, peers: BTreeMap::new(), next_id: 0 }
    }

    pub(crate) fn admit(&mut self, key: Option<PeerKey>) -> Result<Slot, Closed> {
        let (group, privileged) = match key.and_then(|key| self.peers.get_mut(&key)) {
            Some(group) => {
                // The oldest is the likeliest to be left over from before the peer restarted.
                if group.members.len() >= self.options.connections_per_peer
                    && let Some((_, oldest)) = group.members.pop_first()
                {
                    oldest.evict("replaced by a newer connection with the same key");
                }
                (group, true)
            }
            None => {
                self.make_room_for_client()?;
                (&mut self.clients, false)
            }
        };
        self.next_id += 1;
        let (evict, evicted) = oneshot::channel();
        let last_frame = Arc::new(Mutex::new(Instant::now()));
        group.members.insert(self.next_id, Member { key, last_frame: last_frame.clone(), evict });
        let (receive, send) = (group.receive.budget(), group.send.budget());
        Ok(Slot { id: self.next_id, privileged, receive, send, last_frame, evicted })
    }

    fn make_room_for_client(&mut self) -> Result<(), Closed> {
        let clients = &mut self.clients.members;
        if clients.len() < self.options.max_clients {
            return Ok(());
        }
        let quietest = clients.iter().map(|(&id, member)| (*member.last_frame.lock(), id)).min();
        let idle = quietest.filter(|(last_frame, _)| last_frame.elapsed() >= self.options.stall_timeout);
        let member = idle.and_then(|(_, id)| clients.remove(&id));
        member.ok_or_else(|| Closed::Locally("busy: too many clients".into()))?.evict("busy: idle for too long");
        Ok(())
    }

    pub(crate) fn release(&mut self, id: u64, key: Option<PeerKey>) {
        self.clients.members.remove(&id);
        if let Some(group) = key.and_then(|key| self.peers.get_mut(&key)) {
            group.members.remove(&id);
        }
    }

    pub(crate) fn set_privileged(&mut self, keys: &BTreeSet<PeerKey>) {
        let demoted = self.peers.extract_if(.., |key, _| !keys.contains(key)).flat_map(|(_, group)| group.members);
        let promoted =
            self.clients.members.extract_if(.., |_, member| member.key.is_some_and(|key| keys.contains(&key)));
        for (_, member) in demoted.chain(promoted) {
            member.evict("this key's privileges changed");
        }
        for &key in keys {
            self.peers.entry(key).or_insert_with(|| Group::new(|| Pool::for_peer(&self.options)));
        }
    }

    pub(crate) fn usage(&self) -> Usage {
        Usage {
            client_connections: self.clients.members.len(),
            client_receive_bytes: self.clients.receive.used(),
            client_send_bytes: self.clients.send.used(),
            peer_connections: self.peers.values().map(|group| group.members.len()).sum(),
            peer_receive_bytes: self.peers.values().map(|group| group.receive.used()).sum(),
            peer_send_bytes: self.peers.values().map(|group| group.send.used()).sum(),
        }
    }
}

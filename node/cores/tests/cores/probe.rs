//! One validator's cores, alone, on a store whose reads and writes are measured.

use crate::net::*;
use cuttlefish_cores::{
    Cores, Message, Output, PeerMessage, Role, Ticket,
    store::{Lookup, MemoryStore, Store, Table, Visitor, Write, WriteBatch},
};
use cuttlefish_crypto::{PublicKey, Timestamp};
use cuttlefish_protocol::wire::{Request, Response};
use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};
use strum::IntoEnumIterator;

/// Counts the bytes that the cores read of all but consensus and the lock manager's journals.
struct Counting(Arc<dyn Store>, Arc<AtomicUsize>);

impl Counting {
    fn note(&self, table: Table, bytes: usize) {
        if !matches!(table, Table::Consensus | Table::Votes | Table::Queue) {
            self.1.fetch_add(bytes, Ordering::Relaxed);
        }
    }
}

impl Lookup for Counting {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        self.0.get(table, key).inspect(|value| self.note(table, value.len()))
    }
}

impl Store for Counting {
    fn scan(&self, table: Table, from: &[u8], to: &[u8], visit: Visitor) {
        self.0.scan(table, from, to, &mut |key, value| {
            self.note(table, key.len() + value.len());
            visit(key, value)
        });
    }

    fn snapshot(self: Arc<Self>) -> Arc<dyn Store> {
        Arc::new(Self(self.0.clone().snapshot(), self.1.clone()))
    }
}

pub struct Probe {
    cores: Cores,
    store: Arc<MemoryStore>,
    read: Arc<AtomicUsize>,
    now: Timestamp,
    told: Vec<PeerMessage>,
    pub syncs: usize,
    pub largest_write: usize,
}

impl Probe {
    pub fn open(net: &TestNet, store: MemoryStore) -> Self {
        let (store, read) = (Arc::new(store), Arc::new(AtomicUsize::new(0)));
        let (signer, counting) = (net.validators[A].signer.clone(), Arc::new(Counting(store.clone(), read.clone())));
        let cores = Cores::open(net.genesis.clone(), signer, net.settings.clone(), counting, net.now).unwrap();
        let mut probe = Self { cores, store, read, now: net.now, told: Vec::new(), syncs: 0, largest_write: 0 };
        Role::iter().for_each(|role| _ = probe.step(role));
        while probe.cores.core(Role::Executor).next_wake().is_some() {
            probe.step(Role::Executor);
        }
        probe
    }

    /// Settles, on an earlier copy of A's store, the commits that A has had since.
    pub fn settling_again(net: &TestNet, earlier: MemoryStore) -> Self {
        let rows = net.rows(A, Table::Consensus).into_iter();
        let writes = rows.map(|(key, value)| Write::Put { table: Table::Consensus, key, value }).collect();
        earlier.write(WriteBatch { writes, sync: true });
        Self::open(net, earlier)
    }

    fn step(&mut self, role: Role) -> Option<Response> {
        let (mut roles, mut reply) = (VecDeque::from([role]), None);
        while let Some(role) = roles.pop_front() {
            let batch = self.cores.core(role).take_writes(self.now).unwrap();
            self.syncs += usize::from(batch.sync);
            self.largest_write = self.largest_write.max(batch.writes.iter().map(size_of_write).sum());
            self.store.write(batch);
            for output in self.cores.core(role).written() {
                match output {
                    Output::Send(message) => {
                        roles.push_back(message.role());
                        self.cores.handle(message, self.now);
                    }
                    Output::Reply(_, response) => reply = Some(response),
                    Output::Tell { message, .. } => self.told.push(message),
                    _ => {}
                }
            }
        }
        reply
    }

    /// What it tells its peers in return.
    pub fn hear(&mut self, from: PublicKey, message: PeerMessage) -> Vec<PeerMessage> {
        let message = Message::from_peer(from, message);
        let role = message.role();
        self.told.clear();
        self.cores.handle(message, self.now);
        self.step(role);
        std::mem::take(&mut self.told)
    }

    pub fn take_read(&self) -> usize {
        self.read.swap(0, Ordering::Relaxed)
    }

    /// The answer, and the bytes that were read for it.
    pub fn ask(&mut self, request: Request) -> (Response, usize) {
        self.take_read();
        self.cores.handle(Message::request(Ticket(1), request, false), self.now);
        (self.step(Role::Ingress).unwrap(), self.take_read())
    }
}

pub fn copy_of_a(net: &TestNet) -> MemoryStore {
    net.validators[A].store.after_crash(usize::MAX)
}

fn size_of_write(write: &Write) -> usize {
    match write {
        Write::Put { value, .. } => value.len(),
        Write::Delete { .. } | Write::DeleteRange { .. } => 0,
    }
}

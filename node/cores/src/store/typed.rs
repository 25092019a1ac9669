use super::{Lookup, Store, Table};
use cuttlefish_crypto::{Epoch, encoding::decode};
use cuttlefish_protocol::{
    Address, EntryId, EventKey, ObjectDigest, ObjectId, TxDigest, Version, wire::SnapshotCursor,
};
use serde::de::DeserializeOwned;
use std::{cmp::Reverse, marker::PhantomData};

/// Above every key of every table.
const PAST_ALL_KEYS: [u8; 128] = [0xff; 128];

/// A fixed-width encoding that sorts as the value does.
pub(crate) trait Key {
    fn append_to(&self, bytes: &mut Vec<u8>);

    fn to_key(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(80);
        self.append_to(&mut bytes);
        bytes
    }

    /// Just above every key that starts with this one.
    fn past_prefix(&self) -> Vec<u8> {
        [&self.to_key()[..], &PAST_ALL_KEYS].concat()
    }
}

macro_rules! key {
    ($($kind:ty: |$value:ident| $bytes:expr;)*) => {$(
        impl Key for $kind {
            fn append_to(&self, bytes: &mut Vec<u8>) {
                let $value = self;
                bytes.extend_from_slice(&$bytes[..]);
            }
        }
    )*};
}

key! {
    (): |_nothing| [0u8; 0];
    u64: |number| number.to_be_bytes();
    Epoch: |epoch| epoch.0.to_be_bytes();
    Reverse<Version>: |version| (!version.0.0).to_be_bytes();
    Reverse<u64>: |number| (!number.0).to_be_bytes();
    Address: |address| address.0;
    EventKey: |event| event.0;
    ObjectId: |id| id.0;
    TxDigest: |digest| digest.0;
    ObjectDigest: |digest| digest.0;
}

impl Key for EntryId {
    fn append_to(&self, bytes: &mut Vec<u8>) {
        let (digest, kind) = match self {
            Self::Transaction(digest) => (digest.0, 0),
            Self::Unlock(digest) => (digest.0, 1),
        };
        bytes.extend_from_slice(&digest);
        bytes.push(kind);
    }
}

impl Key for SnapshotCursor {
    fn append_to(&self, bytes: &mut Vec<u8>) {
        let (kind, name) = match self {
            Self::Start => (0, [0; 32]),
            Self::Object(id) => (1, id.0),
            Self::Event(key) => (2, key.0),
        };
        bytes.push(kind);
        bytes.extend_from_slice(&name);
    }
}

impl<A: Key, B: Key> Key for (A, B) {
    fn append_to(&self, bytes: &mut Vec<u8>) {
        self.0.append_to(bytes);
        self.1.append_to(bytes);
    }
}

/// A table, or one named record of it, with the types of its keys and values.
pub(crate) struct Typed<K, V> {
    pub table: Table,
    name: &'static str,
    types: PhantomData<fn(K) -> V>,
}

impl<V> Typed<(), V> {
    pub const fn meta(name: &'static str) -> Self {
        Self { table: Table::Meta, name, types: PhantomData }
    }
}

impl<K: Key, V: DeserializeOwned> Typed<K, V> {
    pub const fn new(table: Table) -> Self {
        Self { table, name: "", types: PhantomData }
    }

    pub fn key(&self, key: &K) -> Vec<u8> {
        let mut bytes = key.to_key();
        bytes.extend_from_slice(self.name.as_bytes());
        bytes
    }

    pub fn get(&self, store: &(impl Lookup + ?Sized), key: &K) -> Option<V> {
        store.get(self.table, &self.key(key)).map(|bytes| self.decode(&bytes))
    }

    pub fn contains(&self, store: &(impl Lookup + ?Sized), key: &K) -> bool {
        store.get(self.table, &self.key(key)).is_some()
    }

    /// Visits, while `visit` says to go on, the keys that start with `prefix` and are at or above `from`.
    pub fn scan(&self, store: &dyn Store, prefix: &impl Key, from: &[u8], mut visit: impl FnMut(&[u8], V) -> bool) {
        let start = prefix.to_key();
        store.scan(self.table, from.max(&start), &prefix.past_prefix(), &mut |key, value| {
            visit(key, self.decode(value))
        });
    }

    /// Only this validator writes its store, so it must not go on from a value that it cannot read.
    pub fn decode(&self, bytes: &[u8]) -> V {
        decode(bytes).unwrap_or_else(|error| panic!("the store is corrupt: {:?} {}: {error}", self.table, self.name))
    }
}

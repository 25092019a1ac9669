//! Every idempotency key that a wallet has used on one chain, with its order and its result. None is ever forgotten.
//!
//! All accounts share the file, so that an order which is repeated with another sponsor is not paid again.

use super::{Claim, log::Log};
use crate::{
    Path,
    wallet::{Done, StoreError, WalletError},
};
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{Address, Amount, Effects, Receipt};
use serde::{Deserialize, Serialize};
use std::{collections::HashMap, sync::Arc, time::Duration};

/// What has been read of the file. Whoever reads or adds to it holds its lock.
pub(in crate::wallet) struct Orders {
    log: Log,
    index: Index,
}

#[derive(Default)]
struct Index {
    /// By key.
    orders: HashMap<Digest, (Digest, Option<Outcome>)>,
    /// Oldest first.
    lists: Vec<List>,
}

/// A final transaction, and the position of one order's coin among its new objects.
pub(in crate::wallet) type Outcome = (Arc<Done>, u16);

/// A list of payments that has been begun.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::wallet) struct List {
    pub name: Digest,
    /// Its rows' keys derive from this. A list that amends another has that one's.
    pub series: Digest,
    pub rows: Digest,
    pub from: Address,
    pub is_finished: bool,
}

#[derive(Serialize, Deserialize)]
enum Record {
    Claimed(Vec<Claim>),
    Ran(Vec<Ran>),
    Listed(List),
}

#[derive(Serialize, Deserialize)]
struct Ran {
    claims: Vec<(Claim, u16)>,
    effects: Effects,
    was_fast: bool,
    unlock: Option<Receipt>,
    fee: Amount,
    latency: Duration,
    swept: Option<Amount>,
}

impl Orders {
    pub(super) fn new(log: Log) -> Self {
        Self { log, index: Index::default() }
    }

    /// Takes in what other processes have added.
    pub fn catch_up(&mut self) -> Result<(), StoreError> {
        self.log.read(|record| self.index.apply(record))?;
        self.log.sync()
    }

    pub fn is_claimed(&self, key: &Digest) -> bool {
        self.index.orders.contains_key(key)
    }

    /// The order's first result, if it has one.
    pub fn outcome(&self, claim: &Claim) -> Result<Option<Outcome>, WalletError> {
        match self.index.orders.get(&claim.key) {
            Some((order, _)) if *order != claim.order => Err(WalletError::KeyReused),
            Some((_, outcome)) => Ok(outcome.clone()),
            None => Ok(None),
        }
    }

    /// Binds each key to its order, or none of them.
    pub fn claim(&mut self, claims: impl IntoIterator<Item = Claim>) -> Result<(), WalletError> {
        let mut new = Vec::new();
        for claim in claims {
            self.outcome(&claim)?;
            if !self.is_claimed(&claim.key) {
                new.push(claim);
            }
        }
        if !new.is_empty() {
            self.add(Record::Claimed(new))?;
        }
        Ok(())
    }

    pub fn record<'a>(
        &mut self,
        results: impl IntoIterator<Item = (&'a [(Claim, u16)], &'a Done)>,
    ) -> Result<(), StoreError> {
        let stored = |(claims, done): (&[(Claim, u16)], &Done)| {
            let Done { effects, path, unlock, fee, latency, swept } = done.clone();
            Ran { claims: claims.to_vec(), effects, was_fast: path == Path::Fast, unlock, fee, latency, swept }
        };
        self.add(Record::Ran(results.into_iter().map(stored).collect()))
    }

    /// Newest first.
    pub fn lists(&self) -> impl Iterator<Item = &List> {
        self.index.lists.iter().rev()
    }

    pub fn record_list(&mut self, list: &List) -> Result<(), StoreError> {
        if self.index.lists.contains(list) { Ok(()) } else { self.add(Record::Listed(list.clone())) }
    }

    fn add(&mut self, record: Record) -> Result<(), StoreError> {
        let appended = self.log.append(&record);
        if appended.is_ok() {
            self.index.apply(record);
        } else {
            // The record may be in the file all the same, so the file is read again.
            self.log.rewind();
            self.index = Index::default();
        }
        appended
    }
}

impl Index {
    fn apply(&mut self, record: Record) {
        match record {
            Record::Claimed(claims) => {
                for claim in claims {
                    self.orders.entry(claim.key).or_insert((claim.order, None));
                }
            }
            Record::Ran(transactions) => transactions.into_iter().for_each(|ran| self.apply_result(ran)),
            Record::Listed(list) => {
                self.lists.retain(|earlier| earlier.name != list.name);
                for version in self.lists.iter_mut().filter(|earlier| earlier.series == list.series) {
                    version.is_finished = list.is_finished;
                }
                self.lists.push(list);
            }
        }
    }

    fn apply_result(&mut self, Ran { claims, effects, was_fast, unlock, fee, latency, swept }: Ran) {
        let path = if was_fast { Path::Fast } else { Path::Consensus };
        let done = Arc::new(Done { effects, path, unlock, fee, latency, swept });
        for (claim, position) in claims {
            let (_, outcome) = self.orders.entry(claim.key).or_insert((claim.order, None));
            outcome.get_or_insert_with(|| (done.clone(), position));
        }
    }
}

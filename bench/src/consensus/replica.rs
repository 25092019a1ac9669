//! One validator's consensus, with a source of items in place of the ledger.

use anyhow::{Context, Result};
use bytes::Bytes;
use cuttlefish_consensus::{Consensus, Message, Parameters, Recipient, Urgency, read_commit};
use cuttlefish_crypto::{
    Committee, PublicKey, Signer, Timestamp, ValidatorIndex, ValidatorKeys, Verifier,
    encoding::{decode, encode},
};
use cuttlefish_network::{Connection, Endpoint, Frame, FrameSender, Listener};
use cuttlefish_node::{RocksStore, cores::store::EpochStorage};
use hdrhistogram::Histogram;
use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
    ops::Range,
    sync::{
        Arc,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    time::{Duration, Instant},
};
use tokio::task::JoinSet;

const MIN_SLEEP: Duration = Duration::from_millis(1);

#[derive(Clone)]
pub(super) struct Load {
    /// Of one validator.
    pub per_second: f64,
    pub item_bytes: usize,
    pub start: Instant,
    /// Items that are ordered in this time since `start` count.
    pub window: Range<Duration>,
}

pub(super) struct Measured {
    pub latency_us: Histogram<u64>,
    /// For each item of the window that was refused or is stuck, the time from when it fell due until the end.
    pub lost_us: Histogram<u64>,
    pub refused: u64,
    /// This validator's items in the order so far, warm-up included.
    ordered: u64,
    /// A hash of each commit's authors and item numbers.
    pub commits: Vec<u64>,
}

pub(super) struct Replica {
    engine: Engine,
    /// Dropping these ends the engine's input, and so the engine.
    network: JoinSet<()>,
}

struct Engine {
    me: PublicKey,
    committee: Committee,
    consensus: Consensus<EpochStorage>,
    storage: EpochStorage,
    store: Arc<RocksStore>,
    /// Each frame holds a permit of its link, which bounds this queue.
    inbox: Receiver<(ValidatorIndex, Frame)>,
    peers: BTreeMap<ValidatorIndex, FrameSender>,
    load: Load,
    offered: u64,
}

impl Replica {
    pub fn connect(
        committee: &Committee,
        keys: ValidatorKeys,
        endpoint: Endpoint,
        mut listener: Listener,
        store: Arc<RocksStore>,
        load: Load,
    ) -> Self {
        let signer = Signer::new(keys, Verifier::new());
        let (me, mut network, mut peers) = (signer.key(), JoinSet::new(), BTreeMap::new());
        for (index, peer) in committee.indices().zip(committee.roster().members()).filter(|(_, peer)| peer.key != me) {
            let (sender, mut link) = endpoint.link(&peer.address, peer.key.0);
            peers.insert(index, sender);
            network.spawn(async move { while link.recv().await.is_some() {} });
        }
        let ((mail, inbox), members) = (mpsc::channel(), committee.clone());
        network.spawn(async move {
            let (_endpoint, mut readers) = (endpoint, JoinSet::new());
            while let Some(connection) = listener.accept().await {
                if let Some(from) = connection.peer_key().and_then(|key| members.index_of(&PublicKey(key))) {
                    readers.spawn(forward(connection, from, mail.clone()));
                }
            }
        });
        let storage = EpochStorage::new(store.clone(), committee.epoch());
        let consensus =
            Consensus::open(committee.clone(), signer, Parameters::default(), storage.clone(), Timestamp(0));
        let engine =
            Engine { me, committee: committee.clone(), consensus, storage, store, inbox, peers, load, offered: 0 };
        Self { engine, network }
    }

    pub async fn run(self) -> Result<Measured> {
        let Self { engine, network: _network } = self;
        tokio::task::spawn_blocking(move || engine.run()).await?
    }
}

async fn forward(mut connection: Connection, from: ValidatorIndex, mail: mpsc::Sender<(ValidatorIndex, Frame)>) {
    while connection.recv().await.is_ok_and(|frame| mail.send((from, frame)).is_ok()) {}
}

impl Engine {
    fn run(mut self) -> Result<Measured> {
        let mut measured = Measured {
            latency_us: Histogram::new(3)?,
            lost_us: Histogram::new(3)?,
            refused: 0,
            ordered: 0,
            commits: Vec::new(),
        };
        while self.load.start.elapsed() < self.load.window.end {
            let first = match self.inbox.recv_timeout(self.until_next_event()) {
                Err(RecvTimeoutError::Disconnected) => break,
                received => received.ok(),
            };
            let elapsed = self.load.start.elapsed();
            let now = Timestamp(0) + elapsed;
            for (from, frame) in first.into_iter().chain(self.inbox.try_iter()).collect::<Vec<_>>() {
                self.consensus.handle_message(from, decode::<Message>(&frame.bytes)?, now);
            }
            while self.due(self.offered) <= elapsed {
                let mut item = vec![0; self.load.item_bytes];
                item[..8].copy_from_slice(&self.offered.to_le_bytes());
                if self.consensus.submit(item.into(), Urgency::Urgent, now).is_err() {
                    measured.refused += 1;
                    self.lose(self.offered, &mut measured)?;
                }
                self.offered += 1;
            }
            self.step(now)?;
            self.read_commits(&mut measured)?;
        }
        // Some items are always on their way. Those that have waited longer than any that was ordered are stuck.
        let slowest = Duration::from_micros(measured.latency_us.max());
        let unordered =
            (measured.ordered + measured.refused..).take_while(|item| self.due(*item) + slowest < self.load.window.end);
        for item in unordered {
            self.lose(item, &mut measured)?;
        }
        Ok(measured)
    }

    fn lose(&self, item: u64, measured: &mut Measured) -> Result<()> {
        let due = self.due(item);
        if self.load.window.contains(&due) {
            measured.lost_us.record((self.load.window.end - due).as_micros() as u64)?;
        }
        Ok(())
    }

    fn due(&self, item: u64) -> Duration {
        Duration::from_secs_f64(item as f64 / self.load.per_second)
    }

    fn until_next_event(&self) -> Duration {
        let elapsed = self.load.start.elapsed();
        let item = self.due(self.offered).saturating_sub(elapsed).max(MIN_SLEEP);
        self.consensus.next_wake().map_or(item, |wake| wake.since(Timestamp(0) + elapsed).min(item))
    }

    fn step(&mut self, now: Timestamp) -> Result<()> {
        self.store.write(&self.storage.batch_of(self.consensus.take_writes(now)))?;
        for (recipient, message) in self.consensus.written() {
            let bytes = Bytes::from(encode(&message));
            let is_recipient = |peer: &ValidatorIndex| !matches!(recipient, Recipient::One(only) if only != *peer);
            // Consensus sends again whatever a full link drops.
            self.peers.iter().filter(|(peer, _)| is_recipient(peer)).for_each(|(_, link)| _ = link.send(bytes.clone()));
        }
        Ok(())
    }

    fn read_commits(&self, measured: &mut Measured) -> Result<()> {
        let me = self.committee.index_of(&self.me);
        for index in measured.commits.len() as u64..self.consensus.commits() {
            let commit = read_commit(&self.storage, index).context("a commit is missing from the store")?;
            let (elapsed, mut hasher) = (self.load.start.elapsed(), DefaultHasher::new());
            for batch in &commit.batches {
                for number in batch.items.iter().filter_map(|item| item.first_chunk().copied().map(u64::from_le_bytes))
                {
                    (batch.author, number).hash(&mut hasher);
                    measured.ordered += u64::from(Some(batch.author) == me);
                    if Some(batch.author) == me && self.load.window.contains(&elapsed) {
                        measured.latency_us.record(elapsed.saturating_sub(self.due(number)).as_micros() as u64)?;
                    }
                }
            }
            measured.commits.push(hasher.finish());
        }
        Ok(())
    }
}

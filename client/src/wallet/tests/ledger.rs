//! A whole network as one table of objects, which a test can make forgetful or mute.

use super::*;
use crate::{
    Client, Committees, Error, Finality, Finalized, NetworkConfig, Path,
    config::tests::genesis,
    driver::{Operation, Output, Page},
    host::{BoxFuture, CrashingDisk, Host},
    wallet::{Purse, Spender, planner::total},
};
use cuttlefish_protocol::{Effects, Quorum, Refusal, Transaction, execution::Action};
use parking_lot::Mutex;
use std::{collections::BTreeMap, sync::Arc};
use tokio::time::Instant;

pub struct Ledger {
    committees: Arc<Committees>,
    pub state: Mutex<State>,
}

#[derive(Default)]
pub struct State {
    pub objects: BTreeMap<ObjectId, Object>,
    pub effects: BTreeMap<TxDigest, Effects>,
    /// Transactions run, and their senders hear nothing.
    pub is_mute: bool,
    /// Transactions are refused, and kept here for a test to run later.
    pub refused: Option<Vec<Transaction>>,
    in_flight: usize,
    pub most_in_flight: usize,
}

impl Ledger {
    /// Account 1 has these coins.
    pub fn with_coins(amounts: &[u64]) -> Arc<Self> {
        let objects = (1..).zip(amounts).map(|(n, amount)| (id(n), coin(n, account(1), *amount))).collect();
        let committees = Arc::new(Committees::new(genesis().first_committee()));
        Arc::new(Self { committees, state: Mutex::new(State { objects, ..State::default() }) })
    }

    /// It has the keys of accounts 1 and 3, and never unlocks.
    pub fn spender(self: &Arc<Self>, disk: &Arc<CrashingDisk>) -> Spender {
        let client = Client::hosted(NetworkConfig::new(genesis()), Verifier::new(), self.clone());
        Spender::new(client, keyring(&[1, 3], &[])).with_disk(disk.clone()).without_unlocking()
    }

    pub fn balance(&self, holder: Address) -> u64 {
        total(Purse::native(holder).amounts_in(self.state.lock().objects.values())).0
    }

    pub fn prune(&self) {
        self.state.lock().effects.clear();
    }

    fn finalized(&self, effects: Effects) -> Box<Finalized> {
        let proof = Finality::Quorum { epoch: Epoch(0), votes: Quorum::new(Vec::new(), self.committees.current()) };
        Box::new(Finalized { effects, proof, path: Path::Fast, certificate: None })
    }

    fn execute(&self, transaction: Transaction) -> Result<Output, Error> {
        let mut state = self.state.lock();
        if let Some(refused) = &mut state.refused {
            refused.push(transaction.clone());
            return Err(Error::Refused(Refusal::Unauthorized { id: transaction.gas_coin().id }));
        }
        if !state.effects.contains_key(&transaction.digest()) {
            for key in transaction.owned_inputs().copied() {
                match (state.objects.get(&key.id), state.effects.values().find(|by| by.consumed.contains(&key))) {
                    (_, Some(by)) => return Err(Error::Superseded { key, by: self.finalized(by.clone()) }),
                    (None, _) => return Err(Error::Refused(Refusal::Missing { id: key.id })),
                    (Some(object), _) if object.reference() != key => return Err(Error::Stale { key, by: None }),
                    _ => {}
                }
            }
            state.run(transaction.clone());
        }
        if state.is_mute {
            return Err(crate::client::out_of_time());
        }
        Ok(Output::Finalized(self.finalized(state.effects[&transaction.digest()].clone())))
    }
}

impl State {
    pub fn run(&mut self, transaction: Transaction) {
        let run = Action::User(transaction).execute(|input| self.objects.get(&input.id()).cloned()).unwrap();
        run.consumed.iter().for_each(|object| drop(self.objects.remove(&object.id)));
        self.objects.extend(run.written.into_iter().map(|object| (object.id, object)));
        self.effects.insert(run.effects.transaction, run.effects);
    }
}

impl Host for Ledger {
    fn run(&self, operation: Operation, _: Instant) -> BoxFuture<'_, Result<Output, Error>> {
        Box::pin(async move {
            if let Operation::Execute(signed) = operation {
                self.state.lock().in_flight += 1;
                tokio::task::yield_now().await;
                let mut state = self.state.lock();
                state.most_in_flight = state.most_in_flight.max(state.in_flight);
                state.in_flight -= 1;
                drop(state);
                return self.execute(signed.transaction);
            }
            let state = self.state.lock();
            match operation {
                Operation::Object(id) => Ok(Output::Object(state.objects.get(&id).cloned())),
                Operation::Owned { holder, .. } => {
                    let objects = state.objects.values().filter(|object| object.holder() == Some(holder));
                    Ok(Output::Page(Page { objects: objects.cloned().collect(), next: None }))
                }
                Operation::Outcome(digest) => {
                    Ok(Output::Finalized(self.finalized(state.effects.get(&digest).ok_or(Error::Unknown)?.clone())))
                }
                other => panic!("the wallet asked for {other:?}"),
            }
        })
    }

    fn committees(&self) -> Arc<Committees> {
        self.committees.clone()
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn date(&self) -> Timestamp {
        NOW
    }

    fn sleep_until(&self, time: Instant) -> BoxFuture<'_, ()> {
        Box::pin(tokio::time::sleep_until(time))
    }

    fn random(&self) -> u64 {
        rand::random()
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        tokio::spawn(task);
    }
}

/// Calls `test` with a disk that dies at each write in turn, in each way, until a run has no write left to die at.
/// `test` restarts the disk with the flag that it is given, and says whether it had crashed. Gives the count of writes.
pub async fn at_every_write(test: impl AsyncFn(Arc<CrashingDisk>, bool) -> bool) -> u32 {
    use crate::host::Moment::{After, Before, During};
    for writes in 0.. {
        let mut has_crashed = false;
        for (moment, is_power_cut) in [Before, During, After].into_iter().flat_map(|at| [(at, false), (at, true)]) {
            eprintln!("write {writes}, {moment:?}, power cut: {is_power_cut}");
            let disk = Arc::new(CrashingDisk::default());
            disk.set_trap(Some((writes, moment)));
            has_crashed |= test(disk, is_power_cut).await;
        }
        if !has_crashed {
            return writes;
        }
    }
    unreachable!("no run has so many writes")
}

use super::{DEADLINE, Net, RUNTIME, block_on, transfer, wait_until};
use cuttlefish_client::{Client, Error, dry_run};
use cuttlefish_crypto::SecretKey;
use cuttlefish_protocol::{Address, Object, TxDigest};
use std::{
    slice,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};
use tokio::task::JoinHandle;

const CHAINS: usize = 4;
/// Keeps the load light, since other tests share the machine.
const PAUSE: Duration = Duration::from_millis(60);

/// A few chains of transfers from dave to himself. Clients must ride through every fault, and only send
/// again when there is no quorum.
pub struct Load {
    state: Arc<State>,
    chains: Vec<JoinHandle<Vec<TxDigest>>>,
}

#[derive(Default)]
struct State {
    stopping: AtomicBool,
    finalized: AtomicUsize,
}

impl Load {
    pub fn start(net: &Net) -> Self {
        let (client, key, state) = (net.client(), net.key("dave"), Arc::<State>::default());
        let start = |coin| RUNTIME.spawn(chain(client.clone(), key.clone(), coin, state.clone()));
        let load = Self { chains: net.coins("dave").into_iter().take(CHAINS).map(start).collect(), state };
        load.await_progress();
        load
    }

    /// Waits for more transactions than were in flight to become final.
    #[track_caller]
    pub fn await_progress(&self) {
        let wanted = self.state.finalized.load(Ordering::Relaxed) + 3 * CHAINS;
        wait_until("the load to make progress", || {
            assert!(!self.chains.iter().any(JoinHandle::is_finished), "a client of the load failed");
            self.state.finalized.load(Ordering::Relaxed) >= wanted
        });
    }

    /// Lets what is in flight finish, and gives every transaction.
    pub fn finish(mut self) -> Vec<TxDigest> {
        self.state.stopping.store(true, Ordering::Relaxed);
        self.chains.drain(..).flat_map(|chain| block_on(chain).unwrap()).collect()
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.chains.iter().for_each(JoinHandle::abort);
    }
}

async fn chain(client: Client, key: SecretKey, mut coin: Object, state: Arc<State>) -> Vec<TxDigest> {
    let mut finalized = Vec::new();
    while !state.stopping.load(Ordering::Relaxed) {
        let signed = transfer(client.chain(), &coin, &key, Address::of_key(key.public()));
        let mut expected = dry_run(&signed.transaction, slice::from_ref(&coin)).unwrap();
        let started = Instant::now();
        let effects = loop {
            match client.execute(signed.clone()).await {
                // It comes after a few seconds whatever the timeout, and a restart can take longer.
                Err(Error::NoQuorum { .. }) if started.elapsed() < DEADLINE => {}
                outcome => break outcome.unwrap_or_else(|error| panic!("a transfer failed: {error}")).effects,
            }
        };
        assert_eq!(effects, expected.effects);
        coin = expected.written.remove(0);
        finalized.push(effects.transaction);
        state.finalized.fetch_add(1, Ordering::Relaxed);
        tokio::time::sleep(PAUSE).await;
    }
    finalized
}

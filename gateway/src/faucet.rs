//! Gives out coins, from a pool that pays everybody who is waiting in a few transactions.

use crate::{error::ApiError, limits, rate::Limiter, state::State};
use cuttlefish_client::{
    Client, ErrorCode,
    wallet::{Intent, Keyring, Payment, PaymentResult, Pool, Purse, Spender, Wallet, WalletError},
};
use cuttlefish_crypto::{Digest, PublicKey, SecretKey};
use cuttlefish_protocol::{Address, Amount, EntryId, ObjectRef, SignedTransaction, TxDigest};
use futures_util::{StreamExt, stream::FuturesUnordered};
use std::time::Duration;
use tokio::{
    sync::{mpsc, oneshot},
    time::sleep,
};

const MAX_KEY_BYTES: usize = 200;
/// After this the pool ends, so that the gateway's links can close.
const IDLE_LIFE: Duration = Duration::from_secs(1);

pub struct Faucet {
    pub address: Address,
    pub amount: Amount,
    pub limiter: Limiter,
    queue: mpsc::Sender<Claim>,
}

pub struct Teller {
    key: SecretKey,
    journal: Option<Wallet>,
    /// Kept from one pool to the next, for the idempotency keys.
    spender: Option<Spender>,
    claims: mpsc::Receiver<Claim>,
}

struct Claim {
    payment: Payment,
    reply: oneshot::Sender<Result<Grant, ApiError>>,
}

pub struct Grant {
    pub transaction: TxDigest,
    pub coin: ObjectRef,
}

impl Faucet {
    pub fn new(key: SecretKey, amount: Amount, journal: Option<Wallet>) -> (Self, Teller) {
        let (queue, claims) = mpsc::channel(limits::REQUESTS_IN_FLIGHT);
        let faucet =
            Self { address: Address::of_key(key.public()), amount, limiter: Limiter::new(limits::FAUCET), queue };
        (faucet, Teller { key, journal, spender: None, claims })
    }

    /// Returns when the coin is final.
    pub async fn send(&self, to: Address, key: Option<&str>) -> Result<Grant, ApiError> {
        if key.is_some_and(|key| key.is_empty() || key.len() > MAX_KEY_BYTES) {
            return Err(ApiError::usage(format!("a key is 1 to {MAX_KEY_BYTES} bytes of text")));
        }
        let mut payment = Payment::new(to, self.amount);
        // Callers must not be able to use up the keys of the wallet's owner.
        payment.key = key.map(|key| format!("\0faucet {key}"));
        let (reply, grant) = oneshot::channel();
        self.queue.try_send(Claim { payment, reply }).map_err(|_| ApiError::busy("the faucet's queue is full"))?;
        grant.await.map_err(|_| ApiError::new(ErrorCode::Failed, "the gateway is stopping"))?
    }
}

impl Teller {
    pub async fn run(mut self, state: &State) {
        while let Some(first) = self.claims.recv().await {
            match self.open(state, &first.payment).await {
                Ok(pool) => self.serve(state, &pool, first).await,
                Err(error) => {
                    let waiting = std::iter::from_fn(|| self.claims.try_recv().ok());
                    [first].into_iter().chain(waiting).for_each(|claim| claim.refuse(state, error.clone()));
                }
            }
        }
    }

    async fn open(&mut self, state: &State, first: &Payment) -> Result<Pool, ApiError> {
        let (client, payer) = (state.links.client()?, Address::of_key(self.key.public()));
        let spender = match self.spender.take() {
            Some(earlier) => earlier.with_client(client),
            None => self.first_spender(client, first).await?,
        };
        let pool = spender.pool(Purse::native(payer), payer);
        self.spender = Some(spender);
        Ok(pool)
    }

    /// A gateway that kept no journal may have left a transaction half signed. That is in the validators' locks, and
    /// to finish it costs less than an unlock.
    async fn first_spender(&self, client: Client, first: &Payment) -> Result<Spender, ApiError> {
        let payer = Address::of_key(self.key.public());
        let spender = Spender::new(client.clone(), Keyring::of([self.key.clone()]))
            .with_listener(|notice| tracing::info!("faucet: {notice}"));
        match spender.plan(&Intent::new(payer).pay(Purse::native(payer), first.to, first.amount), 0).await {
            Ok(plan) => finish_leftover(&client, *plan.transaction.gas_coin(), self.key.public()).await?,
            Err(WalletError::Network(error)) => return Err(error.into()),
            Err(_) => {}
        }
        Ok(match self.journal.clone() {
            Some(wallet) => spender.with_journal(wallet),
            None => spender,
        })
    }

    async fn serve(&mut self, state: &State, pool: &Pool, first: Claim) {
        let pay = async |claim: Claim| {
            let result = pool.pay(claim.payment.clone()).await;
            claim.answer(state, result);
        };
        let mut paying = FuturesUnordered::from_iter([pay(first)]);
        loop {
            tokio::select! {
                Some(claim) = self.claims.recv(), if paying.len() < limits::REQUESTS_IN_FLIGHT => paying.push(pay(claim)),
                Some(()) = paying.next() => {}
                () = sleep(IDLE_LIFE), if paying.is_empty() => return,
            }
        }
    }
}

impl Claim {
    fn answer(self, state: &State, result: PaymentResult) {
        let paid = match result {
            Ok(paid) => paid,
            Err(error) => return self.refuse(state, ApiError::new(error.code(), error)),
        };
        if !paid.is_repeat {
            state.metrics.faucet_coins.inc();
            state.recent.wrote(EntryId::Transaction(paid.transaction), Some(paid.path.into()), paid.latency);
        }
        let _ = self.reply.send(Ok(Grant { transaction: paid.transaction, coin: paid.coin }));
    }

    fn refuse(self, state: &State, error: ApiError) {
        tracing::warn!(%error, "the faucet could not pay");
        state.metrics.faucet_failures.inc();
        let _ = self.reply.send(Err(error));
    }
}

/// Whatever cannot be finished is left to the spender, which unlocks the coin.
async fn finish_leftover(client: &Client, coin: ObjectRef, key: PublicKey) -> Result<(), ApiError> {
    // A validator could make one up, to keep the faucet waiting for it.
    let is_ours = |lock: &SignedTransaction| {
        let digest = Digest(lock.transaction.digest().0);
        let mut signatures = lock.witness.signatures.iter();
        lock.transaction.consumes(&coin)
            && signatures.find(|(signer, _)| *signer == key).is_some_and(|(_, signed)| key.verifies(&digest, signed))
    };
    let holds = client.reports(coin.id).await?.into_iter().flat_map(|(_, report)| report).flat_map(|seen| seen.holds);
    if let Some(leftover) = holds.filter_map(|hold| hold.lock).find(is_ours) {
        let transaction = leftover.transaction.digest();
        match client.execute(leftover).await {
            Ok(_) => tracing::info!(%transaction, "the faucet finished an earlier transaction"),
            Err(error) => tracing::warn!(%transaction, %error, "the faucet could not finish an earlier transaction"),
        }
    }
    Ok(())
}

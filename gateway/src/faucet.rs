//! Gives out coins. One transaction is in flight at a time and pays everybody who is waiting, so the faucet is never
//! its own rival.
//!
//! It keeps no journal. A transaction that a crash or a timeout left half signed is in the validators' locks, and is
//! finished from there before another is built on the same coin.

use crate::{error::ApiError, limits, rate::Limiter, state::State};
use cuttlefish_client::{
    Client, ErrorCode,
    wallet::{Done, Intent, Keyring, Purse, Spender},
};
use cuttlefish_crypto::{Digest, PublicKey, SecretKey};
use cuttlefish_protocol::{Address, Amount, EntryId, ObjectRef, SignedTransaction, Status, TxDigest};
use tokio::sync::{mpsc, oneshot};

const MAX_BATCH: usize = 128;

pub struct Faucet {
    pub address: Address,
    pub amount: Amount,
    pub limiter: Limiter,
    queue: mpsc::Sender<Claim>,
}

pub struct Teller {
    key: SecretKey,
    amount: Amount,
    claims: mpsc::Receiver<Claim>,
}

struct Claim {
    to: Address,
    reply: oneshot::Sender<Result<Grant, ApiError>>,
}

pub struct Grant {
    pub transaction: TxDigest,
    pub coin: ObjectRef,
}

impl Faucet {
    pub fn new(key: SecretKey, amount: Amount) -> (Self, Teller) {
        let (queue, claims) = mpsc::channel(limits::REQUESTS_IN_FLIGHT);
        let faucet =
            Self { address: Address::of_key(key.public()), amount, limiter: Limiter::new(limits::FAUCET), queue };
        (faucet, Teller { key, amount, claims })
    }

    /// Returns when the coin is final.
    pub async fn send(&self, to: Address) -> Result<Grant, ApiError> {
        let (reply, grant) = oneshot::channel();
        self.queue.try_send(Claim { to, reply }).map_err(|_| ApiError::busy("the faucet's queue is full"))?;
        grant.await.map_err(|_| ApiError::new(ErrorCode::Failed, "the gateway is stopping"))?
    }
}

impl Teller {
    pub async fn run(mut self, state: &State) {
        let (mut batch, mut may_have_leftovers) = (Vec::new(), true);
        while self.claims.recv_many(&mut batch, MAX_BATCH).await > 0 {
            let paid = self.pay(state, &batch, may_have_leftovers).await;
            may_have_leftovers = paid.is_err();
            match paid {
                Ok(Done { effects, path, latency, .. }) => {
                    state.metrics.faucet_coins.inc_by(batch.len() as u64);
                    state.recent.wrote(EntryId::Transaction(effects.transaction), Some(path.into()), latency);
                    for (claim, (coin, _)) in batch.drain(..).zip(effects.created()) {
                        let _ = claim.reply.send(Ok(Grant { transaction: effects.transaction, coin: *coin }));
                    }
                }
                Err(error) => {
                    tracing::warn!(%error, requests = batch.len(), "the faucet could not pay");
                    state.metrics.faucet_failures.inc_by(batch.len() as u64);
                    batch.drain(..).for_each(|claim| drop(claim.reply.send(Err(error.clone()))));
                }
            }
        }
    }

    async fn pay(&self, state: &State, batch: &[Claim], may_have_leftovers: bool) -> Result<Done, ApiError> {
        let (client, payer) = (state.links.client()?, Address::of_key(self.key.public()));
        let spender = Spender::new(client.clone(), Keyring::of([self.key.clone()]))
            .with_listener(|notice| tracing::info!("faucet: {notice}"));
        let pay = |intent: Intent, claim: &Claim| intent.pay(Purse::native(payer), claim.to, self.amount);
        let intent = batch.iter().fold(Intent::new(payer), pay);
        if may_have_leftovers {
            for coin in spender.plan(&intent, 0).await?.inputs {
                finish_leftover(&client, coin.reference(), self.key.public()).await?;
            }
        }
        let done = spender.run(&intent).await?;
        match &done.effects.status {
            Status::Success => Ok(done),
            Status::Aborted { cause, .. } => Err(ApiError::new(ErrorCode::Aborted, cause)),
        }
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

//! Many payments at once from one account.
//!
//! One worker holds the account's journal and coins. It packs the orders that wait into a transaction, and keeps
//! several transactions in flight, each on coins of its own.

mod coins;
mod list;
mod queue;
mod worker;

pub use list::PaymentList;

use super::{Done, Intent, Purse, Spender, WalletError, journal::Claim, session::Session};
use crate::{Error, Path};
use cuttlefish_protocol::{Address, Amount, Effects, ObjectRef, Status, TxDigest};
use queue::Order;
use std::{sync::Arc, time::Duration};
use tokio::sync::{mpsc, oneshot, watch};
use worker::Worker;

/// Further orders wait for room.
const QUEUED_ORDERS: usize = 1 << 16;

/// One order to a [`Pool`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Payment {
    pub to: Address,
    pub amount: Amount,
    /// As [`Intent::key`]. Without one, each order is a new payment, also after an error.
    pub key: Option<String>,
}

/// A payment that is final.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Paid {
    /// It may pay others too.
    pub transaction: TxDigest,
    /// The recipient's new coin.
    pub coin: ObjectRef,
    pub path: Path,
    /// This payment's share of the transaction's fee, and of any unlock's.
    pub fee: Amount,
    /// From the transaction's first sending to finality.
    pub latency: Duration,
    /// An earlier order with the same key made the payment.
    pub is_repeat: bool,
    done: Arc<Done>,
}

/// One error can be the end of many orders.
pub type PaymentResult = Result<Paid, Arc<WalletError>>;

/// Takes concurrent orders to pay from one purse, and gives each its own result. Cheap to clone.
///
/// It has the paying account's turn in the wallet while orders keep coming, and gives it up when they pause. The
/// client's timeout bounds each step, and not an order's wait behind others.
#[derive(Clone)]
pub struct Pool {
    source: Source,
    orders: mpsc::Sender<Order>,
    /// Closes when the worker has ended.
    worker: watch::Receiver<()>,
}

/// Whose money, and who pays the fees.
#[derive(Debug, Clone, Copy)]
struct Source {
    from: Purse,
    payer: Address,
}

impl Payment {
    pub fn new(to: Address, amount: Amount) -> Self {
        Self { to, amount, key: None }
    }

    pub fn with_key(self, key: impl Into<String>) -> Self {
        Self { key: Some(key.into()), ..self }
    }
}

impl Paid {
    /// Of the whole transaction.
    pub fn effects(&self) -> &Effects {
        &self.done.effects
    }

    fn of(done: &Arc<Done>, position: u16, is_repeat: bool) -> PaymentResult {
        let Done { effects, path, latency, .. } = &**done;
        if let Status::Aborted { cause, .. } = &effects.status {
            return Err(Arc::new(WalletError::Aborted(effects.transaction, cause.clone())));
        }
        let mut created = effects.created();
        let (count, position) = (created.size_hint().0.max(1) as u64, u64::from(position));
        let (coin, _) = created.nth(position as usize).ok_or_else(|| Arc::new(Error::BadAnswer.into()))?;
        let fee = Amount(done.fee.0 / count + u64::from(position < done.fee.0 % count));
        Ok(Self {
            transaction: effects.transaction,
            coin: *coin,
            path: *path,
            fee,
            latency: *latency,
            is_repeat,
            done: done.clone(),
        })
    }
}

impl Source {
    fn intent(self, payments: impl IntoIterator<Item = (Address, Amount)>) -> Intent {
        payments.into_iter().fold(Intent::new(self.payer), |intent, (to, amount)| intent.pay(self.from, to, amount))
    }

    /// A key stands for the same order here as with [`Spender::run`].
    fn claim(self, key: &str, to: Address, amount: Amount) -> Result<Claim, WalletError> {
        Ok(Claim::new(key, self.intent([(to, amount)]).digest())?)
    }
}

impl Spender {
    /// Starts a pool that pays from `from`, with `payer` paying the fees. It ends when its last clone is dropped.
    pub fn pool(&self, from: Purse, payer: Address) -> Pool {
        let (source, spender) = (Source { from, payer }, self.clone().with_client(self.client.without_deadline()));
        let ((orders, inbox), (running, worker)) = (mpsc::channel(QUEUED_ORDERS), watch::channel(()));
        self.client.host.spawn(Box::pin(async move {
            serve(&spender, source, inbox).await;
            drop(running);
        }));
        Pool { source, orders, worker }
    }
}

impl Pool {
    /// Returns when the payment is final. Once it is queued, it goes on even if this future is dropped.
    pub async fn pay(&self, Payment { to, amount, key }: Payment) -> PaymentResult {
        let claim = key.map(|key| self.source.claim(&key, to, amount)).transpose()?;
        let (order, result) = Order::new(to, amount, claim);
        // If the worker has gone, the order is dropped, and its result says so.
        let _ = self.orders.send(order).await;
        result_of(result).await
    }

    /// Waits until the other clones are gone too, every order has its result, and the journal is up to date.
    pub async fn close(self) {
        let Self { orders, mut worker, .. } = self;
        drop(orders);
        let _ = worker.changed().await;
    }
}

async fn result_of(result: oneshot::Receiver<PaymentResult>) -> PaymentResult {
    result.await.unwrap_or_else(|_| Err(Arc::new(Error::Closed.into())))
}

async fn serve(spender: &Spender, source: Source, mut inbox: mpsc::Receiver<Order>) {
    let mut orders = Vec::new();
    while inbox.recv_many(&mut orders, QUEUED_ORDERS).await > 0 {
        let first = std::mem::take(&mut orders);
        match Session::of(spender, source.payer).await {
            Ok(session) => Worker::new(session, source).serve(first, &mut inbox).await.journal.tidy(),
            Err(error) => {
                let error = Arc::new(error);
                first.into_iter().for_each(|order| order.answer(Err(error.clone())));
            }
        }
    }
}

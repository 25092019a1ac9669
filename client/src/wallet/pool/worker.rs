//! One turn of a pool with its account's journal.

use super::{
    Paid, QUEUED_ORDERS, Source,
    coins::{Coins, LANES},
    queue::{Order, Queue},
};
use crate::{
    client::out_of_time,
    host::BoxFuture,
    wallet::{
        InFlight, Notice, WalletError,
        fate::{Effort, Fate},
        journal::{Outcome, Purpose},
        planner::{Holdings, Schedule},
        session::{Session, VALID_EPOCHS},
    },
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Amount, TxDigest};
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use std::{collections::BTreeMap, sync::Arc, time::Duration};
use tokio::{sync::mpsc, time::Instant};

/// Each takes two of a transaction's 1,024 commands. The rest are for merging and splitting coins.
pub(super) const MAX_PAYMENTS: usize = 400;
/// How long the account's turn is kept when there is nothing to do.
const LINGER: Duration = Duration::from_millis(200);
const MAX_SPACING: Duration = Duration::from_millis(50);

type Landing = (InFlight, Result<Fate, WalletError>);

pub(super) struct Worker<'a> {
    pub session: Session<'a>,
    source: Source,
    queue: Queue,
    /// `None` when they have to be read, which waits until nothing is in flight.
    pub coins: Option<Coins>,
    /// Whether the coins were read after the last order arrived, so that it is fair to refuse one for lack of money.
    are_coins_fresh: bool,
    /// When they were read.
    epoch: Epoch,
    flights: FuturesUnordered<BoxFuture<'a, Landing>>,
    /// For each transaction in flight, its orders and the positions of their coins.
    aboard: BTreeMap<TxDigest, Vec<(u16, Order)>>,
    /// How many orders the next transaction may take. It shrinks to what the account can afford.
    batch: usize,
    /// The next orders wait for a coin that is in flight.
    is_waiting_for_coins: bool,
    /// Orders have had to wait for a coin, so it pays to make more.
    wants_lanes: bool,
    /// Transactions leave this far apart, so that a lane is always about to come free.
    spacing: Duration,
    last_sent: Instant,
}

impl<'a> Worker<'a> {
    pub fn new(session: Session<'a>, source: Source) -> Self {
        Self {
            last_sent: session.client.host.now(),
            epoch: session.epoch(),
            session,
            source,
            queue: Queue::default(),
            coins: None,
            are_coins_fresh: false,
            flights: FuturesUnordered::new(),
            aboard: BTreeMap::new(),
            batch: MAX_PAYMENTS,
            is_waiting_for_coins: false,
            wants_lanes: false,
            spacing: Duration::ZERO,
        }
    }

    /// Returns when every order is answered, and no more has come for a while.
    pub async fn serve(mut self, first: Vec<Order>, inbox: &mut mpsc::Receiver<Order>) -> Session<'a> {
        let (host, mut is_open) = (self.session.client.host.clone(), true);
        self.queue.arrived.extend(first);
        loop {
            self.session.renew();
            self.follow_epochs();
            self.look_up_arrivals().await;
            while self.next_departure().is_some_and(|time| time <= host.now()) {
                self.send_next().await;
            }
            if !self.queue.arrived.is_empty() {
                continue;
            }
            let is_idle = self.flights.is_empty() && self.queue.ready().is_empty();
            if is_idle && !is_open {
                return self.session;
            }
            if is_idle {
                self.session.journal.tidy();
            }
            let alarm = if is_idle { Some(host.now() + LINGER) } else { self.next_departure() };
            // While a departure is due, orders gather in the inbox and are looked up together.
            let listens = is_open && self.queue.ready().is_empty();
            let mut arrived = Vec::new();
            tokio::select! {
                biased;
                Some(landing) = self.flights.next() => self.land(landing).await,
                count = inbox.recv_many(&mut arrived, QUEUED_ORDERS), if listens => is_open = count > 0,
                () = host.sleep_until(alarm.unwrap_or(self.last_sent)), if alarm.is_some() => {
                    if is_idle {
                        return self.session;
                    }
                }
            }
            let room = QUEUED_ORDERS.saturating_sub(self.queue.len() + arrived.len());
            arrived.extend(std::iter::from_fn(|| inbox.try_recv().ok()).take(room));
            self.are_coins_fresh &= arrived.is_empty();
            self.queue.arrived.extend(arrived);
        }
    }

    /// Answers each order whose key has a result, and joins each whose key is in the journal to its transaction.
    async fn look_up_arrivals(&mut self) {
        let arrived = std::mem::take(&mut self.queue.arrived);
        let orders: Vec<_> = arrived.into_iter().filter_map(|order| self.queue.admit(order)).collect();
        let claims: Vec<_> = orders.iter().filter_map(|order| order.claim).collect();
        let mut found = Vec::new().into_iter();
        if !claims.is_empty() {
            let look_up =
                self.session.with_orders(|known| Ok(claims.iter().map(|claim| known.outcome(claim)).collect()));
            let outcomes: Vec<Result<Option<Outcome>, WalletError>> = match look_up.await {
                Ok(outcomes) => outcomes,
                Err(error) => return self.fail(orders, error),
            };
            found = outcomes.into_iter();
        }
        for order in orders {
            match order.claim.and_then(|_| found.next()) {
                Some(Ok(Some((done, position)))) => self.queue.answer(order, Paid::of(&done, position, true)),
                Some(Err(error)) => self.queue.answer(order, Err(Arc::new(error))),
                Some(Ok(None)) => self.join_or_queue(order),
                None => self.queue.push(order),
            }
        }
    }

    /// Settles what earlier uses left, and reads the coins.
    pub async fn prepare(&mut self) -> Result<(), WalletError> {
        self.session.renew();
        self.session.recover(None).await.map_err(|error| match error {
            // The orders that get this error are not in that transaction.
            WalletError::Undecided { cause, .. } => WalletError::Network(*cause),
            other => other,
        })?;
        self.session.renew();
        let intent = self.source.intent([(self.source.payer, Amount::ZERO)]);
        let holdings = self.session.read_holdings(&intent).await?;
        let parents = self.session.parents_of(&holdings.sample_for(&intent)).await?;
        self.coins = Some(Coins::new(self.source, Holdings { parents, ..holdings }));
        self.are_coins_fresh = true;
        self.epoch = self.session.epoch();
        Ok(())
    }

    /// Another wallet may have spent a coin that we hold. Once that is pruned, nothing could prove that a payment from
    /// the coin is dead, so the coins are read again in each epoch.
    fn follow_epochs(&mut self) {
        if self.epoch < self.session.epoch() {
            self.epoch = self.session.epoch();
            self.coins = None;
            self.session.dead.clear();
        }
    }

    fn join_or_queue(&mut self, order: Order) {
        let Some((entry, claim, position)) = order.claim.and_then(|claim| self.session.journal.holding(&claim.key))
        else {
            return self.queue.push(order);
        };
        if order.claim != Some(claim) {
            return self.queue.answer(order, Err(Arc::new(WalletError::KeyReused)));
        }
        let entry = entry.clone();
        if !self.aboard.contains_key(&entry.digest()) {
            // It may be on coins that we take to be free.
            self.coins = None;
            self.fly(entry.clone(), Effort::Conclude);
        }
        self.aboard.entry(entry.digest()).or_default().push((position, order));
    }

    /// `None` while the next transaction waits for an order, or for one that is in flight.
    fn next_departure(&self) -> Option<Instant> {
        let ready = self.queue.ready().len();
        if ready == 0 {
            return None;
        }
        if self.flights.is_empty() {
            return Some(self.last_sent);
        }
        let has_lane = self.flights.len() < LANES && !self.is_waiting_for_coins && self.can_run_in_parallel();
        has_lane.then(|| if ready >= self.batch { self.last_sent } else { self.last_sent + self.spacing })
    }

    fn can_run_in_parallel(&self) -> bool {
        let (orders, sum) = (self.queue.ready().len(), self.queue.ready_sum());
        self.coins.as_ref().is_some_and(|coins| coins.can_run_in_parallel(orders, sum))
    }

    /// Sends a transaction, answers an order, or takes a step towards one of those.
    async fn send_next(&mut self) {
        let ready = self.queue.ready().len();
        let Some(coins) = &self.coins else {
            if let Err(error) = self.prepare().await {
                let orders = self.queue.take(ready);
                self.fail(orders, error);
            }
            return;
        };
        let count = ready.min(self.batch);
        let mut intent =
            self.source.intent(self.queue.ready().iter().take(count).map(|order| (order.to, order.amount)));
        intent.nonce = self.session.client.host.random();
        if (self.wants_lanes || ready > count) && self.can_run_in_parallel() {
            intent = coins.splitting(intent);
        }
        let planned = intent.schedule(&coins.free, self.session.terms(VALID_EPOCHS));
        if !self.flights.is_empty() && !planned.as_ref().is_ok_and(|schedule| schedule.merges.is_empty()) {
            self.is_waiting_for_coins = true;
            self.wants_lanes = true;
            return;
        }
        match planned {
            Ok(schedule) => self.send_first_of(schedule, count).await,
            Err(_) if !self.are_coins_fresh => self.coins = None,
            Err(_) if count > 1 => self.batch = count / 2,
            Err(error) => {
                let orders = self.queue.take(1);
                self.fail(orders, error);
            }
        }
    }

    /// Sends the first transaction of the schedule for the next `count` orders. If that is a merge they ride along, to
    /// be told if it fails, and go back to the queue when it has run.
    async fn send_first_of(&mut self, schedule: Schedule, count: usize) {
        let mut orders = self.queue.take(count);
        match self.send(schedule, &orders).await {
            Ok(transaction) => {
                for order in &mut orders {
                    order.first_sent.get_or_insert(self.last_sent);
                }
                self.aboard.insert(transaction, (0..).zip(orders).collect());
                self.batch = MAX_PAYMENTS.min(2 * self.batch);
            }
            // Another process has claimed one of the keys since it was looked up.
            Err(WalletError::KeyReused) => orders.into_iter().for_each(|order| self.queue.reconsider(order)),
            Err(error) => self.fail(orders, error),
        }
    }

    async fn send(&mut self, schedule: Schedule, orders: &[Order]) -> Result<TxDigest, WalletError> {
        let claims = (0..).zip(orders).filter_map(|(position, order)| Some((order.claim?, position))).collect();
        let (mut entry, mut trial) = (self.session.sign(schedule.last, Purpose::Orders(claims))?, schedule.trial);
        if let Some(merge) = schedule.merges.into_iter().next() {
            self.session.tell(Notice::Merging(merge.transaction.commands.len() + 1));
            trial = merge.trial()?;
            entry = self.session.sign(merge, Purpose::Chore)?;
        }
        let transaction = entry.digest();
        self.session.record(&entry).await?;
        if let Some(coins) = &mut self.coins {
            coins.lend(trial);
        }
        self.last_sent = self.session.client.host.now();
        self.fly(entry, Effort::Try);
        Ok(transaction)
    }

    fn fly(&mut self, entry: InFlight, effort: Effort) {
        let mut helper = self.session.helper();
        self.flights.push(Box::pin(async move {
            let fate = helper.fate_of(&entry, effort).await;
            (entry, fate)
        }));
    }

    /// Takes in this transaction's end, and those of any others that have ended, with one write.
    async fn land(&mut self, first: Landing) {
        let mut landings = vec![first];
        while let Some(Some(landing)) = self.flights.next().now_or_never() {
            landings.push(landing);
        }
        let runs: Vec<_> =
            landings.iter().filter_map(|(entry, fate)| Some((entry, fate.as_ref().ok()?.done()?))).collect();
        self.session.renew();
        self.session.note_runs(&runs).await;
        self.is_waiting_for_coins = false;
        for (entry, fate) in landings {
            let orders = self.aboard.remove(&entry.digest()).unwrap_or_default();
            let done = fate.as_ref().ok().and_then(Fate::done);
            // An unlock may have taken its fee from another of our coins.
            let is_as_planned = done.is_some_and(|done| done.unlock.is_none());
            let was_lent = self.coins.as_mut().is_some_and(|coins| coins.take_back(entry.digest()));
            if !(is_as_planned && was_lent) {
                self.coins = None;
            }
            match fate {
                Ok(Fate::Ran(_) | Fate::RanUnseen(_)) if entry.purpose == Purpose::Chore => {
                    self.queue.put_back(orders.into_iter().map(|(_, order)| order));
                }
                Ok(Fate::Ran(done) | Fate::RanUnseen(done)) => {
                    self.spacing = MAX_SPACING.min(done.latency / LANES as u32);
                    let done = Arc::from(done);
                    for (position, order) in orders {
                        let is_repeat = order.first_sent.is_none();
                        self.queue.answer(order, Paid::of(&done, position, is_repeat));
                    }
                }
                Ok(Fate::Dead(cause)) => {
                    self.rebuild(&entry, cause.map(|(key, by)| Notice::Rebuilding { key, by }), orders)
                }
                Err(error) => {
                    let error = self.session.note_failure(&entry, error);
                    self.fail(orders.into_iter().map(|(_, order)| order), error);
                }
            }
        }
    }

    /// Orders that keep losing to a rival give up after the client's timeout.
    fn rebuild(&mut self, entry: &InFlight, notice: Option<Notice>, orders: Vec<(u16, Order)>) {
        self.session.note_death(entry);
        self.session.tell(notice.unwrap_or(Notice::Released(entry.digest())));
        let client = &self.session.client;
        let is_late = |order: &Order| order.first_sent.is_some_and(|sent| client.host.now() > sent + client.timeout());
        let (late, again): (Vec<_>, Vec<_>) = orders.into_iter().map(|(_, order)| order).partition(is_late);
        self.queue.put_back(again.into_iter());
        self.fail(late, out_of_time().into());
    }

    fn fail(&mut self, orders: impl IntoIterator<Item = Order>, error: WalletError) {
        let error = Arc::new(error);
        for order in orders {
            self.queue.answer(order, Err(error.clone()));
        }
    }
}

//! A wallet's user, who does as the manual says: repeats each order until the wallet reports it.

use super::host::Machine;
use crate::{cast::CAST, coverage::Mark, dice::Dice};
use cuttlefish_client::{
    host::{CrashingDisk, Host},
    wallet::{Intent, Notice, Payment, PaymentList, PaymentResult, Purse, Spender, WalletError},
};
use cuttlefish_protocol::{Address, Amount, TxDigest};
use futures_util::future::join_all;
use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

pub const COIN: u64 = 1_000_000;
const RETRY_AFTER: Duration = Duration::from_millis(100);
/// A user who has been told this often that a payment is in doubt leaves it be.
const MAX_DOUBTS: u32 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Way {
    Plain,
    /// Runs `resume` before each attempt.
    Resuming,
    Keyed,
    Pool,
    List,
}

/// Each payment goes to an address of its own, so that the ledger shows how often it was made.
#[derive(Debug, Clone)]
pub struct Order {
    way: Way,
    payments: Vec<(Address, Amount)>,
}

/// What the user remembers, whatever becomes of the wallet's process.
#[derive(Default)]
pub struct Memory {
    pub orders: VecDeque<Order>,
    /// Each payment that the wallet reported, with its transaction.
    pub told: Vec<(Address, TxDigest)>,
    /// Whom each transaction pays, which a user can look up.
    pub payees: BTreeMap<TxDigest, Vec<Address>>,
    pub marks: Vec<Mark>,
    pub lines: Vec<String>,
    doubts: u32,
}

#[derive(Clone)]
pub struct User {
    memory: Arc<Mutex<Memory>>,
    pub disk: Arc<CrashingDisk>,
}

impl Order {
    pub fn draw(dice: &mut Dice) -> Self {
        let way = dice.one_of([Way::Plain, Way::Plain, Way::Resuming, Way::Keyed, Way::Pool, Way::List]);
        let count = if matches!(way, Way::Pool | Way::List) { dice.range(2..5) } else { 1 };
        // The large ones take two coins, of which one is deleted.
        let amount = if count == 1 { dice.one_of([500, COIN + 500]) } else { 500 };
        let mut payee = || Address(std::array::from_fn(|_| dice.range(0..=u8::MAX)));
        Self { way, payments: (0..count).map(|_| (payee(), Amount(amount))).collect() }
    }
}

impl User {
    pub fn new(orders: VecDeque<Order>) -> Self {
        Self { memory: Arc::new(Mutex::new(Memory { orders, ..Memory::default() })), disk: Arc::default() }
    }

    pub fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn work(self, spender: Spender, machine: Arc<Machine>) {
        let listener = self.clone();
        let spender = spender.with_disk(self.disk.clone()).with_listener(move |notice| listener.hear(&notice));
        while !self.disk.has_crashed() {
            let Some(order) = self.memory().orders.front().cloned() else { return };
            match self.give(&order, &spender, &machine).await {
                Ok(()) => {}
                Err(error) => {
                    self.note_error(&error);
                    machine.sleep(RETRY_AFTER).await;
                }
            }
        }
    }

    async fn give(&self, order: &Order, spender: &Spender, machine: &Machine) -> Result<(), Arc<WalletError>> {
        let (payer, (to, amount)) = (CAST.erin.address, order.payments[0]);
        let (from, mut intent) = (Purse::native(payer), Intent::new(payer).pay(Purse::native(payer), to, amount));
        match order.way {
            Way::Plain | Way::Resuming => {
                if order.way == Way::Resuming {
                    spender.resume(payer).await?;
                }
                if self.memory().told.iter().any(|(payee, _)| *payee == to) {
                    self.finish([]);
                    return Ok(());
                }
                let (done, unreported) = spender.run_unreported(&intent).await?;
                self.finish([(to, done.effects.transaction)]);
                unreported.reported();
            }
            Way::Keyed => {
                intent.key = Some(to.to_string());
                let first = spender.run(&intent).await?.effects.transaction;
                let again = spender.run(&intent).await?.effects.transaction;
                self.finish([(to, first), (to, again)]);
            }
            Way::Pool => {
                let pool = spender.pool(from, payer);
                let pay = async |(to, amount): &(Address, Amount)| {
                    machine.sleep(Duration::from_millis(machine.random() % 200)).await;
                    pool.pay(Payment::new(*to, *amount).with_key(to.to_string())).await
                };
                // Each is ordered twice, as by a caller that retries too soon.
                let results = join_all(order.payments.iter().chain(&order.payments).map(pay)).await;
                pool.close().await;
                self.finish_all(order, results)?;
            }
            Way::List => {
                let list = PaymentList::new(to.to_string(), order.payments.clone());
                self.finish_all(order, spender.pay_list(from, payer, &list).await?)?;
            }
        }
        Ok(())
    }

    fn finish_all(&self, order: &Order, results: Vec<PaymentResult>) -> Result<(), Arc<WalletError>> {
        let paid = results.into_iter().collect::<Result<Vec<_>, _>>()?;
        self.finish(order.payments.iter().cycle().zip(paid).map(|((to, _), paid)| (*to, paid.transaction)));
        Ok(())
    }

    /// A process that has crashed tells nobody anything.
    fn finish(&self, paid: impl IntoIterator<Item = (Address, TxDigest)>) {
        if self.disk.has_crashed() {
            return;
        }
        let mut memory = self.memory();
        memory.told.extend(paid);
        memory.marks.push(Mark::WalletOrdersPaid);
        memory.next_order();
    }

    fn note_error(&self, error: &WalletError) {
        let mut memory = self.memory();
        memory.lines.push(error.to_string());
        memory.doubts += u32::from(error.in_doubt().is_some());
        if memory.doubts == MAX_DOUBTS {
            memory.marks.push(Mark::WalletOrdersInDoubt);
            memory.next_order();
        }
    }

    fn hear(&self, notice: &Notice) {
        if self.disk.has_crashed() {
            return;
        }
        let mut memory = self.memory();
        memory.lines.push(notice.to_string());
        match notice {
            Notice::Finished(transaction) => {
                let payees = memory.payees.get(transaction).cloned().unwrap_or_default();
                memory.told.extend(payees.into_iter().map(|payee| (payee, *transaction)));
            }
            Notice::Resumed(_) => memory.marks.push(Mark::WalletResumptions),
            Notice::Unlocking(_) => memory.marks.push(Mark::WalletUnlocks),
            Notice::Rebuilding { .. } | Notice::Released(_) => memory.marks.push(Mark::WalletRebuilds),
            _ => {}
        }
    }
}

impl Memory {
    fn next_order(&mut self) {
        self.orders.pop_front();
        self.doubts = 0;
    }
}

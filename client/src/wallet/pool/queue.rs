//! The orders that a pool has taken and not answered.

use super::{Paid, PaymentResult};
use crate::wallet::journal::Claim;
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{Address, Amount};
use std::collections::{HashMap, VecDeque, hash_map::Entry};
use tokio::{sync::oneshot, time::Instant};

pub(super) struct Order {
    pub to: Address,
    pub amount: Amount,
    pub claim: Option<Claim>,
    /// When a transaction for it was first sent.
    pub first_sent: Option<Instant>,
    reply: oneshot::Sender<PaymentResult>,
}

impl Order {
    pub fn new(to: Address, amount: Amount, claim: Option<Claim>) -> (Self, oneshot::Receiver<PaymentResult>) {
        let (reply, result) = oneshot::channel();
        (Self { to, amount, claim, first_sent: None, reply }, result)
    }

    pub fn answer(self, result: PaymentResult) {
        // Its caller may have stopped waiting.
        let _ = self.reply.send(result);
    }
}

#[derive(Default)]
pub(super) struct Queue {
    /// Not yet looked up by their keys.
    pub arrived: Vec<Order>,
    /// No transaction that could still run pays these.
    ready: VecDeque<Order>,
    ready_sum: u128,
    /// For each key whose order is ready or in flight, the later orders with that key.
    repeats: HashMap<Digest, Vec<Order>>,
    repeat_count: usize,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.arrived.len() + self.ready.len() + self.repeat_count
    }

    pub fn ready(&self) -> &VecDeque<Order> {
        &self.ready
    }

    pub fn ready_sum(&self) -> Amount {
        Amount(self.ready_sum.try_into().unwrap_or(u64::MAX))
    }

    /// Gives the order back if it is the only one with its key. Otherwise it shares the fate of the first.
    pub fn admit(&mut self, order: Order) -> Option<Order> {
        let Some(claim) = order.claim else { return Some(order) };
        match self.repeats.entry(claim.key) {
            Entry::Vacant(first) => {
                first.insert(Vec::new());
                Some(order)
            }
            Entry::Occupied(later) => {
                later.into_mut().push(order);
                self.repeat_count += 1;
                None
            }
        }
    }

    pub fn push(&mut self, order: Order) {
        self.ready_sum += u128::from(order.amount.0);
        self.ready.push_back(order);
    }

    /// For orders that have had their turn, and need another.
    pub fn put_back(&mut self, orders: impl DoubleEndedIterator<Item = Order>) {
        for order in orders.rev() {
            self.ready_sum += u128::from(order.amount.0);
            self.ready.push_front(order);
        }
    }

    pub fn take(&mut self, count: usize) -> Vec<Order> {
        let orders: Vec<_> = self.ready.drain(..count).collect();
        self.ready_sum -= orders.iter().map(|order| u128::from(order.amount.0)).sum::<u128>();
        orders
    }

    /// Answers an order that was admitted, and its repeats. One with the same key for something else is looked up anew.
    pub fn answer(&mut self, order: Order, result: PaymentResult) {
        for later in self.release(&order) {
            if later.claim == order.claim {
                later.answer(result.clone().map(|paid| Paid { is_repeat: true, ..paid }));
            } else {
                self.arrived.push(later);
            }
        }
        order.answer(result);
    }

    /// Has an order that was admitted looked up again.
    pub fn reconsider(&mut self, order: Order) {
        let later = self.release(&order);
        self.arrived.push(order);
        self.arrived.extend(later);
    }

    fn release(&mut self, order: &Order) -> Vec<Order> {
        let later = order.claim.and_then(|claim| self.repeats.remove(&claim.key)).unwrap_or_default();
        self.repeat_count -= later.len();
        later
    }
}

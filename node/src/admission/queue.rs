//! One lane's budget, and the order in which it serves its clients.

use super::ClientId;
use std::collections::{HashMap, VecDeque};

/// What a client may spend in one turn.
const QUANTUM: i64 = 16 << 10;
/// Bounds the empty turns that one client can owe.
const MAX_DEBT: i64 = 32 << 20;

#[derive(Debug, Clone, Copy)]
pub(super) struct Shape {
    /// For all unanswered requests.
    pub capacity: usize,
    /// How much one round hands to the cores.
    pub slice: usize,
    /// How many requests the cores may hold at once, which bounds the memory of their answers.
    pub max_running: usize,
}

struct Account<T> {
    held: usize,
    /// Zero between turns, or less while it owes for work already done.
    credit: i64,
    waiting: VecDeque<(usize, T)>,
}

/// Surplus round robin: a client that is not in debt goes at once, and then sits out turns to pay for what it took.
pub(super) struct Queue<T> {
    shape: Shape,
    held: usize,
    running: usize,
    accounts: HashMap<ClientId, Account<T>>,
    /// Exactly the clients that have requests waiting.
    turns: VecDeque<ClientId>,
}

impl<T> Queue<T> {
    pub fn new(shape: Shape) -> Self {
        Self { shape, held: 0, running: 0, accounts: HashMap::new(), turns: VecDeque::new() }
    }

    pub fn held(&self) -> usize {
        self.held
    }

    /// A client may hold no more than it leaves free. One alone gets half, and there is always room for a newcomer.
    pub fn has_room(&self, client: ClientId, charge: usize) -> bool {
        let own = self.accounts.get(&client).map_or(0, |account| account.held);
        own + charge <= self.shape.capacity.saturating_sub(self.held + charge)
    }

    pub fn push(&mut self, client: ClientId, charge: usize, item: T) {
        let account = self.accounts.entry(client).or_insert(Account { held: 0, credit: 0, waiting: VecDeque::new() });
        if account.waiting.is_empty() {
            self.turns.push_back(client);
        }
        account.waiting.push_back((charge, item));
        account.held += charge;
        self.held += charge;
    }

    pub fn is_ready(&self) -> bool {
        !self.turns.is_empty() && self.running < self.shape.max_running
    }

    /// Hands on one slice, and gives the sum of its charges.
    pub fn serve(&mut self, served: &mut Vec<T>) -> usize {
        let (mut budget, mut total) = (self.shape.slice as i64, 0);
        while budget > 0
            && self.is_ready()
            && let Some(client) = self.turns.pop_front()
            && let Some(account) = self.accounts.get_mut(&client)
        {
            account.credit += QUANTUM;
            while account.credit > 0
                && self.running < self.shape.max_running
                && let Some((charge, item)) = account.waiting.pop_front()
            {
                account.credit -= charge as i64;
                self.running += 1;
                total += charge;
                served.push(item);
            }
            budget -= QUANTUM - account.credit.max(0);
            account.credit = account.credit.min(0);
            if account.waiting.is_empty() {
                // No budget pays for the room that a past burst left behind.
                account.waiting.shrink_to(16);
            } else {
                self.turns.push_back(client);
            }
        }
        total
    }

    /// Frees a served request's charge. `extra` is what it cost beyond that.
    pub fn finish(&mut self, client: ClientId, charge: usize, extra: usize) {
        self.running -= 1;
        self.held -= charge;
        if let Some(account) = self.accounts.get_mut(&client) {
            account.held -= charge;
        }
        self.charge(client, extra);
    }

    /// Adds to what a client owes for work already done.
    pub fn charge(&mut self, client: ClientId, extra: usize) {
        if let Some(account) = self.accounts.get_mut(&client) {
            account.credit = (account.credit - extra as i64).max(-MAX_DEBT);
        }
    }

    /// Frees all that a client holds, and gives the requests that were still waiting.
    pub fn remove(&mut self, client: ClientId) -> impl Iterator<Item = T> + use<T> {
        let account = self.accounts.remove(&client);
        self.turns.retain(|other| *other != client);
        self.held -= account.as_ref().map_or(0, |account| account.held);
        account.into_iter().flat_map(|account| account.waiting).map(|(_, item)| item)
    }

    /// Charges for a served request whose client has been removed.
    pub fn hold_orphan(&mut self, charge: usize) {
        self.held += charge;
    }
}

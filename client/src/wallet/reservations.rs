//! Keeps transactions that are planned at the same time off each other's coins.

use super::{
    Intent, Plan, WalletError,
    planner::{Holdings, Terms},
};
use crate::ErrorCode;
use cuttlefish_protocol::ObjectRef;
use parking_lot::Mutex;
use std::{collections::BTreeMap, sync::Arc};

/// Beyond this many, the oldest are forgotten.
const MAX_COINS: usize = 1 << 16;

/// The coins that recent plans have taken. Clones share them.
///
/// A reservation never stops a plan: when the other coins are not enough, those reserved longest ago are used again.
/// It needs no end either, since it is of one version of a coin.
#[derive(Clone, Default)]
pub struct Reservations(Arc<Mutex<Reserved>>);

#[derive(Default)]
struct Reserved {
    turns: BTreeMap<ObjectRef, u64>,
    by_turn: BTreeMap<u64, ObjectRef>,
    last_turn: u64,
}

impl Reservations {
    pub(super) fn plan(&self, intent: &Intent, holdings: &Holdings, terms: Terms) -> Result<Plan, WalletError> {
        let mut reserved = self.0.lock();
        let mut owned = holdings.owned.clone();
        owned.sort_by_cached_key(|coin| reserved.turns.get(&coin.reference()).copied());
        let free = owned.partition_point(|coin| !reserved.turns.contains_key(&coin.reference()));
        // A sweep takes every coin, whoever else has it.
        let mut reused = if intent.sweep.is_some() { owned.len() - free } else { 0 };
        let plan = loop {
            let some = Holdings { owned: owned.iter().take(free + reused).cloned().collect(), ..holdings.clone() };
            let planned = intent.schedule(&some, terms).and_then(|schedule| schedule.into_one());
            let needs_more = match &planned {
                // A coin that is given away would arrive short of the fee.
                Ok(plan) => intent.objects.contains(&plan.transaction.gas_coin().id),
                Err(error) => error.code() == ErrorCode::InsufficientFunds,
            };
            if !needs_more || free + reused == owned.len() {
                break planned?;
            }
            reused = (2 * reused).clamp(1, owned.len() - free);
        };
        plan.transaction.owned_inputs().for_each(|key| reserved.add(*key));
        Ok(plan)
    }
}

impl Reserved {
    fn add(&mut self, key: ObjectRef) {
        self.last_turn += 1;
        if let Some(earlier) = self.turns.insert(key, self.last_turn) {
            self.by_turn.remove(&earlier);
        }
        self.by_turn.insert(self.last_turn, key);
        if self.by_turn.len() > MAX_COINS
            && let Some((_, oldest)) = self.by_turn.pop_first()
        {
            self.turns.remove(&oldest);
        }
    }
}

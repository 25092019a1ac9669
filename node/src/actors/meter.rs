//! Charges what a core reads for a request to the client that sent it. The cores need not know of it.

use crate::admission::{Admission, ClientId};
use cuttlefish_cores::{
    Ticket,
    store::{Lookup, Store, Table, Visitor},
};
use parking_lot::Mutex;
use std::{cell::Cell, collections::HashMap, sync::Arc};

/// A request's own charge covers reading this much.
const FREE_BYTES: usize = 16 << 10;
/// A client's debt delays only the requests that are still in admission. Those that a core already has are refused
/// once their client has made it read this much in one step.
const MAX_BYTES_PER_STEP: usize = 32 << 20;

thread_local! {
    /// Each core has a thread to itself.
    static READ: Cell<usize> = const { Cell::new(0) };
}

/// A store that counts the bytes that each thread reads from it, and from its snapshots.
pub(crate) struct Metered(pub Arc<dyn Store>);

impl Lookup for Metered {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        let value = self.0.get(table, key);
        count(key, value.as_deref().unwrap_or_default());
        value
    }
}

impl Store for Metered {
    fn scan(&self, table: Table, from: &[u8], to: &[u8], visit: Visitor) {
        self.0.scan(table, from, to, &mut |key, value| {
            count(key, value);
            visit(key, value)
        });
    }

    fn snapshot(self: Arc<Self>) -> Arc<dyn Store> {
        Arc::new(Self(self.0.clone().snapshot()))
    }
}

fn count(key: &[u8], value: &[u8]) {
    READ.set(READ.get().saturating_add(key.len() + value.len()));
}

/// What this thread has read since the last call.
pub(super) fn take_read() -> usize {
    READ.take()
}

/// What each client's costly requests have made a core read in one step.
#[derive(Default)]
pub(super) struct Bills(HashMap<ClientId, usize>);

impl Bills {
    pub fn charge(&mut self, admission: &Mutex<Admission>, ticket: Ticket, read: usize) {
        if read > FREE_BYTES
            && let Some(client) = admission.lock().charge(ticket, read)
        {
            *self.0.entry(client).or_default() += read;
        }
    }

    pub fn is_overdrawn(&self, admission: &Mutex<Admission>, ticket: Ticket) -> bool {
        let is_over = |read: &usize| *read > MAX_BYTES_PER_STEP;
        self.0.values().any(is_over)
            && admission.lock().client_of(ticket).is_some_and(|client| self.0.get(&client).is_some_and(is_over))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Limits,
        admission::{Lane, Offer, Origin},
    };
    use cuttlefish_cores::store::{MemoryStore, Write, WriteBatch};
    use cuttlefish_protocol::wire::{Query, Request};
    use std::time::Instant;

    fn offer(admission: &Mutex<Admission>, client: u64, count: u64) {
        for id in 0..count {
            let origin = Origin { client: ClientId(client), id, kind: "query", arrived: Instant::now() };
            let request = Request::Query(Query::Status);
            assert!(admission.lock().offer(Offer {
                origin,
                lane: Lane::Lookups,
                charge: 1024,
                request,
                operator: false
            }));
        }
    }

    fn serve(admission: &Mutex<Admission>) -> Vec<Ticket> {
        let round = admission.lock().next_round(false);
        round.requests.into_iter().map(|admitted| admitted.ticket).collect()
    }

    #[test]
    fn reads_are_counted_through_snapshots_too() {
        let store = MemoryStore::default();
        let writes = vec![Write::Put { table: Table::Objects, key: vec![1], value: vec![0; 999] }];
        store.write(WriteBatch { writes, sync: false });
        let snapshot = Arc::new(Metered(Arc::new(store))).snapshot();

        snapshot.get(Table::Objects, &[1]);
        snapshot.scan(Table::Objects, &[], &[2], &mut |_, _| true);

        assert_eq!((take_read(), take_read()), (2000, 0));
    }

    #[test]
    fn a_client_that_makes_a_core_read_much_is_refused_in_that_step_and_waits_afterwards() {
        let (admission, mut bills) = (Mutex::new(Admission::new(&Limits::default())), Bills::default());
        offer(&admission, 1, 2);
        offer(&admission, 2, 1);
        let [dear, its_next, anothers] = serve(&admission).try_into().unwrap();

        bills.charge(&admission, dear, MAX_BYTES_PER_STEP + 1);

        assert!(bills.is_overdrawn(&admission, its_next) && !bills.is_overdrawn(&admission, anothers));
        offer(&admission, 1, 1);
        offer(&admission, 2, 40);
        let served: Vec<_> = serve(&admission).into_iter().map(|ticket| admission.lock().client_of(ticket)).collect();
        assert!(!served.is_empty() && served.iter().all(|client| *client == Some(ClientId(2))));
    }
}

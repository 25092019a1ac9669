//! What useless items cost their author. Like all that steers settlement, it depends on the order alone: on no cache,
//! and on nothing that may be pruned. One unit is reading a kilobyte.

use super::{Executor, parking::needs_of};
use crate::store::schema::Ordered;
use cuttlefish_protocol::{Certificate, Transaction, UnlockCertificate, planted};
use std::sync::Arc;

/// How much useless work one author may cause in a commit before the rest of its items there are skipped. An honest
/// validator that gets this far submits them again.
pub(super) const WASTE_ALLOWED: u64 = 16_384;
const WASTE_OF_A_VERIFICATION: u64 = 64;
/// A receipt reads the entry of the transaction that spent each key.
const WASTE_OF_A_KEY: u64 = 128;
/// Looking up whether a ref was consumed reads one small row.
const INPUTS_PER_UNIT: u64 = 8;

impl Executor {
    fn charges_reads(&self) -> bool {
        self.ledger.rules.charges_reads && !planted!(ReadDeadInputs)
    }

    /// The work that it took to see that ordering it could change nothing, so that it need not be verified.
    pub(super) fn is_a_repeat(&mut self, item: &Ordered) -> Option<u64> {
        if self.parking.contains(&item.id()) {
            return Some(1);
        }
        match item {
            Ordered::Certificate(certificate) => {
                let gas = certificate.transaction.gas_coin();
                let object = self.ledger.object(&gas.id);
                // Only a forgery pays with anything but a coin. It goes on to be verified, which convicts its author.
                if self.charges_reads() && object.as_ref().is_some_and(|object| object.coin().is_none()) {
                    return None;
                }
                let size = object.map_or(0, |object| object.size() as u64);
                self.ledger.standing(gas).is_spent().then_some(1 + size / 1024)
            }
            // Receipts of earlier epochs may be pruned here and not elsewhere.
            Ordered::Unlock(_) => {
                self.ledger.settled(&item.id()).filter(|it| it.epoch == self.committee.epoch()).map(|_| 1)
            }
        }
    }

    /// A verified item without its dead certificates, whose live inputs then need not be read. `None` if it is one.
    pub(super) fn without_dead_certificates(&mut self, item: &Ordered) -> Option<Ordered> {
        if !self.charges_reads() || planted!(CheckOneKey) {
            return Some(item.clone());
        }
        match item {
            Ordered::Certificate(certificate) if self.has_consumed_input(certificate) => None,
            Ordered::Unlock(unlock) if !unlock.carried.is_empty() => {
                let mut unlock = UnlockCertificate::clone(unlock);
                unlock.carried.retain(|carried| !self.has_consumed_input(carried));
                Some(Ordered::Unlock(Arc::new(unlock)))
            }
            _ => Some(item.clone()),
        }
    }

    fn has_consumed_input(&self, certificate: &Certificate) -> bool {
        certificate.transaction.owned_inputs().any(|input| self.ledger.was_consumed(input))
    }

    /// Such an item is skipped. Validators that hold it submit it again, as they do any that they have not seen ordered.
    pub(super) fn has_no_room_to_wait(&mut self, item: &Ordered) -> bool {
        self.ledger.rules.parking_places.is_some_and(|places| self.parking.places() >= places)
            && needs_of(item).any(|(id, version)| self.ledger.is_future(&id, version))
    }

    /// It can be ordered any number of times, so it is charged for all that was read on the way to its future input.
    pub(super) fn waste_of_turning_away(&mut self, item: &Ordered) -> u64 {
        match item {
            Ordered::Certificate(_) => self.waste_of(item) + self.waste_of_inputs(item),
            Ordered::Unlock(_) => self.waste_of(item),
        }
    }

    /// The waste of a verified item that has run no transaction, and so has paid no fee.
    pub(super) fn waste_of(&mut self, item: &Ordered) -> u64 {
        let is_parked = self.parking.contains(&item.id());
        match item {
            // Votes on an unlock are free, so any number of them can be certified on the same keys. A parked one is
            // charged now, since there is no author to charge when it wakes.
            Ordered::Unlock(unlock) if self.charges_reads() => {
                WASTE_OF_A_VERIFICATION + WASTE_OF_A_KEY * unlock.request.keys.len() as u64 + self.waste_of_inputs(item)
            }
            _ if is_parked => 0,
            Ordered::Certificate(certificate) if self.charges_reads() => {
                WASTE_OF_A_VERIFICATION + certificate.transaction.inputs.len() as u64 / INPUTS_PER_UNIT
            }
            _ => WASTE_OF_A_VERIFICATION,
        }
    }

    /// It stops counting, and so reading, once the author's other items will be skipped anyway.
    fn waste_of_inputs(&mut self, item: &Ordered) -> u64 {
        let mut bytes = 0;
        for transaction in item.transactions() {
            if bytes / 1024 > WASTE_ALLOWED {
                break;
            }
            bytes += self.unspent_input_bytes(transaction);
        }
        bytes / 1024
    }

    /// The size of what finding a future input has read.
    fn unspent_input_bytes(&mut self, transaction: &Transaction) -> u64 {
        let mut bytes = 0;
        for input in &transaction.inputs {
            if input.reference().is_some_and(|reference| self.ledger.was_consumed(reference)) {
                continue;
            }
            let Some(object) = self.ledger.object(&input.id()) else { break };
            bytes += object.size() as u64;
            if input.reference().is_some_and(|reference| object.version < reference.version) {
                break;
            }
        }
        bytes
    }
}

use crate::{
    overlay::Overlay,
    stage::Stage,
    store::{
        Lookup, Slot, Store, Stored,
        schema::{self, EVENTS, OBJECTS, PLACES},
    },
};
use cuttlefish_crypto::{Committee, Epoch, Signers};
use cuttlefish_protocol::{
    EntryId, EventKey, Input, Object, ObjectRef, Refusal, Transaction, limits::MAX_INPUT_BYTES, rules::Rules,
};
use std::{fmt, sync::Arc};

/// How a ref stands against the settled state.
pub(crate) enum Standing {
    Live(Object),
    Spent,
    Future,
}

impl Standing {
    pub fn of(reference: &ObjectRef, stored: Option<Stored>) -> Self {
        match stored.map(|stored| stored.slot) {
            Some(Slot::Live(object)) if object.reference() == *reference => Self::Live(object),
            Some(Slot::Live(object)) if object.version < reference.version => Self::Future,
            Some(_) => Self::Spent,
            None => Self::Future,
        }
    }

    pub fn is_spent(&self) -> bool {
        matches!(self, Self::Spent)
    }
}

/// How many bytes of objects a request may still make a validator read. A ref that turns out wrong costs as much.
pub(crate) struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(MAX_INPUT_BYTES)
    }
}

impl Allowance {
    fn charge(&mut self, bytes: usize) -> Result<(), Refusal> {
        self.0 = self.0.checked_sub(bytes).ok_or(Refusal::InputsTooLarge { limit: MAX_INPUT_BYTES as u64 })?;
        Ok(())
    }
}

/// The executor's state at the end of one of its steps. Other cores read objects only through this,
/// since two reads of the live store could fall on either side of a settlement.
pub struct View {
    pub(crate) committee: Committee,
    pub(crate) rules: Rules,
    pub(crate) stage: Stage,
    pub(crate) ended: Signers,
    pub(crate) built: u64,
    /// Nothing has settled since checkpoint `built`.
    pub(crate) at_checkpoint: bool,
    /// The epoch whose start the census lists, if it is complete: this one, or the last while its end is uncertified.
    pub(crate) census_of: Option<Epoch>,
    pub(crate) transactions: u64,
    pub(crate) unsettled: u64,
    pub(crate) settled: Arc<dyn Store>,
    pub(crate) overlay: Overlay,
    /// False from a restart until the overlay is rebuilt.
    pub(crate) has_overlay: bool,
}

impl View {
    pub(crate) fn standing(&self, reference: &ObjectRef) -> Standing {
        Standing::of(reference, OBJECTS.get(&*self.settled, &reference.id))
    }

    /// The object that an input names, if it is live or an overlay output, and of the kind declared.
    pub(crate) fn existing(&self, input: &Input, allowance: &mut Allowance) -> Result<Object, Refusal> {
        let id = input.id();
        let stored = OBJECTS.get(&*self.settled, &id);
        let read = stored.clone().and_then(Stored::live);
        let found = match input {
            Input::Owned(reference) | Input::Frozen(reference) => match Standing::of(reference, stored) {
                Standing::Live(object) => Ok(object),
                Standing::Spent => Err(spent(&*self.settled, reference)),
                Standing::Future => self.overlay.output(reference).cloned().ok_or(Refusal::Missing { id }),
            },
            // It carries no digest, so overlays could disagree on it: only a settled one counts.
            Input::Shared { initial, .. } => {
                read.clone().filter(|object| object.version >= *initial).ok_or(Refusal::Missing { id })
            }
        };
        // Shared inputs are bounded by their number instead.
        if input.reference().is_some() {
            allowance.charge(found.as_ref().ok().or(read.as_ref()).map_or(0, Object::size))?;
        }
        found.and_then(|object| if input.is(&object) { Ok(object) } else { Err(Refusal::WrongKind { id }) })
    }

    /// As `existing`, and no overlay transaction consumes it.
    pub(crate) fn usable(&self, input: &Input, allowance: &mut Allowance) -> Result<Object, Refusal> {
        let object = self.existing(input, allowance)?;
        let key = object.reference();
        match self.overlay.consumer(&key) {
            Some(consumer) => Err(Refusal::Spent { key, by: Some(consumer), settled: false }),
            None => Ok(object),
        }
    }

    /// Whether it has settled or is dead.
    pub(crate) fn has_spent_input(&self, transaction: &Transaction) -> bool {
        transaction.owned_inputs().any(|input| self.standing(input).is_spent())
    }

    pub(crate) fn has_settled(&self, id: &EntryId) -> bool {
        PLACES.contains(&*self.settled, id)
    }

    pub(crate) fn has_run(&self, transaction: &Transaction) -> bool {
        self.overlay.consumer(transaction.gas_coin()) == Some(transaction.digest())
            || self.has_settled(&EntryId::Transaction(transaction.digest()))
    }

    pub(crate) fn has_event(&self, event: &EventKey) -> bool {
        EVENTS.contains(&*self.settled, event)
    }
}

pub(crate) fn spent(settled: &(impl Lookup + ?Sized), key: &ObjectRef) -> Refusal {
    Refusal::Spent { key: *key, by: schema::spender(settled, key), settled: true }
}

impl fmt::Debug for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "View(epoch {}, {:?}, {} settled)", self.committee.epoch(), self.stage, self.transactions)
    }
}

use cuttlefish_protocol::{Object, ObjectDigest, ObjectId, ObjectRef, TxDigest, Version, execution::Execution};
use imbl::{HashMap, OrdMap};
use std::ops::RangeInclusive;

/// Every possible ref of `id` up to `version`.
pub(crate) fn refs_up_to(id: ObjectId, version: Version) -> RangeInclusive<ObjectRef> {
    let reference = |version, byte| ObjectRef { id, version, digest: ObjectDigest([byte; 32]) };
    reference(Version(0), 0)..=reference(version, 0xff)
}

/// The fast executions that have not settled. Cloning shares structure, so each step can publish its own.
#[derive(Clone, Default)]
pub(crate) struct Overlay {
    outputs: OrdMap<ObjectRef, Object>,
    consumers: HashMap<ObjectDigest, TxDigest>,
}

impl Overlay {
    pub fn add(&mut self, execution: &Execution) {
        for reference in &execution.effects.consumed {
            self.consumers.insert(reference.digest, execution.effects.transaction);
        }
        self.outputs.extend(execution.written.iter().map(|object| (object.reference(), object.clone())));
    }

    pub fn remove(&mut self, execution: &Execution) {
        for reference in &execution.effects.consumed {
            self.consumers.remove(&reference.digest);
        }
        for (reference, _) in &execution.effects.written {
            self.outputs.remove(reference);
        }
    }

    pub fn output(&self, reference: &ObjectRef) -> Option<&Object> {
        self.outputs.get(reference)
    }

    pub fn consumer(&self, reference: &ObjectRef) -> Option<TxDigest> {
        self.consumers.get(&reference.digest).copied()
    }

    /// The outputs that nothing consumes, in id order.
    pub fn newest(&self) -> impl Iterator<Item = &Object> {
        self.outputs.iter().filter(|(reference, _)| self.consumer(reference).is_none()).map(|(_, object)| object)
    }

    pub fn last_output(&self, id: ObjectId) -> Option<&Object> {
        self.outputs.range(refs_up_to(id, Version(u64::MAX))).next_back().map(|(_, object)| object)
    }
}

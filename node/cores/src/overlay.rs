use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{Object, ObjectDigest, ObjectId, ObjectRef, TxDigest, Version, execution::Execution};
use imbl::{HashMap, OrdMap, ordmap::DiffItem};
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
    bytes: usize,
}

/// What an object takes in memory beyond its encoding, with its place in the effects and in the maps here.
const BYTES_PER_OBJECT: usize = 512;

/// An execution keeps the objects that it consumed as well as those that it wrote.
fn size_of_execution(execution: &Execution) -> usize {
    let objects = execution.consumed.iter().chain(&execution.written);
    objects.map(|object| object.size() + BYTES_PER_OBJECT).sum::<usize>() + encoded_len(&execution.effects.events)
}

impl Overlay {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn add(&mut self, execution: &Execution) {
        self.bytes += size_of_execution(execution);
        for reference in &execution.effects.consumed {
            self.consumers.insert(reference.digest, execution.effects.transaction);
        }
        self.outputs.extend(execution.written.iter().map(|object| (object.reference(), object.clone())));
    }

    pub fn remove(&mut self, execution: &Execution) {
        self.bytes -= size_of_execution(execution);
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

    /// The outputs that came or went. It skips what the two share, so it takes about as long as the changes did.
    pub fn changes_since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = DiffItem<'a, 'a, ObjectRef, Object>> {
        earlier.outputs.diff(&self.outputs)
    }

    pub fn last_output(&self, id: ObjectId) -> Option<&Object> {
        self.outputs.range(refs_up_to(id, Version(u64::MAX))).next_back().map(|(_, object)| object)
    }
}

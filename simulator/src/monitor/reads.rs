//! A read shows every write that was final when it began, and nothing that no honest validator has.

use super::Authority;
use crate::violation::{Verdict, require};
use cuttlefish_client::driver::Page;
use cuttlefish_protocol::{Address, Effects, Genesis, Object, ObjectId, ObjectRef, Owner, Version, wire::Answer};
use std::collections::BTreeMap;

/// For each object, its newest version that could be final, and what that is unless it is a deletion.
#[derive(Clone, Default)]
pub struct Finals(BTreeMap<ObjectId, (Version, Option<(ObjectRef, Owner)>)>);

impl Finals {
    pub fn at_genesis(genesis: &Genesis) -> Self {
        Self(genesis.objects().map(|it| (it.id, (it.version, Some((it.reference(), it.owner))))).collect())
    }

    pub fn add(&mut self, effects: &Effects) {
        let written = effects.written.iter().map(|(key, owner)| (key.id, key.version, Some((*key, *owner))));
        let deleted = effects.deleted.iter().map(|(id, version)| (*id, *version, None));
        for (id, version, state) in written.chain(deleted) {
            if self.version(id) < Some(version) {
                self.0.insert(id, (version, state));
            }
        }
    }

    fn version(&self, id: ObjectId) -> Option<Version> {
        self.0.get(&id).map(|(version, _)| *version)
    }

    fn live(&self) -> impl Iterator<Item = (ObjectRef, Owner)> {
        self.0.values().filter_map(|(_, state)| *state)
    }
}

/// All that honest validators have said that objects are.
#[derive(Default)]
pub struct Reads(BTreeMap<ObjectRef, Object>);

impl Reads {
    pub fn observe(&mut self, answer: &Answer) {
        let objects = match answer {
            Answer::Object(report) => report.object.as_slice(),
            Answer::Owned { objects, .. } => objects,
            _ => &[],
        };
        self.0.extend(objects.iter().map(|object| (object.reference(), object.clone())));
    }

    /// What validators that have missed a final write of the object would say, oldest first. Liars say it too.
    pub fn outdated(&self, id: ObjectId, finals: &Finals) -> Vec<&Object> {
        self.0.values().filter(|object| object.id == id && Some(object.version) < finals.version(id)).collect()
    }

    pub fn check_object(
        &self,
        id: ObjectId,
        found: Option<&Object>,
        before: &Finals,
        authority: &Authority,
    ) -> Verdict {
        if let Some(object) = found {
            return self.check_found(object, before);
        }
        let missed = before.live().find(|(key, _)| key.id == id && !authority.may_have_spent(key));
        require!(missed.is_none(), Freshness, "a read did not find {missed:?}, which was final before");
        Ok(())
    }

    pub fn check_page(
        &self,
        holder: Address,
        after: Option<ObjectId>,
        page: &Page,
        before: &Finals,
        authority: &Authority,
    ) -> Verdict {
        page.objects.iter().try_for_each(|object| self.check_found(object, before))?;
        let covers = |id: ObjectId| Some(id) > after && page.next.is_none_or(|end| id <= end);
        for (key, owner) in before.live() {
            let is_due = owner.address() == Some(holder) && covers(key.id) && !authority.may_have_spent(&key);
            let is_listed = page.objects.iter().any(|object| object.id == key.id);
            require!(is_listed || !is_due, Freshness, "a listing leaves out {key:?}, which was final before");
        }
        let advances = page.next.is_none() || self.0.values().any(|it| it.holder() == Some(holder) && covers(it.id));
        require!(advances, Progress, "a page of a listing ended at {:?}, before any object", page.next);
        Ok(())
    }

    fn check_found(&self, object: &Object, before: &Finals) -> Verdict {
        let key = object.reference();
        require!(self.0.contains_key(&key), Freshness, "a read gave {key:?}, which no honest validator reported");
        let is_fresh = match before.0.get(&key.id) {
            Some((version, Some((final_key, _)))) => key.version > *version || key == *final_key,
            Some((_, None)) => false,
            None => true,
        };
        require!(is_fresh, Freshness, "a read gave {key:?}, though {:?} was final before", before.version(key.id));
        Ok(())
    }
}

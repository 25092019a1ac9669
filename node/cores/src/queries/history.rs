//! Settled entries, checkpoints, and the proofs that tie one to the other.

use crate::{
    pages::{effects_of_spends, page},
    store::{
        Key, Store,
        schema::{self, EPOCH_ENDS, EVENTS, FACTS, PLACES, SPENDS, Watermarks, certified_checkpoint},
    },
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{
    CertifiedCheckpoint, Entry, EntryId, EventKey, Fact, Inclusion, ObjectId, Refusal, TxDigest, Version,
    wire::{Proof, Record, Response},
};
use std::cmp::Reverse;

/// Whoever asked has a BLS signature to check for each.
const PAGE_CHECKPOINTS: usize = 64;
const PAGE_SPENDS: usize = 64;

pub(super) fn of_object(store: &dyn Store, id: ObjectId, before: Option<Version>) -> Vec<(Version, TxDigest)> {
    let from = before.map(|before| (id, Reverse(before)).past_prefix()).unwrap_or_default();
    let mut spends = Vec::new();
    SPENDS.scan(store, &id, &from, |_, spend| {
        spends.push(spend);
        spends.len() < PAGE_SPENDS
    });
    spends
}

pub(super) fn record(store: &dyn Store, id: &EntryId) -> Result<Record, Refusal> {
    let settled = schema::settled(store, id).ok_or(Refusal::Unknown)?;
    let inclusion = settled.entry.facts().first().and_then(|fact| inclusion(store, settled.checkpoint, fact));
    Ok(Record { entry: settled.entry, epoch: settled.epoch, inclusion })
}

pub(super) fn proven_outcome(store: &dyn Store, id: &EntryId) -> Result<Response, Refusal> {
    let Record { entry, inclusion, .. } = record(store, id)?;
    let proof = Proof::Checkpoint(Box::new(inclusion.ok_or(Refusal::Pending)?));
    Ok(match entry {
        Entry::Transaction { effects, .. } => Response::Effects { effects, proof, ordered: true },
        Entry::Unlock(receipt) => Response::Receipt { effects: effects_of_spends(store, &receipt), receipt, proof },
    })
}

pub(super) fn event(store: &dyn Store, key: EventKey) -> Result<Inclusion, Refusal> {
    let (_, emitter) = EVENTS.get(store, &key).flatten().ok_or(Refusal::Unknown)?;
    let (checkpoint, _) = PLACES.get(store, &EntryId::Transaction(emitter)).ok_or(Refusal::Unknown)?;
    inclusion(store, checkpoint, &Fact::Event(key)).ok_or(Refusal::Pending)
}

fn inclusion(store: &dyn Store, sequence: u64, fact: &Fact) -> Option<Inclusion> {
    let checkpoint = certified_checkpoint(store, sequence)?;
    let facts = FACTS.get(store, &sequence)?;
    let position = facts.iter().position(|listed| listed == fact)?;
    Some(Inclusion { checkpoint, path: Fact::tree(&facts).path(position) })
}

pub(super) fn checkpoints(store: &dyn Store, from: u64) -> Result<Vec<CertifiedCheckpoint>, Refusal> {
    let marks = Watermarks::read(store);
    if from < marks.earliest {
        return Err(Refusal::Unknown);
    }
    Ok(page(
        (from..=marks.certified).take(PAGE_CHECKPOINTS).map_while(|sequence| certified_checkpoint(store, sequence)),
    ))
}

pub(super) fn contents(store: &dyn Store, sequence: u64) -> Result<Vec<Entry>, Refusal> {
    if sequence > Watermarks::read(store).certified {
        return Err(Refusal::Pending);
    }
    FACTS.contains(store, &sequence).then(|| schema::entries_of(store, sequence).collect()).ok_or(Refusal::Unknown)
}

pub(super) fn epoch_ends(store: &dyn Store, from: Epoch) -> Vec<CertifiedCheckpoint> {
    page((from.0..=u64::MAX).take(PAGE_CHECKPOINTS).map_while(|epoch| EPOCH_ENDS.get(store, &Epoch(epoch))))
}

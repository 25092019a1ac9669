//! Settled entries, checkpoints, and the proofs that tie one to the other.

use crate::{
    pages::{PAGE_ANCESTORS, PAGE_CHECKPOINTS, effects_of_spends, page},
    store::{
        Key, Store,
        schema::{self, CHECKPOINTS, EPOCH_ENDS, EVENTS, FACTS, Gap, PLACES, SPENDS, Watermarks, certified_checkpoint},
    },
};
use cuttlefish_crypto::{Epoch, Timestamp};
use cuttlefish_protocol::{
    CertifiedCheckpoint, Checkpoint, Entry, EntryId, EventKey, Fact, Inclusion, ObjectId, Refusal, TxDigest, Version,
    wire::{Proof, Record, Response},
};
use std::{cmp::Reverse, time::Duration};

const PAGE_SPENDS: usize = 64;
/// A missing signature nearly always comes within this time. After it, a reader should turn to another source.
const GAP_PATIENCE: Duration = Duration::from_secs(10);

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

pub(super) fn checkpoints(store: &dyn Store, from: u64, now: Timestamp) -> Result<Vec<CertifiedCheckpoint>, Refusal> {
    let marks = Watermarks::read(store);
    if from < marks.earliest {
        return Err(Refusal::Unknown);
    }
    if from <= marks.certified && certified_checkpoint(store, from).is_none() {
        let is_recent =
            |gap: &Gap| (gap.first..=gap.last).contains(&from) && (gap.since..gap.since + GAP_PATIENCE).contains(&now);
        return Err(if Gap::read_all(store).iter().any(is_recent) { Refusal::Pending } else { Refusal::Unknown });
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

pub(super) fn run(store: &dyn Store, first: u64, last: u64) -> Result<Vec<Vec<Entry>>, Refusal> {
    require_kept(store, first, last)?;
    Ok(page((first..=last).take(PAGE_CHECKPOINTS).map(|sequence| schema::entries_of(store, sequence).collect())))
}

pub(super) fn ancestors(store: &dyn Store, from: u64, last: u64) -> Result<Vec<Checkpoint>, Refusal> {
    require_kept(store, from, last)?;
    let newest_first = (from..=last).rev().take(PAGE_ANCESTORS as usize);
    let mut chain = page(newest_first.map_while(|sequence| Some(CHECKPOINTS.get(store, &sequence)?.0)));
    chain.reverse();
    Ok(chain)
}

fn require_kept(store: &dyn Store, first: u64, last: u64) -> Result<(), Refusal> {
    let Watermarks { certified, earliest } = Watermarks::read(store);
    if first < earliest {
        Err(Refusal::Unknown)
    } else if last > certified {
        Err(Refusal::Pending)
    } else {
        Ok(())
    }
}

pub(super) fn epoch_ends(store: &dyn Store, from: Epoch) -> Vec<CertifiedCheckpoint> {
    page((from.0..=u64::MAX).take(PAGE_CHECKPOINTS).map_while(|epoch| EPOCH_ENDS.get(store, &Epoch(epoch))))
}

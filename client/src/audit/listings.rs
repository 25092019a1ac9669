//! Compares a validator's index of accounts with its objects, while both may be changing.

use super::{
    patience::Patience,
    subject::{Fault, Subject, lacks, require},
};
use cuttlefish_protocol::{
    Address, Object, ObjectId,
    wire::{Answer, Query},
};
use futures_util::{StreamExt, stream};
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};
use tokio::time::sleep;

const MAX_ACCOUNTS: usize = 256;
/// Of each account, the objects with the lowest ids.
const MAX_OBJECTS: usize = 256;
/// Under load most differences are only newer transactions, so few are looked into.
const MAX_SUSPECTS: usize = 4;
const IN_FLIGHT: usize = 16;
/// An undone execution can bring an object back to where it was, but not time after time.
const CONFIRMATIONS: usize = 3;
/// A page that is not the last has several times this much, unless objects in it have just been spent.
const SLIVER_OBJECTS: usize = 64;
const SLIVER_BYTES: usize = 64 << 10;
/// Lets such spends settle.
const SLIVER_PAUSE: Duration = Duration::from_millis(300);

/// The first accounts that a snapshot shows. Ids are hashes, so that is a fair sample.
#[derive(Default)]
pub(super) struct Sample(BTreeMap<Address, BTreeSet<ObjectId>>);

impl Sample {
    pub fn add(&mut self, object: &Object) {
        if let Some(holder) =
            object.holder().filter(|holder| self.0.len() < MAX_ACCOUNTS || self.0.contains_key(holder))
        {
            let ids = self.0.entry(holder).or_default();
            if ids.len() < MAX_OBJECTS {
                ids.insert(object.id);
            }
        }
    }

    /// Gives the number of accounts compared.
    pub async fn check(self, subject: &Subject) -> Result<usize, Fault> {
        let accounts = self.0.len();
        let check = |(holder, ids)| check_account(subject, holder, ids);
        let mut checks = stream::iter(self.0).map(check).buffered(IN_FLIGHT);
        let mut patience = Patience::of(&subject.client);
        while let Some(result) = patience.wait("accounts' listings", checks.next()).await? {
            result?;
            patience.earn_items(1);
        }
        Ok(accounts)
    }
}

async fn check_account(subject: &Subject, holder: Address, expected: BTreeSet<ObjectId>) -> Result<(), Fault> {
    let (listed, more) = first_page(subject, holder, &expected).await?;
    if let Some(stray) = listed.iter().find(|object| object.holder() != Some(holder)) {
        return Err(Fault::Mismatch(format!("it lists object {} under {holder}, who does not hold it", stray.id)));
    }
    let sampled = expected.last().copied().filter(|_| expected.len() == MAX_OBJECTS);
    let covered = |id: &ObjectId| more.into_iter().chain(sampled).all(|end| *id <= end);
    let listed: BTreeSet<_> = listed.iter().map(|object| object.id).collect();
    let suspects: Vec<_> = listed.symmetric_difference(&expected).copied().filter(covered).take(MAX_SUSPECTS).collect();
    for id in suspects {
        require!(
            !is_misfiled(subject, holder, id).await?,
            "its listing of account {holder} is wrong about object {id}"
        );
    }
    Ok(())
}

async fn first_page(
    subject: &Subject,
    holder: Address,
    expected: &BTreeSet<ObjectId>,
) -> Result<(Vec<Object>, Option<ObjectId>), Fault> {
    for _ in 0..CONFIRMATIONS {
        let (listed, more) = list(subject, holder, None).await?;
        let is_short = listed.len() < SLIVER_OBJECTS && listed.iter().map(Object::size).sum::<usize>() < SLIVER_BYTES;
        let is_sliver = more.is_some_and(|end| is_short && expected.range(..=end).count() <= listed.len());
        if !is_sliver {
            return Ok((listed, more));
        }
        sleep(SLIVER_PAUSE).await;
    }
    Err(Fault::Mismatch("it lists accounts a sliver at a time".into()))
}

/// Whether the listing disagrees with an object that is the same before and after it is read.
async fn is_misfiled(subject: &Subject, holder: Address, id: ObjectId) -> Result<bool, Fault> {
    for _ in 0..CONFIRMATIONS {
        let before = object(subject, id).await?;
        let (listed, more) = list(subject, holder, preceding(id)).await?;
        let held = before.as_ref().filter(|object| object.holder() == Some(holder));
        let agrees = listed.iter().find(|object| object.id == id) == held || more.is_some_and(|end| end < id);
        if agrees || object(subject, id).await? != before {
            return Ok(false);
        }
    }
    Ok(true)
}

async fn list(
    subject: &Subject,
    holder: Address,
    after: Option<ObjectId>,
) -> Result<(Vec<Object>, Option<ObjectId>), Fault> {
    match subject.ask(Query::Owned { holder, after }).await? {
        Some(Answer::Owned { objects, more }) => Ok((objects, more)),
        _ => Err(lacks(format_args!("the objects of account {holder}"))),
    }
}

async fn object(subject: &Subject, id: ObjectId) -> Result<Option<Object>, Fault> {
    match subject.ask(Query::Object(id)).await? {
        Some(Answer::Object(report)) => Ok(report.object),
        _ => Err(lacks(format_args!("a report on object {id}"))),
    }
}

fn preceding(ObjectId(mut bytes): ObjectId) -> Option<ObjectId> {
    let last = bytes.iter().rposition(|byte| *byte != 0)?;
    bytes[last] -= 1;
    bytes[last + 1..].fill(u8::MAX);
    Some(ObjectId(bytes))
}

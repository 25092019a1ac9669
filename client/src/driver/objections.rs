//! When refusals amount to an answer. One validator's word never does, unless it alone blocks a quorum.

use super::{
    Output,
    context::{Context, Errand},
    tasks::FindOutcome,
};
use crate::{Conflict, Error, Rival};
use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex};
use cuttlefish_protocol::{ObjectRef, Refusal, Transaction, TxDigest};
use std::time::Duration;

/// For the last answers, once the conflict is certain or nobody else can answer.
const SHORT_GRACE: Duration = Duration::from_millis(100);
/// For a silent validator whose vote could still make a quorum.
const LONG_GRACE: Duration = Duration::from_millis(500);
/// For a certificate or for effects that would show the conflict to be over.
const ERRAND_GRACE: Duration = Duration::from_secs(1);
const MISSING_PATIENCE: Duration = Duration::from_secs(2);
/// A shared object appears only when consensus has settled its creation.
const MISSING_SHARED_PATIENCE: Duration = Duration::from_secs(10);

/// Since when each kind of refusal has stood in the way, in the current round.
#[derive(Default)]
pub(super) struct Objections {
    locked: Option<Timestamp>,
    spent: Option<Timestamp>,
    missing: Option<Timestamp>,
}

impl Objections {
    /// Everything but locks. `shared` says whether the request names a shared object.
    pub fn review(&mut self, shared: bool, cx: &mut Context) -> Option<Error> {
        cx.round.refusals().next()?;
        let left = cx.deadline.since(cx.now());
        let outlasts = |refusal: &Refusal| matches!(refusal, Refusal::TooEarly { retry_after_ms, .. } if Duration::from_millis(*retry_after_ms) > left);
        let agreed = cx.round.refusals().map(|(_, refusal)| refusal).find(|refusal| {
            is_firm(refusal) && cx.committee().blocks_quorum(cx.round.refusing(|other| other == *refusal))
        });
        let conclusive = agreed.or_else(|| backed(cx, outlasts)).cloned();
        conclusive.map(Error::Refused).or_else(|| self.stale(cx)).or_else(|| self.missing(shared, cx))
    }

    fn stale(&mut self, cx: &mut Context) -> Option<Error> {
        let since = hold(&mut self.spent, is_spent_for_certain(cx), cx.now())?;
        let names = |digest: &TxDigest| cx.round.refusing(|refusal| spender(refusal) == Some(*digest));
        if cx.has_errand(|errand| matches!(errand, Errand::Probe(_, by) if cx.committee().blocks_quorum(names(by)))) {
            return None;
        }
        let named = cx.round.refusals().any(|(_, refusal)| spender(refusal).is_some());
        cx.has_come(since + if named { ERRAND_GRACE } else { SHORT_GRACE }).then(|| at_deadline(cx))?
    }

    fn missing(&mut self, shared: bool, cx: &mut Context) -> Option<Error> {
        let since = hold(&mut self.missing, cx.committee().is_quorum(cx.round.refusing(is_missing)), cx.now())?;
        cx.has_come(since + if shared { MISSING_SHARED_PATIENCE } else { MISSING_PATIENCE }).then(|| at_deadline(cx))?
    }

    /// A conflict is reported when locks block a quorum, or would need a silent validator to overcome.
    pub fn review_locks(&mut self, voters: Signers, cx: &mut Context) -> Option<Error> {
        let committee = cx.committee();
        let locked = cx.round.refusing(|refusal| matches!(refusal, Refusal::Locked { .. }));
        let against = locked.union(cx.round.refusing(is_spent));
        let decided = voters.union(against);
        let (certain, quorum) = (committee.blocks_quorum(against), committee.is_quorum(decided));
        let stuck = !locked.is_empty() && (certain || quorum) && !is_spent_for_certain(cx);
        let since = hold(&mut self.locked, stuck, cx.now())?;
        let round_trip = since.since(cx.round.began);
        let grace = match (certain, cx.all_others_are_down(decided)) {
            _ if cx.has_errand(|_| true) => ERRAND_GRACE + round_trip,
            (true, true) => Duration::ZERO,
            (false, true) => SHORT_GRACE,
            (true, false) if quorum => SHORT_GRACE + round_trip,
            (_, false) => LONG_GRACE + round_trip,
        };
        cx.has_come(since + grace).then(|| conflict(voters, cx))
    }
}

/// What enough stake has been saying, when there is no more time to wait for better.
pub(super) fn at_deadline(cx: &Context) -> Option<Error> {
    if let Some(Refusal::Spent { key, by, .. }) = backed(cx, is_spent) {
        return Some(Error::Stale { key: *key, by: *by });
    }
    let too_early = |refusal: &Refusal| matches!(refusal, Refusal::TooEarly { .. });
    backed(cx, is_missing).or_else(|| backed(cx, too_early)).cloned().map(Error::Refused)
}

/// Whether a refusal could be true of this transaction. Nothing else is counted or shown to the caller.
pub(super) fn fits(refusal: &Refusal, transaction: &Transaction) -> bool {
    match refusal {
        Refusal::Locked { keys, rival } => {
            rival.transaction.digest() != transaction.digest()
                && keys.first().is_some_and(|key| rival.transaction.consumes(key))
                && keys.len() <= transaction.inputs.len()
                && keys.iter().all(|key| transaction.consumes(key))
        }
        Refusal::Spent { key, .. } => transaction.inputs.iter().any(|input| input.id() == key.id),
        Refusal::Missing { id } => transaction.inputs.iter().any(|input| input.id() == *id),
        _ => true,
    }
}

/// Looks for the final effects of what a member says spent an input. Each member can keep one search going.
pub(super) fn probe(member: ValidatorIndex, refusal: &Refusal, cx: &mut Context) {
    if let Some(by) = spender(refusal)
        && !cx.has_errand(|errand| matches!(errand, Errand::Probe(asker, digest) if *asker == member || *digest == by))
    {
        cx.spawn(Errand::Probe(member, by), FindOutcome::new(by));
    }
}

/// The proof that a probe found, if its effects used up the version that one of `keys` names.
pub(super) fn superseded<'a>(found: Output, mut keys: impl Iterator<Item = &'a ObjectRef>) -> Option<Error> {
    let Output::Finalized(by) = found else { return None };
    // A version settles once. With another digest there, our key was an output that has been undone.
    let used =
        |key: &&ObjectRef| by.effects.consumed.iter().any(|used| (used.id, used.version) == (key.id, key.version));
    let key = *keys.find(used)?;
    Some(Error::Superseded { key, by })
}

pub(super) fn is_spent_for_certain(cx: &Context) -> bool {
    cx.committee().blocks_quorum(cx.round.refusing(is_spent))
}

/// Whether a quorum has no outcome to give. Had there been a final one, one of them would know of it.
pub(super) fn nobody_knows(cx: &Context) -> bool {
    cx.committee().is_quorum(cx.round.refusing(|refusal| matches!(refusal, Refusal::Unknown | Refusal::Spent { .. })))
}

fn conflict(voters: Signers, cx: &Context) -> Error {
    let mut conflict = Conflict { keys: Vec::new(), rivals: Vec::new(), voters: cx.validators(voters) };
    for (member, refusal) in cx.round.refusals() {
        let Refusal::Locked { keys, rival } = refusal else { continue };
        let Some(&key) = keys.first() else { continue };
        conflict.keys.extend(keys);
        let validators = cx.validators(Signers::only(member));
        let same = |known: &&mut Rival| known.key == key && known.transaction.transaction == rival.transaction;
        match conflict.rivals.iter_mut().find(same) {
            Some(known) => known.validators.extend(validators),
            None => conflict.rivals.push(Rival { transaction: (**rival).clone(), key, validators }),
        }
    }
    conflict.keys.sort();
    conflict.keys.dedup();
    conflict.rivals.sort_by_key(|rival| rival.key);
    Error::Locked(Box::new(conflict))
}

/// Among refusals of a kind that blocks a quorum, the wording with the most stake.
fn backed<'a>(cx: &'a Context, kind: impl Fn(&Refusal) -> bool) -> Option<&'a Refusal> {
    let stake = |refusal: &&Refusal| cx.committee().stake_of(cx.round.refusing(|other| other == *refusal));
    let refusals = cx.round.refusals().map(|(_, refusal)| refusal).filter(|refusal| kind(refusal));
    cx.committee().blocks_quorum(cx.round.refusing(&kind)).then(|| refusals.max_by_key(stake))?
}

/// Since when something has held without a break.
pub(super) fn hold(since: &mut Option<Timestamp>, holds: bool, now: Timestamp) -> Option<Timestamp> {
    *since = holds.then(|| since.unwrap_or(now));
    *since
}

/// Waiting does not mend these.
fn is_firm(refusal: &Refusal) -> bool {
    matches!(
        refusal,
        Refusal::Invalid(_)
            | Refusal::Expired { .. }
            | Refusal::WrongKind { .. }
            | Refusal::InputsTooLarge { .. }
            | Refusal::Unauthorized { .. }
            | Refusal::GasNotACoin { .. }
            | Refusal::InsufficientGas { .. }
    )
}

fn is_spent(refusal: &Refusal) -> bool {
    matches!(refusal, Refusal::Spent { .. })
}

fn is_missing(refusal: &Refusal) -> bool {
    matches!(refusal, Refusal::Missing { .. })
}

fn spender(refusal: &Refusal) -> Option<TxDigest> {
    match refusal {
        Refusal::Spent { by, .. } => *by,
        _ => None,
    }
}

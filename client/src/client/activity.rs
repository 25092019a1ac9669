//! An account's history. No proof shows that a list is whole, so validators with a third of the stake must agree on each
//! transaction in it, and on each gap between two.

use super::{Client, canvass::Answers};
use crate::Error;
use cuttlefish_crypto::{PublicKey, Timestamp};
use cuttlefish_protocol::{
    Address, Effects, Refusal,
    execution::Action,
    wire::{Activity, ActivityItem, Answer, Place, Query, ValidatorStatus},
};
use std::{collections::BTreeSet, fmt, num::ParseIntError, str::FromStr, time::Duration};
use tokio::time::{Instant, sleep};

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// What is final is in a checkpoint within about a second. If consensus is stalled, the list goes without it.
const SETTLING_TIME: Duration = Duration::from_secs(5);

/// Where a history goes on. As text it can be kept, and passed between programs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct HistoryCursor(Place);

/// A transaction that used or wrote an account's objects.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct HistoryItem {
    pub checkpoint: u64,
    /// Among that checkpoint's entries, from 0.
    pub position: u64,
    /// That of the checkpoint.
    pub timestamp: Timestamp,
    pub action: Action,
    pub effects: Effects,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HistoryPage {
    /// Newest first.
    pub items: Vec<HistoryItem>,
    /// Only `None` means the end: a page may be short, or even empty, before it.
    pub next: Option<HistoryCursor>,
    /// Whether this is the last page because validators have pruned what is older.
    pub pruned: bool,
}

impl Client {
    /// Up to `limit` of an account's checkpointed transactions, newest first. Validators give at most 256 at once.
    ///
    /// The first page waits a few seconds, if need be, for what is final to reach a checkpoint. A cursor
    /// from beyond the end of the chain is [`Error::Unknown`].
    pub async fn history(
        &self,
        account: Address,
        cursor: Option<HistoryCursor>,
        limit: usize,
    ) -> Result<HistoryPage, Error> {
        let client = self.for_one_call();
        let before = match cursor {
            Some(HistoryCursor(place)) => {
                // A quorum has built every certified checkpoint, so some member of any quorum has.
                if client.quorum_of_statuses().await?.iter().all(|status| status.built < place.0) {
                    return Err(Error::Unknown);
                }
                place
            }
            None => (client.newest_checkpoint().await?, u64::MAX),
        };
        if before.0 == 0 {
            return Ok(HistoryPage::default());
        }
        let limit = u16::try_from(limit).unwrap_or(u16::MAX).max(1);
        let ask = |validator| client.activity_at(validator, account, before, limit);
        Ok(merge(&client.canvass(ask, agree_on_all).await?, before))
    }

    /// Waits until what validators hold now has settled, and gives the number of transactions with it.
    async fn await_settling(&self) -> Result<u64, Error> {
        let (patience, mut awaited) = (Instant::now() + self.settling_time(), u64::MAX);
        loop {
            let statuses = self.quorum_of_statuses().await?;
            awaited = awaited.min(highest_vouched(&statuses, |it| it.transactions.saturating_add(it.unsettled)));
            let settled = highest_vouched(&statuses, |it| it.transactions);
            if settled >= awaited || Instant::now() >= patience {
                return Ok(settled.min(awaited));
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    /// Its sequence, or 0, once it holds what is final now or that has had its time.
    async fn newest_checkpoint(&self) -> Result<u64, Error> {
        let transactions = self.await_settling().await?;
        let patience = Instant::now() + self.settling_time();
        loop {
            let newest = self.latest_checkpoint().await?.map(|newest| newest.checkpoint);
            if newest.as_ref().map_or(0, |it| it.transactions) >= transactions || Instant::now() >= patience {
                return Ok(match newest {
                    Some(newest) => newest.sequence,
                    // A checkpoint whose signature is not to be had is history all the same.
                    None => highest_vouched(&self.quorum_of_statuses().await?, |status| status.certified),
                });
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    fn settling_time(&self) -> Duration {
        (SETTLING_TIME + 20 * self.config.longest_delay()).min(self.timeout() / 4)
    }

    async fn quorum_of_statuses(&self) -> Result<Answers<ValidatorStatus>, Error> {
        self.canvass(|validator| self.status_at(validator), Answers::are_a_quorum).await
    }

    async fn status_at(&self, validator: PublicKey) -> Result<ValidatorStatus, Error> {
        match self.query(validator, Query::Status).await? {
            Answer::Status(status) => Ok(status),
            _ => Err(Error::BadAnswer),
        }
    }

    async fn activity_at(
        &self,
        validator: PublicKey,
        account: Address,
        before: Place,
        limit: u16,
    ) -> Result<Activity, Error> {
        loop {
            match self.query(validator, Query::Activity { account, before, limit }).await {
                Ok(Answer::Activity(listing)) if is_well_formed(&listing, before, limit) => return Ok(listing),
                Ok(_) => return Err(Error::BadAnswer),
                // It has not got that checkpoint yet.
                Err(Error::Declined(Refusal::Pending)) if Instant::now() < self.next_deadline() => {
                    sleep(POLL_INTERVAL).await;
                }
                Err(error) => return Err(error),
            }
        }
    }
}

fn highest_vouched(statuses: &Answers<ValidatorStatus>, figure: fn(&ValidatorStatus) -> u64) -> u64 {
    statuses.iter().map(figure).filter(|least| statuses.vouch(|status| figure(status) >= *least)).max().unwrap_or(0)
}

fn is_well_formed(listing: &Activity, before: Place, limit: u16) -> bool {
    listing.floor <= before
        && listing.items.len() <= usize::from(limit)
        && listing.items.is_sorted_by(|newer, older| newer.place > older.place)
        && listing.items.iter().all(|item| (listing.floor..before).contains(&item.place))
}

/// Then no other answer could add anything.
fn agree_on_all(listings: &Answers<Activity>) -> bool {
    let is_whole = |listing: &&Activity| listing.keeps_older || listing.floor.0 == 0;
    listings.iter().filter(is_whole).any(|listing| listings.vouch(|other| other == listing))
}

fn item_at(listing: &Activity, place: Place) -> Option<&ActivityItem> {
    let found = listing.items.binary_search_by(|item| place.cmp(&item.place));
    found.ok().map(|position| &listing.items[position])
}

/// Goes down as far as an honest validator is sure to agree.
fn merge(listings: &Answers<Activity>, before: Place) -> HistoryPage {
    let floors = listings.iter().map(|listing| listing.floor);
    let mut floor = floors.filter(|floor| listings.vouch(|listing| listing.floor <= *floor)).min().unwrap_or(before);
    let listed = listings.iter().flat_map(|listing| &listing.items);
    let places: BTreeSet<_> = listed.map(|item| item.place).filter(|place| *place >= floor).collect();
    let (mut items, mut decided) = (Vec::new(), before);
    for place in places.into_iter().rev() {
        let mut claims = listings.iter().filter_map(|listing| item_at(listing, place));
        if let Some(item) = claims.find(|item| listings.vouch(|listing| item_at(listing, place) == Some(item))) {
            let ActivityItem { place: (checkpoint, position), timestamp, action, effects } = item.clone();
            items.push(HistoryItem { checkpoint, position, timestamp, action, effects });
        } else if !listings.vouch(|listing| listing.floor <= place && item_at(listing, place).is_none()) {
            floor = decided;
            break;
        }
        decided = place;
    }
    let goes_on = floor < before && listings.vouch(|listing| listing.keeps_older || listing.floor < floor);
    HistoryPage { items, next: goes_on.then_some(HistoryCursor(floor)), pruned: !goes_on && floor.0 > 0 }
}

impl fmt::Display for HistoryCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.0.0, self.0.1)
    }
}

impl FromStr for HistoryCursor {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        let (checkpoint, position) = text.trim().split_once('-').unwrap_or((text, ""));
        Ok(Self((checkpoint.parse()?, position.parse()?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_crypto::{ChainId, Committee, Epoch, Roster, Scheme, Stake, ValidatorKeys};
    use cuttlefish_protocol::{Amount, NoOp, ObjectId, Status, TxDigest, UnlockDigest};

    const TOP: Place = (9, u64::MAX);
    const GENESIS: Place = (0, u64::MAX);

    /// One transaction in each of these checkpoints.
    fn listing(checkpoints: &[u64], floor: Place, keeps_older: bool) -> Activity {
        let item = |checkpoint: &u64| ActivityItem {
            place: (*checkpoint, 0),
            timestamp: Timestamp(0),
            action: Action::NoOp(NoOp { request: UnlockDigest([0; 32]), keys: Vec::new(), gas: ObjectId([0; 32]) }),
            effects: Effects {
                transaction: TxDigest([0; 32]),
                status: Status::Success,
                fee: Amount(1),
                consumed: Vec::new(),
                written: Vec::new(),
                deleted: Vec::new(),
                events: Vec::new(),
            },
        };
        Activity { items: checkpoints.iter().map(item).collect(), floor, keeps_older }
    }

    /// Of a committee of four.
    fn answers(listings: Vec<Activity>) -> Answers<Activity> {
        let member = |seed| ValidatorKeys::from_seed([seed; 32]).member("localhost:1".into(), Stake(1));
        let roster = Roster::new((1..=4).map(member).collect()).unwrap();
        let committee = Committee::new(ChainId([0; 32]), Epoch(0), Scheme::Ed25519, roster);
        Answers { given: committee.indices().zip(listings).collect(), committee }
    }

    fn merged(listings: Vec<Activity>) -> (Vec<u64>, Option<Place>, bool) {
        let page = merge(&answers(listings), TOP);
        assert!(page.items.iter().all(|item| item.effects.fee == Amount(1)));
        (page.items.iter().map(|item| item.checkpoint).collect(), page.next.map(|next| next.0), page.pruned)
    }

    #[test]
    fn one_liar_can_neither_add_nor_hide_nor_alter_nor_shorten() {
        let honest = listing(&[8, 5, 3], (3, 0), true);
        let mut altered = honest.clone();
        altered.items[0].effects.fee = Amount(99);
        for lie in [
            listing(&[8, 7, 5, 3, 1], GENESIS, false),
            listing(&[8, 3], (3, 0), true),
            listing(&[8], (8, 0), true),
            listing(&[], GENESIS, false),
            listing(&[], TOP, false),
            altered,
        ] {
            assert!(!agree_on_all(&answers(vec![lie.clone(), honest.clone()])));
            assert_eq!(merged(vec![lie, honest.clone(), honest.clone()]), (vec![8, 5, 3], Some((3, 0)), false));
        }
    }

    #[test]
    fn it_reaches_as_far_back_as_a_third_of_the_stake_keeps_history() {
        let (whole, pruned) = (listing(&[8, 5, 3], GENESIS, false), listing(&[8], (6, u64::MAX), false));

        assert_eq!(merged(vec![pruned.clone(), whole.clone(), whole.clone()]), (vec![8, 5, 3], None, false));
        assert_eq!(merged(vec![pruned.clone(), pruned.clone(), whole.clone()]), (vec![8], None, true));
        assert!(!agree_on_all(&answers(vec![pruned.clone(), pruned.clone()])));

        // A gap that only the liar and a validator without that history would agree on is not passed over.
        assert_eq!(merged(vec![pruned, whole, listing(&[8, 3], GENESIS, false)]), (vec![8], Some((8, 0)), false));
    }
}

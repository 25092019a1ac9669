//! Reads a page of an account's objects. What a quorum lists alike, or leaves out alike, stands; the rest is read
//! one object at a time. A page must cover a fair part of what an honest member listed, so no liar sets the pace.

use super::{Found, ReadObject, Step, Task, discard, done};
use crate::{
    Error,
    driver::{
        Output, Page,
        context::{Context, Errand},
        lies::is_forged,
    },
};
use cuttlefish_crypto::{Committee, Signers, Timestamp, ValidatorIndex};
use cuttlefish_protocol::{
    Address, Object, ObjectId, planted,
    wire::{Answer, Read, Response},
};
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

/// For the last answers, when those of a quorum differ.
const GRACE: Duration = Duration::from_millis(50);
/// A page ends early at this many objects in dispute, which bounds what a liar can make us ask.
const MAX_DISPUTED: usize = 512;
const LAST_ID: ObjectId = ObjectId([u8::MAX; 32]);

pub struct ListOwned {
    holder: Address,
    after: Option<ObjectId>,
    listings: BTreeMap<ValidatorIndex, Listing>,
    quorum_since: Option<Timestamp>,
    /// Set once only the disputed objects are outstanding.
    page: Option<Page>,
}

#[derive(PartialEq)]
struct Listing {
    objects: Vec<Object>,
    /// It lists everything up to this id.
    end: ObjectId,
}

/// What the listings so far make of a page.
struct Merged {
    agreed: Vec<Object>,
    disputed: Vec<ObjectId>,
    end: ObjectId,
}

impl Listing {
    /// `None` if it does not reach that far.
    fn entry(&self, id: ObjectId) -> Option<Option<&Object>> {
        let position = self.objects.binary_search_by_key(&id, |object| object.id).ok();
        (id <= self.end).then(|| position.map(|position| &self.objects[position]))
    }

    /// Whether a page that ends at `end` takes in all of it, or at least a quarter of its objects.
    fn is_well_covered_by(&self, end: ObjectId) -> bool {
        let covered = self.objects.partition_point(|object| object.id <= end);
        self.end <= end || covered > 0 && 4 * covered >= self.objects.len()
    }
}

impl ListOwned {
    pub fn new(holder: Address, after: Option<ObjectId>) -> Self {
        Self { holder, after, listings: BTreeMap::new(), quorum_since: None, page: None }
    }

    fn is_well_formed(&self, listing: &Listing) -> bool {
        let fits = |object: &Object| {
            object.holder() == Some(self.holder) && Some(object.id) > self.after && object.id <= listing.end
        };
        listing.objects.iter().all(fits)
            && listing.objects.is_sorted_by(|left, right| left.id < right.id)
            && (Some(listing.end) > self.after || listing.end == LAST_ID)
    }

    fn listing(&self, wanted: impl Fn(&Listing) -> bool) -> Signers {
        self.listings.iter().filter(|(_, listing)| wanted(listing)).map(|(member, _)| *member).collect()
    }

    fn merge(&self, committee: &Committee) -> Option<Merged> {
        let ends = self.listings.values().map(|listing| listing.end);
        let end = ends.filter(|end| committee.is_quorum(self.listing(|listing| listing.end >= *end))).max()?;
        let listed = self.listings.values().flat_map(|listing| &listing.objects);
        let ids: BTreeSet<_> = listed.map(|object| object.id).filter(|id| *id <= end).collect();
        let mut merged = Merged { agreed: Vec::new(), disputed: Vec::new(), end };
        for id in ids {
            let mut entries = self.listings.values().filter_map(|listing| listing.entry(id));
            match entries.find(|entry| committee.is_quorum(self.listing(|other| other.entry(id) == Some(*entry)))) {
                Some(agreed) => merged.agreed.extend(agreed.cloned()),
                None => merged.disputed.push(id),
            }
            if merged.disputed.len() == MAX_DISPUTED {
                merged.end = id;
                break;
            }
        }
        Some(merged)
    }

    fn close_page(&mut self, cx: &mut Context) {
        let Some(Merged { agreed, disputed, end }) = self.merge(cx.committee()) else { return };
        if !cx.committee().blocks_quorum(self.listing(|listing| listing.is_well_covered_by(end)))
            && !planted!(ShortPage)
        {
            // Either a liar has cut it short, and a slower member will mend that, or one lags and will catch up.
            for member in self.listings.keys() {
                cx.retry(*member);
            }
            return;
        }
        for real in &agreed {
            let forgers =
                self.listing(|listing| listing.entry(real.id).flatten().is_some_and(|it| is_forged(it, real)));
            cx.accuse(forgers, format_args!("listed a forged object {}", real.id));
        }
        for id in disputed {
            cx.spawn(Errand::Object(id), ReadObject::new(id));
        }
        cx.round.stop();
        self.page = Some(Page { objects: agreed, next: Some(end).filter(|end| *end != LAST_ID) });
    }

    fn has_heard_enough(&mut self, cx: &mut Context) -> bool {
        let heard = self.listing(|_| true);
        if !cx.committee().is_quorum(heard) {
            return false;
        }
        let since = *self.quorum_since.get_or_insert(cx.now());
        let agreed = self.listings.values().any(|one| cx.committee().is_quorum(self.listing(|other| other == one)));
        agreed || cx.all_others_are_down(heard) || cx.has_come(since + GRACE + since.since(cx.round.began))
    }
}

impl Task for ListOwned {
    fn begin(&mut self, cx: &mut Context) -> Step {
        if self.page.is_none() {
            *self = Self::new(self.holder, self.after);
            cx.read_from_all(Read::Owned { holder: self.holder, after: self.after });
        }
        None
    }

    fn handle_response(&mut self, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
        let listing = match response {
            Response::Answer(Answer::Owned { objects, more }) => {
                Some(Listing { objects, end: more.unwrap_or(LAST_ID) })
            }
            _ => None,
        };
        let Some(listing) = listing.filter(|listing| self.is_well_formed(listing)) else {
            cx.accuse(Signers::only(member), format_args!("gave a malformed listing of account {}", self.holder));
            return discard(member, cx);
        };
        self.listings.insert(member, listing);
        None
    }

    fn handle_errand(&mut self, _: Errand, found: Result<Found, Error>, _: &mut Context) -> Step {
        match found {
            Ok(Found::Output(Output::Object(Some(object)))) if object.holder() == Some(self.holder) => {
                self.page.as_mut()?.objects.push(object);
                None
            }
            other => other.err().map(Err),
        }
    }

    fn review(&mut self, cx: &mut Context) -> Step {
        if self.page.is_none() && self.has_heard_enough(cx) {
            self.close_page(cx);
        }
        let mut page = self.page.take_if(|_| !cx.has_errand(|_| true))?;
        page.objects.sort_by_key(|object| object.id);
        done(Output::Page(page))
    }
}

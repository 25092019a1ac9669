//! Fetches the ends of epochs. A validator's claim to a later epoch buys it one request, less often each time it fails.

use super::{lies::Lies, links::Links};
use crate::{Committees, Validator};
use cuttlefish_crypto::{Epoch, PublicKey, Timestamp, Verifier};
use cuttlefish_protocol::wire::{Answer, Query, Request, RequestId, Response};
use std::{collections::BTreeMap, time::Duration};

pub(super) const FOLLOWER_REQUEST: RequestId = 0;
/// Raw requests name no epoch, so a client that is in use also asks this often.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const LOST_AFTER: Duration = Duration::from_secs(2);
const FIRST_PENALTY: Duration = Duration::from_millis(10);
const MAX_PENALTY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Follower {
    sources: BTreeMap<PublicKey, Source>,
    next_check: Timestamp,
}

#[derive(Default)]
struct Source {
    wanted: bool,
    claimed: bool,
    /// The epoch that an unanswered request starts from.
    asked: Option<Epoch>,
    not_before: Timestamp,
    penalty: Duration,
}

impl Follower {
    pub fn check_with(&mut self, key: PublicKey) {
        self.sources.entry(key).or_default().wanted = true;
    }

    pub fn check_if_due(&mut self, links: &Links, now: Timestamp) {
        if now >= self.next_check {
            self.next_check = now + CHECK_INTERVAL;
            links.keys().for_each(|key| self.check_with(key));
        }
    }

    pub fn note_claim(&mut self, key: PublicKey) {
        let source = self.sources.entry(key).or_default();
        (source.wanted, source.claimed) = (true, true);
    }

    pub fn handle_reconnect(&mut self, key: PublicKey, now: Timestamp) {
        let source = self.sources.entry(key).or_default();
        source.wanted = true;
        if source.asked.is_some() {
            source.not_before = now;
        }
    }

    pub fn handle_response(
        &mut self,
        key: &PublicKey,
        response: Response,
        committees: &mut Committees,
        verifier: &Verifier,
        lies: &mut Lies,
        now: Timestamp,
    ) {
        let Some(source) = self.sources.get_mut(key) else { return };
        let Some(from) = source.asked.take() else { return };
        let mut honest = false;
        if let Response::Answer(Answer::EpochEnds(ends)) = response {
            let known = committees.current().epoch();
            let mut news = ends.iter().skip_while(|end| end.checkpoint.epoch < known);
            honest = news.all(|end| committees.advance(end, verifier).is_ok());
            if !honest && let Some(member) = Validator::all(committees.current()).find(|member| member.key == *key) {
                lies.add(member, format_args!("gave a false end of epoch {}", committees.current().epoch()));
            }
        }
        let moved = committees.current().epoch() > from;
        let disappointed = std::mem::take(&mut source.claimed) && !moved;
        source.penalty = match honest && !disappointed {
            true if moved => Duration::ZERO,
            true => source.penalty / 2,
            false => (source.penalty * 2).clamp(FIRST_PENALTY, MAX_PENALTY),
        };
        source.not_before = now + source.penalty;
        // There may be another page.
        source.wanted |= moved;
    }

    pub fn send_due(&mut self, epoch: Epoch, links: &mut Links, now: Timestamp) {
        for (key, source) in self.sources.iter_mut().filter(|(_, source)| source.wanted && source.not_before <= now) {
            (source.wanted, source.asked, source.not_before) = (false, Some(epoch), now + LOST_AFTER);
            links.send(key, FOLLOWER_REQUEST, &Request::Query(Query::EpochEnds { from: epoch }));
        }
    }

    pub fn next_due(&self) -> Option<Timestamp> {
        self.sources.values().filter(|source| source.wanted).map(|source| source.not_before).min()
    }

    pub fn handle_new_epoch(&mut self, links: &Links) {
        self.sources.retain(|key, _| links.keys().any(|linked| linked == *key));
        self.sources.values_mut().for_each(|source| source.claimed = false);
        for key in links.keys() {
            self.sources.entry(key).or_insert(Source { wanted: true, ..Source::default() });
        }
    }
}

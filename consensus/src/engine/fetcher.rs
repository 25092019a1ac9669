//! Asks peers for the single vertices and batches that a header or certificate waits for.

use super::{Consensus, Recipient};
use crate::{
    Message, Storage,
    asked::{Question, Want},
    messages::{BatchRef, MAX_FETCH, Slot, transfer_time},
};
use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex};
use std::collections::BTreeMap;

#[derive(Clone, Copy)]
enum Entry {
    Certificate,
    Header,
}

/// A waiting header or certificate whose turn has come.
struct Due {
    entry: Entry,
    slot: Slot,
    attempts: u32,
    sources: Signers,
    links: Vec<Slot>,
    batches: Vec<BatchRef>,
}

impl<S: Storage> Consensus<S> {
    /// What we lack is usually on its way, and asking at once would have much of it sent twice. But a pause for every
    /// vertex would let an author that withholds them keep us behind the others.
    pub(super) fn first_fetch(&self, author: ValidatorIndex, links: &[Slot], batches: &[BatchRef]) -> Timestamp {
        let now = self.clock.steady;
        if planted!(AnyoneIsBenched) {
            return now + self.parameters.fetch_delay() + transfer_time(batches);
        }
        let is_batch_withheld = !batches.is_empty() && self.asked.withholds(author, now);
        if is_batch_withheld || links.iter().any(|link| self.asked.withholds(link.author, now)) {
            return now;
        }
        now + self.parameters.fetch_delay()
    }

    pub(super) fn fetch_missing(&mut self) {
        let now = self.clock.steady;
        self.waiting.drop_exhausted(now);
        let mut wants = BTreeMap::<ValidatorIndex, Vec<Want>>::new();
        let in_doubt = self.overdue.peers();
        for due in self.due_entries() {
            self.probe(due.sources);
            let best = self.best_source(&due, in_doubt);
            let source = best.filter(|peer| !self.asked.is_busy(*peer));
            let retry = match due.entry {
                Entry::Certificate => self.waiting.certificates.get_mut(&due.slot).map(|entry| &mut entry.retry),
                Entry::Header => self.waiting.headers.get_mut(&due.slot).map(|entry| &mut entry.retry),
            };
            let Some(retry) = retry else { continue };
            retry.awaits_probe = best.is_none();
            let Some(peer) = source else {
                retry.due =
                    now + if best.is_some() { self.parameters.fetch_delay() } else { self.parameters.backoff(1) };
                continue;
            };
            retry.attempts += 1;
            let vertices_by = now + self.parameters.backoff(retry.attempts);
            let batches_by = vertices_by + transfer_time(&due.batches);
            retry.due = batches_by;
            for (want, bytes) in self.needs_of(&due) {
                // Vertices are served first. Others are not asked meanwhile, and a header can name batches of any size.
                let deadline = match want {
                    Want::Vertex(_) => vertices_by,
                    Want::Batch(..) => batches_by,
                };
                if self.asked.ask(peer, want, Question { bytes, sent: now, deadline }) {
                    wants.entry(peer).or_default().push(want);
                }
            }
        }
        for (peer, wants) in wants {
            for some in wants.chunks(MAX_FETCH) {
                self.send(Recipient::One(peer), request_for(some));
            }
        }
    }

    /// The quickest so far. At first we pass over the authors of what is missing, who should have sent it unasked.
    ///
    /// A certificate's voters are no sources: they delete its batches with the round unless they were shown it.
    fn best_source(&self, due: &Due, in_doubt: Signers) -> Option<ValidatorIndex> {
        let mut kept_it_back: Signers = due.links.iter().map(|link| link.author).collect();
        if !due.batches.is_empty() {
            kept_it_back.insert(due.slot.author);
        }
        due.sources.iter().filter(|peer| !in_doubt.contains(*peer)).min_by_key(|peer| {
            let is_passed_over = due.attempts < 2 && kept_it_back.contains(*peer);
            (self.disconnected.contains(*peer), is_passed_over, self.asked.slowness(*peer))
        })
    }

    /// With their sizes, where known. A link that already waits asks for itself, and only gains sources.
    fn needs_of(&mut self, due: &Due) -> Vec<(Want, usize)> {
        let mut needs = Vec::new();
        for link in &due.links {
            match self.waiting.certificates.get_mut(link) {
                Some(entry) => entry.retry.add_sources(due.sources, self.clock.steady),
                None => needs.push((Want::Vertex(*link), 0)),
            }
        }
        for batch in &due.batches {
            needs.push((Want::Batch(due.slot, batch.digest), batch.size()));
        }
        needs
    }

    fn due_entries(&self) -> Vec<Due> {
        let now = self.clock.steady;
        let certificates = self.waiting.certificates.iter().filter(|(_, entry)| entry.retry.due <= now);
        let certificates = certificates.map(|(slot, entry)| Due {
            entry: Entry::Certificate,
            slot: *slot,
            attempts: entry.retry.attempts,
            sources: entry.retry.sources,
            links: entry.lacking.clone(),
            batches: entry.missing.clone(),
        });
        let headers = self.waiting.headers.iter().filter(|(_, entry)| entry.retry.due <= now);
        let headers = headers.map(|(slot, entry)| Due {
            entry: Entry::Header,
            slot: *slot,
            attempts: entry.retry.attempts,
            sources: entry.retry.sources,
            links: entry.lacking.clone(),
            batches: self.inbox.absent(&entry.header),
        });
        certificates.chain(headers).collect()
    }
}

fn request_for(wants: &[Want]) -> Message {
    let mut vertices = Vec::new();
    let mut batches = Vec::new();
    for want in wants {
        match *want {
            Want::Vertex(slot) => vertices.push(slot),
            Want::Batch(slot, digest) => batches.push((slot, digest)),
        }
    }
    Message::Fetch { vertices, batches }
}

//! Turns submitted items into batches, and keeps each until it is ordered.

use crate::{
    Parameters,
    messages::{Batch, BatchRef, Header, ITEM_OVERHEAD, MAX_BATCH_ITEMS, MAX_HEADER_BATCHES},
};
use bytes::Bytes;
use cuttlefish_crypto::{Timestamp, ValidatorIndex};
use std::collections::{BTreeMap, VecDeque};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    /// Every validator runs rounds at network speed until the item is ordered.
    Urgent,
    /// The item waits for rounds at the background pace.
    Background,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SubmitError {
    #[error("too many of this validator's items are waiting to be ordered")]
    Busy,
    #[error("the item exceeds the size limit of consensus")]
    TooLarge,
}

pub(crate) struct Sealed {
    pub reference: BatchRef,
    pub batch: Batch,
    /// When its first item was submitted, or was found after a restart.
    pub since: Timestamp,
}

pub(crate) struct Worker {
    open: Batch,
    open_bytes: usize,
    open_since: Timestamp,
    /// Sealed, and in no live header. The first `spread` of them have been sent.
    queue: VecDeque<Sealed>,
    spread: usize,
    /// By the round of the header that names them.
    proposed: BTreeMap<u64, Vec<Sealed>>,
    pending_bytes: usize,
}

impl Worker {
    pub fn new(author: ValidatorIndex) -> Self {
        let open = Batch { author, sequence: 0, urgent: false, items: Vec::new() };
        Self {
            open,
            open_bytes: 0,
            open_since: Timestamp(0),
            queue: VecDeque::new(),
            spread: 0,
            proposed: BTreeMap::new(),
            pending_bytes: 0,
        }
    }

    /// Accepted and not yet ordered.
    pub fn pending_bytes(&self) -> usize {
        self.pending_bytes
    }

    /// Of the oldest batch that is sealed and not yet ordered.
    pub fn pending_since(&self) -> Option<Timestamp> {
        self.queue.iter().chain(self.proposed.values().flatten()).map(|sealed| sealed.since).min()
    }

    pub fn has_unproposed_urgent(&self) -> bool {
        self.open.urgent || self.queue.iter().any(|sealed| sealed.reference.urgent)
    }

    pub fn unproposed_bytes(&self) -> usize {
        self.open_bytes + self.queue.iter().map(|sealed| sealed.reference.size()).sum::<usize>()
    }

    pub fn submit(
        &mut self,
        item: Bytes,
        urgency: Urgency,
        parameters: &Parameters,
        now: Timestamp,
    ) -> Result<(), SubmitError> {
        if item.len() > parameters.max_item_bytes {
            return Err(SubmitError::TooLarge);
        }
        let urgent = urgency == Urgency::Urgent;
        let headroom = if urgent { parameters.max_pending_bytes / 2 } else { 0 };
        if self.pending_bytes >= parameters.max_pending_bytes.saturating_add(headroom) {
            return Err(SubmitError::Busy);
        }
        let (bytes, full) = (item.len() + ITEM_OVERHEAD, parameters.batch_bytes.min(parameters.max_batch_bytes()));
        if self.open_bytes + bytes > full || self.open.items.len() == MAX_BATCH_ITEMS {
            self.seal();
        }
        if self.open.items.is_empty() {
            self.open_since = now;
        }
        self.open.items.push(item);
        self.open.urgent |= urgent;
        self.open_bytes += bytes;
        self.pending_bytes += bytes;
        Ok(())
    }

    pub fn seal(&mut self) {
        if !self.open.items.is_empty() {
            let next = Batch { sequence: self.open.sequence + 1, urgent: false, items: Vec::new(), ..self.open };
            let batch = std::mem::replace(&mut self.open, next);
            self.queue.push_back(Sealed { reference: batch.reference(), batch, since: self.open_since });
            self.open_bytes = 0;
        }
    }

    /// The batches to send now. Only those of the next header go ahead, so that peers have room for them.
    pub fn spread(&mut self, parameters: &Parameters) -> Vec<Batch> {
        let (start, mut bytes) = (self.spread, 0);
        let fits = |sealed: &&Sealed| {
            bytes += sealed.reference.size();
            bytes <= parameters.max_payload_bytes()
        };
        self.spread = self.queue.iter().take(MAX_HEADER_BATCHES).take_while(fits).count();
        self.queue.range(start..self.spread).map(|sealed| sealed.batch.clone()).collect()
    }

    /// Assigns the spread batches to our header of `round`.
    pub fn propose(&mut self, round: u64) -> &[Sealed] {
        let batches = self.queue.drain(..std::mem::take(&mut self.spread));
        let proposed = self.proposed.entry(round).or_default();
        proposed.extend(batches);
        proposed
    }

    pub fn restore(&mut self, round: u64, batches: Vec<Sealed>) {
        for sealed in &batches {
            self.pending_bytes += sealed.reference.size();
            self.open.sequence = self.open.sequence.max(sealed.batch.sequence + 1);
        }
        self.proposed.insert(round, batches);
    }

    /// Lets go of the batches in a header of ours that was ordered.
    pub fn ordered(&mut self, header: &Header) {
        if let Some(batches) = self.proposed.get_mut(&header.slot.round) {
            let done = batches.extract_if(.., |sealed| header.batches.contains(&sealed.reference));
            self.pending_bytes -= done.map(|sealed| sealed.reference.size()).sum::<usize>();
        }
    }

    /// Queues again, ahead of what is unsent, the batches of headers that can no longer be ordered.
    pub fn raise_floor(&mut self, floor: u64) {
        let live = self.proposed.split_off(&(floor + 1));
        for sealed in std::mem::replace(&mut self.proposed, live).into_values().flatten().rev() {
            self.queue.insert(self.spread, sealed);
        }
    }
}

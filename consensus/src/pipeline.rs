//! The pages of history that we have asked one peer for. They may come in any order, and leave in ascending order.

use crate::{
    attached::Attached,
    messages::{Certificate, Page, Slot},
};
use cuttlefish_crypto::Timestamp;
use std::collections::VecDeque;

/// How many pages may be on their way or waiting for an earlier one. The earliest is asked for regardless.
const MAX_WIDTH: usize = 4;

pub(crate) struct Delivery {
    pub certificates: VecDeque<Certificate>,
    pub attached: Attached,
}

enum State {
    Unasked,
    Asked { request: u64, sent: Timestamp },
    Arrived(Delivery),
}

struct Part {
    /// Ascending, and never empty.
    slots: Vec<Slot>,
    state: State,
}

pub(crate) struct Pipeline {
    parts: VecDeque<Part>,
    width: usize,
}

impl Pipeline {
    /// It starts with one page at a time, since the first often shows that we must start further back.
    pub fn new() -> Self {
        Self { parts: VecDeque::new(), width: 1 }
    }

    pub fn widen(&mut self) {
        self.width = MAX_WIDTH.min(2 * self.width);
    }

    pub fn first_slot(&self) -> Option<Slot> {
        self.parts.front().map(|part| part.slots[0])
    }

    pub fn has_room(&self) -> bool {
        self.parts.len() < self.width
    }

    pub fn push(&mut self, slots: Vec<Slot>) {
        if !slots.is_empty() {
            self.parts.push_back(Part { slots, state: State::Unasked });
        }
    }

    /// The slots to ask for under this number, if another request may go out.
    pub fn ask(&mut self, request: u64, most_slots: usize, now: Timestamp) -> Option<Vec<Slot>> {
        let is_unasked = |part: &Part| matches!(part.state, State::Unasked);
        let place = self.parts.iter().position(is_unasked)?;
        if place > 0 && self.parts.iter().filter(|part| !is_unasked(part)).count() >= self.width {
            return None;
        }
        self.split(place, most_slots);
        self.parts[place].state = State::Asked { request, sent: now };
        Some(self.parts[place].slots.clone())
    }

    /// The slots of a request that is still unanswered, and when it was sent.
    pub fn asked(&self, number: u64) -> Option<(&[Slot], Timestamp)> {
        let part = &self.parts[self.place_of(number)?];
        Some((&part.slots, part.sent()?))
    }

    pub fn oldest_request(&self) -> Option<Timestamp> {
        self.parts.iter().filter_map(Part::sent).min()
    }

    /// The page must cover at least one slot. The others are asked for again.
    pub fn receive(&mut self, page: Page) {
        let Some(place) = self.place_of(page.request) else { return };
        self.split(place, page.covered as usize);
        let delivery = Delivery { certificates: page.certificates.into(), attached: Attached::new(page.batches) };
        self.parts[place].state = State::Arrived(delivery);
    }

    /// The earliest page, if it has arrived.
    pub fn delivery(&mut self) -> Option<&mut Delivery> {
        match &mut self.parts.front_mut()?.state {
            State::Arrived(delivery) => Some(delivery),
            State::Unasked | State::Asked { .. } => None,
        }
    }

    /// Drops the earliest page, and gives the last slot that it covered.
    pub fn pop(&mut self) -> Option<Slot> {
        self.parts.pop_front()?.slots.pop()
    }

    pub fn bytes(&self) -> usize {
        let bytes = |part: &Part| match &part.state {
            State::Arrived(Delivery { certificates, attached }) => {
                certificates.iter().map(Certificate::approximate_bytes).sum::<usize>() + attached.bytes()
            }
            State::Unasked | State::Asked { .. } => 0,
        };
        self.parts.iter().map(bytes).sum()
    }

    fn place_of(&self, number: u64) -> Option<usize> {
        self.parts.iter().position(|part| matches!(part.state, State::Asked { request, .. } if request == number))
    }

    /// Moves all but the first `kept` slots of a part into a new one.
    fn split(&mut self, place: usize, kept: usize) {
        if kept < self.parts[place].slots.len() {
            let slots = self.parts[place].slots.split_off(kept);
            self.parts.insert(place + 1, Part { slots, state: State::Unasked });
        }
    }
}

impl Part {
    fn sent(&self) -> Option<Timestamp> {
        match self.state {
            State::Asked { sent, .. } => Some(sent),
            State::Unasked | State::Arrived(_) => None,
        }
    }
}

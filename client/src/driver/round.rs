//! One request put to the committee: who has answered, and when to ask each member again.

use super::{OperationId, links::Links, older::Form};
use cuttlefish_crypto::{Committee, Signers, Timestamp, ValidatorIndex};
use cuttlefish_protocol::{
    Refusal,
    wire::{Request, RequestId, Response},
};
use std::time::Duration;

/// A request id is the operation's id followed by this many bits that count its rounds.
const ROUND_BITS: u32 = u16::BITS;
const FIRST_RETRY_MS: u64 = 10;
const MAX_RETRY_MS: u64 = 320;
/// Links lose requests only when they break or overflow, so silence more often means load.
const FIRST_RESEND_MS: u64 = 1500;
const MAX_RESEND_MS: u64 = 6000;
const MAX_BUSY_MS: u64 = 5000;

pub(super) struct Round {
    operation: OperationId,
    number: u16,
    request: Option<Request>,
    seats: Vec<Seat>,
    /// Those who have answered at all.
    heard: Signers,
    pub began: Timestamp,
}

#[derive(Clone, Default)]
struct Seat {
    due: Option<Timestamp>,
    awaited: bool,
    resends: u32,
    retries: u32,
    refusal: Option<Box<Refusal>>,
    form: Form,
}

pub(super) fn operation_of(request: RequestId) -> OperationId {
    OperationId(request >> ROUND_BITS)
}

impl Round {
    pub fn new(operation: OperationId, now: Timestamp) -> Self {
        Self { operation, number: 0, request: None, seats: Vec::new(), heard: Signers::default(), began: now }
    }

    /// Starts over with another request. Answers to the last one no longer count.
    pub fn ask(&mut self, request: Request, committee: &Committee, members: Signers, now: Timestamp) {
        self.stop();
        (self.request, self.began) = (Some(request), now);
        let seat = |index| Seat { due: members.contains(index).then_some(now), ..Seat::default() };
        self.seats.extend(committee.indices().map(seat));
    }

    /// Puts another request to whoever is asked from now on. Answers to the last one still count.
    pub fn replace(&mut self, request: Request) {
        self.request = Some(request);
        self.seats.iter_mut().for_each(|seat| seat.refusal = None);
    }

    /// The request, if it asks validators to relay their votes.
    pub fn relayed(&self) -> Option<&Request> {
        self.request.as_ref().filter(|request| request.is_relayed())
    }

    pub fn stop(&mut self) {
        self.seats.clear();
        (self.number, self.request, self.heard) = (self.number.wrapping_add(1), None, Signers::default());
    }

    /// Takes at most one response for each request sent, so that a flood buys no work.
    pub fn accept(&mut self, id: RequestId, member: ValidatorIndex) -> bool {
        let current = id == self.id();
        let Some(seat) = self.seats.get_mut(usize::from(member)).filter(|seat| current && seat.awaited) else {
            return false;
        };
        *seat = Seat { retries: seat.retries, form: seat.form, ..Seat::default() };
        self.heard.insert(member);
        true
    }

    /// What a member's response means for the request. `None` if it was only a step in a read from an older validator.
    pub fn interpret(&mut self, member: ValidatorIndex, response: Response, now: Timestamp) -> Option<Response> {
        let Some(Request::Read { epoch, .. }) = self.request else { return Some(response) };
        let seat = self.seats.get_mut(usize::from(member))?;
        let response = seat.form.take(response, epoch);
        if response.is_none() {
            seat.due = Some(now);
        }
        response
    }

    /// Asks a member that has answered again, after a pause that grows each time.
    pub fn retry(&mut self, member: ValidatorIndex, now: Timestamp) {
        self.retry_after(member, 0, now);
    }

    pub fn note_refusal(&mut self, member: ValidatorIndex, refusal: Refusal, now: Timestamp) {
        let least = match refusal {
            Refusal::Busy { retry_after_ms } => u64::from(retry_after_ms).min(MAX_BUSY_MS),
            Refusal::TooEarly { retry_after_ms, .. } => retry_after_ms,
            _ => 0,
        };
        self.retry_after(member, least, now);
        if let Some(seat) = self.seats.get_mut(usize::from(member)) {
            seat.refusal = Some(Box::new(refusal));
        }
    }

    fn retry_after(&mut self, member: ValidatorIndex, least_ms: u64, now: Timestamp) {
        if let Some(seat) = self.seats.get_mut(usize::from(member)).filter(|seat| seat.due.is_none()) {
            let pause = doubled(FIRST_RETRY_MS, seat.retries, MAX_RETRY_MS);
            // Spreads out operations that were refused together, with no need of randomness.
            let jitter = self.operation.0.wrapping_mul(0x9e37_79b9) % (pause / 2);
            seat.due = Some(now + Duration::from_millis(pause.max(least_ms).saturating_add(jitter)));
            seat.retries = seat.retries.saturating_add(1);
        }
    }

    pub fn handle_reconnect(&mut self, member: ValidatorIndex, now: Timestamp) {
        if let Some(seat) = self.seats.get_mut(usize::from(member)).filter(|seat| seat.awaited) {
            (seat.due, seat.resends) = (Some(now), 0);
        }
    }

    pub fn send_due(&mut self, committee: &Committee, links: &mut Links, now: Timestamp) {
        let id = self.id();
        let Some(request) = &self.request else { return };
        for (seat, member) in self.seats.iter_mut().zip(committee.roster().members()) {
            if seat.due.is_some_and(|due| due <= now) {
                match *request {
                    Request::Read { epoch, read } => links.send(&member.key, id, &seat.form.request(epoch, read)),
                    _ => links.send(&member.key, id, request),
                }
                seat.due = Some(now + Duration::from_millis(doubled(FIRST_RESEND_MS, seat.resends, MAX_RESEND_MS)));
                (seat.awaited, seat.resends) = (true, seat.resends.saturating_add(1));
            }
        }
    }

    pub fn next_due(&self) -> Option<Timestamp> {
        self.seats.iter().filter_map(|seat| seat.due).min()
    }

    /// Those who are about to be asked again.
    pub fn due(&self, now: Timestamp) -> Signers {
        self.members().filter(|(_, seat)| seat.due.is_some_and(|due| due <= now)).map(|(index, _)| index).collect()
    }

    pub fn heard(&self) -> Signers {
        self.heard
    }

    pub fn awaited(&self) -> Signers {
        self.members().filter(|(_, seat)| seat.awaited).map(|(index, _)| index).collect()
    }

    /// Each member's last answer, if that was a refusal.
    pub fn refusals(&self) -> impl Iterator<Item = (ValidatorIndex, &Refusal)> {
        self.members().filter_map(|(index, seat)| Some((index, seat.refusal.as_deref()?)))
    }

    pub fn refusing(&self, wanted: impl Fn(&Refusal) -> bool) -> Signers {
        self.refusals().filter(|(_, refusal)| wanted(refusal)).map(|(index, _)| index).collect()
    }

    fn members(&self) -> impl Iterator<Item = (ValidatorIndex, &Seat)> {
        (0..=u8::MAX).map(ValidatorIndex).zip(&self.seats)
    }

    fn id(&self) -> RequestId {
        self.operation.0 << ROUND_BITS | u64::from(self.number)
    }
}

fn doubled(first: u64, times: u32, most: u64) -> u64 {
    (first << times.min(16)).min(most)
}
